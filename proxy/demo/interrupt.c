#include "proxy/demo/interrupt.h"

#include <signal.h>

static volatile sig_atomic_t caught_signal;

static void note_signal(int number)
{
    caught_signal = number;
}

void interrupt_catch(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        sigaction(numbers[i], &(struct sigaction){.sa_handler = note_signal}, NULL);
    signal(SIGCHLD, SIG_DFL); /* an inherited SIG_IGN would hide how the proxies ended */
}

bool interrupt_is_pending(void)
{
    return caught_signal != 0;
}

void interrupt_resume(void)
{
    if (caught_signal) {
        signal(caught_signal, SIG_DFL);
        raise(caught_signal);
    }
}

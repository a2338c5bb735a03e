/* Preloaded into a proxy, it prints "turn END LENGTH" for each turn of the loop that is the longest
 * so far in its tenth of a second, in nanoseconds of CLOCK_MONOTONIC. Time spent waiting for a
 * processor is left out: that is the machine's doing, and not the proxy's. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

#include "common/basics.h"

#define WINDOW (100 * MILLISECOND)

static nanos steady(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

/* The second field of schedstat. */
static nanos queued(void)
{
    static int file = -1;
    if (file < 0)
        file = open("/proc/thread-self/schedstat", O_RDONLY | O_CLOEXEC);
    char text[96] = "";
    char *rest = text;
    if (pread(file, text, sizeof text - 1, 0) <= 0 || strtoll(text, &rest, 10) < 0)
        abort();
    return strtoll(rest, NULL, 10);
}

/* A reading of the clock and of the time queued, with no wait for a processor between them. */
static nanos read_clocks(nanos *now)
{
    nanos waited;
    do {
        waited = queued();
        *now = steady();
    } while (queued() != waited);
    return *now - waited;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved */
int epoll_wait(int poller, struct epoll_event *events, int count, int timeout)
{
    static nanos began, window, longest;
    nanos now;
    nanos length = read_clocks(&now) - began;
    if (began && (now / WINDOW != window || length > longest)) {
        window = now / WINDOW;
        longest = length;
        dprintf(STDERR_FILENO, "turn %lld %lld\n", (long long)now, (long long)length);
    }
    int result = epoll_pwait(poller, events, count, timeout, NULL);
    int error = errno;
    began = read_clocks(&now);
    errno = error;
    return result;
}

#include "proxy/cli/watch.h"

#include <signal.h>

#include "common/log.h"
#include "common/terminal.h"
#include "common/units.h"
#include "proxy/cli/query.h"

#define REFRESH_MIN (10 * MILLISECOND)

struct watching {
    struct query query;
    watch_show *show;
    void *context;
    bool redraws, spaced;
};

static enum exit_status show_once(struct watching *watching)
{
    json_t *status = query_status(&watching->query);
    if (watching->redraws)
        fputs("\033[H\033[J", stdout);
    if (!status) {
        fflush(stdout);
        log_message(LOG_ERROR, "%s", watching->query.problem);
        return EXIT_FAILED;
    }
    enum exit_status result = watching->show(watching->context, status);
    if (watching->spaced)
        putchar('\n');
    json_decref(status);
    return result;
}

/* Goes on while the proxy is away, since a restart is one of the things that people watch for. */
static enum exit_status show_until_stopped(struct watching *watching, bool json, nanos refresh)
{
    sigset_t stops;
    sigemptyset(&stops);
    sigaddset(&stops, SIGINT);
    sigaddset(&stops, SIGTERM);
    sigprocmask(SIG_BLOCK, &stops, NULL);
    setvbuf(stdout, NULL, _IOFBF, 0);
    const struct timespec pause = {(time_t)(refresh / SECOND), (long)(refresh % SECOND)};
    watching->redraws = !json && terminal_is_interactive(stdout);
    watching->spaced = !json && !watching->redraws;
    enum exit_status result;
    do
        result = show_once(watching);
    while (fflush(stdout) == 0 && sigtimedwait(&stops, NULL, &pause) < 0);
    return result;
}

enum exit_status watch_proxy(const struct arguments *arguments, watch_show *show, void *context)
{
    bool watches = arguments_has(arguments, "watch");
    nanos refresh = SECOND;
    const char *value = arguments_value(arguments, "interval");
    const char *fault = value ? units_parse_duration(value, &refresh) : NULL;
    if (!fault && refresh < REFRESH_MIN)
        fault = "is less than 10ms";
    if (!fault && value && !watches)
        fault = "needs --watch";
    if (fault)
        return arguments_error(arguments, "--interval '%s' %s", value, fault);

    struct watching watching = {.show = show, .context = context};
    if (!query_open(&watching.query, arguments->operands[0])) {
        log_message(LOG_ERROR, "%s", watching.query.problem);
        return EXIT_USAGE;
    }
    enum exit_status result =
        watches ? show_until_stopped(&watching, arguments_has(arguments, "json"), refresh)
                : show_once(&watching);
    query_close(&watching.query);
    return result;
}

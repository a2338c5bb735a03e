#include <signal.h>
#include <string.h>

#include "common/log.h"
#include "common/terminal.h"
#include "common/units.h"
#include "proxy/cli/commands.h"
#include "proxy/cli/query.h"
#include "proxy/cli/status_history.h"
#include "proxy/cli/status_text.h"
#include "proxy/monitor/control.h"

#define REFRESH_MIN (10 * MILLISECOND)

static enum exit_status health_of(const json_t *status, bool with_services)
{
    const json_t *services = json_object_get(status, "services");
    for (size_t i = 0; with_services && i < json_array_size(services); i++) {
        const char *state =
            json_string_value(json_object_get(json_array_get(services, i), "state"));
        if (state && strcmp(state, "failing") == 0)
            return EXIT_FAILED;
    }
    return json_is_true(json_object_get(status, "healthy")) ? EXIT_DONE : EXIT_FAILED;
}

static void print(const json_t *status, const json_t *history, bool json)
{
    if (json) {
        json_dumpf(status, stdout, JSON_COMPACT | JSON_REAL_PRECISION(CONTROL_DIGITS));
        putchar('\n');
    } else {
        status_write_text(stdout, status, history);
    }
}

static enum exit_status show_once(struct query *query, bool json, bool with_services)
{
    json_t *status = query_status(query);
    if (status)
        print(status, NULL, json);
    else
        log_message(LOG_ERROR, "%s", query->problem);
    enum exit_status health = health_of(status, with_services);
    json_decref(status);
    return health;
}

/* Goes on while the proxy is away, since a restart is one of the things that people watch for. */
static enum exit_status watch(struct query *query, bool json, bool with_services, nanos refresh)
{
    sigset_t stops;
    sigemptyset(&stops);
    sigaddset(&stops, SIGINT);
    sigaddset(&stops, SIGTERM);
    sigprocmask(SIG_BLOCK, &stops, NULL);
    setvbuf(stdout, NULL, _IOFBF, 0);
    const struct timespec pause = {refresh / SECOND, refresh % SECOND};
    bool redraws = !json && terminal_is_interactive(stdout);
    json_t *history = NULL;
    enum exit_status health;
    do {
        json_t *status = query_status(query);
        health = health_of(status, with_services);
        if (redraws)
            fputs("\033[H\033[J", stdout);
        if (status) {
            history = status_history_add(history, status);
            print(status, history, json);
        } else {
            fflush(stdout);
            log_message(LOG_ERROR, "%s", query->problem);
        }
        if (status && !json && !redraws)
            putchar('\n');
        json_decref(status);
    } while (fflush(stdout) == 0 && sigtimedwait(&stops, NULL, &pause) < 0);
    json_decref(history);
    return health;
}

static enum exit_status show_status(const struct arguments *arguments)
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

    struct query query;
    if (!query_open(&query, arguments->operands[0])) {
        log_message(LOG_ERROR, "%s", query.problem);
        return EXIT_USAGE;
    }
    bool json = arguments_has(arguments, "json");
    bool services = arguments_has(arguments, "services");
    enum exit_status health =
        watches ? watch(&query, json, services, refresh) : show_once(&query, json, services);
    query_close(&query);
    return health;
}

static const struct command_option options[] = {
    {.name = "json", .help = "Print the status as one line of JSON."},
    {.name = "watch", .help = "Refresh until stopped, with sparklines of RTT and loss."},
    {.name = "interval", .value = "TIME", .help = "How often --watch refreshes; 1s by default."},
    {.name = "services", .help = "Exit with 1 also if a service is failing."},
    {0},
};

const struct command command_status = {
    .name = "status",
    .summary = "Show a running proxy's tunnels, services and measurements",
    .operands = "CONFIG",
    .operands_min = 1,
    .operands_max = 1,
    .options = options,
    .details = "CONFIG is the file that the proxy runs with. The exit status is 0 if every\n"
               "tunnel is up, and 1 if one is not or the proxy cannot be reached.\n\n"
               "Examples:\n"
               "  marktun status site-a.ini --watch\n"
               "  marktun status site-a.ini --json | jq '.tunnels[] | {name, rtt}'\n",
    .run = show_status,
};

#include <string.h>

#include "common/terminal.h"
#include "proxy/cli/commands.h"
#include "proxy/cli/query.h"
#include "proxy/cli/status_history.h"
#include "proxy/cli/status_overview.h"
#include "proxy/cli/status_text.h"
#include "proxy/cli/watch.h"
#include "proxy/monitor/control.h"

struct showing {
    bool json, watches, with_services;
    json_t *history;
};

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

static const json_t *only_tunnel(const json_t *status)
{
    const json_t *tunnels = json_object_get(status, "tunnels");
    return json_array_size(tunnels) == 1 ? json_array_get(tunnels, 0) : NULL;
}

static void write_whole(const json_t *status)
{
    status_write_overview(stdout, status, NULL, SIZE_MAX);
    status_write_earlier_faults(stdout, status);
    if (only_tunnel(status))
        status_write_tunnel(stdout, status, only_tunnel(status));
    status_write_proxy(stdout, status);
    if (json_array_size(json_object_get(status, "tunnels")) > 1)
        puts("--tunnel NAME shows one tunnel's detail and services.");
}

/* The last row is the cursor's. */
static void write_screen(const json_t *status, const json_t *history)
{
    const char *name = json_string_value(json_object_get(only_tunnel(status), "name"));
    size_t rows = terminal_rows(stdout) - 1;
    size_t used = status_write_overview(stdout, status, history, rows);
    if (name && used + STATUS_SPARKLINE_ROWS <= rows)
        status_write_sparklines(stdout, json_object_get(history, name));
}

static enum exit_status show(void *context, json_t *status)
{
    struct showing *showing = context;
    if (showing->watches)
        showing->history = status_history_add(showing->history, status);
    if (showing->json) {
        json_dumpf(status, stdout, JSON_COMPACT | JSON_REAL_PRECISION(CONTROL_DIGITS));
        putchar('\n');
    } else if (showing->watches) {
        write_screen(status, showing->history);
    } else {
        write_whole(status);
    }
    return health_of(status, showing->with_services);
}

static enum exit_status pass_on(const char *config)
{
    struct query query;
    bool readable = query_open(&query, config);
    query.head_only = true;
    query.echo = stdout;
    json_t *head = readable ? query_status(&query) : NULL;
    if (!head)
        log_message(LOG_ERROR, "%s", query.problem);
    enum exit_status health = readable ? health_of(head, false) : EXIT_USAGE;
    json_decref(head);
    query_close(&query);
    return health;
}

static enum exit_status show_status(const struct arguments *arguments)
{
    static const char *const need_parsing[] = {"watch", "interval", "services", "tunnel"};
    bool passes_on = arguments_has(arguments, "json");
    for (size_t i = 0; i < COUNT_OF(need_parsing); i++)
        passes_on &= !arguments_has(arguments, need_parsing[i]);
    if (passes_on)
        return pass_on(arguments->operands[0]);
    struct showing showing = {.json = arguments_has(arguments, "json"),
                              .watches = arguments_has(arguments, "watch"),
                              .with_services = arguments_has(arguments, "services")};
    enum exit_status health = watch_proxy(arguments, show, &showing);
    json_decref(showing.history);
    return health;
}

static const struct command_option options[] = {
    {.name = "json", .help = "Print the status as one line of JSON."},
    {.name = "tunnel", .value = "NAME", .help = "Show only this tunnel, in detail."},
    {.name = "watch", .help = "Refresh until stopped, with sparklines of RTT and loss."},
    {.name = "interval", .value = "TIME", .help = "How often --watch refreshes; 1s by default."},
    {.name = "services", .help = "Exit with 1 also if a service is failing."},
    {0},
};

const struct command command_status = {
    .name = "status",
    .summary = "Show a running proxy's faults, tunnels and services",
    .operands = "CONFIG",
    .operands_min = 1,
    .operands_max = 1,
    .options = options,
    .details = "CONFIG is the file that the proxy runs with. The exit status is 0 if every\n"
               "tunnel is up, and 1 if one is not or the proxy cannot be reached.\n\n"
               "Examples:\n"
               "  marktun status site-a.ini --watch\n"
               "  marktun status site-a.ini --tunnel ams-lon\n"
               "  marktun status site-a.ini --json | jq '.tunnels[] | {name, rtt}'\n",
    .run = show_status,
};

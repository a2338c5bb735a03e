#include "common/log.h"
#include "proxy/cli/commands.h"
#include "proxy/cli/page_file.h"
#include "proxy/cli/paths/text.h"
#include "proxy/cli/watch.h"
#include "proxy/monitor/control.h"
#include "proxy/routes/html.h"
#include "proxy/routes/ticket.h"

struct paths_showing {
    bool json, watches;
    const char *html, *fault;
    json_t *history;
};

static void print_records(const json_t *status)
{
    const json_t *tunnels = json_object_get(status, "tunnels");
    for (size_t i = 0; i < 2 * json_array_size(tunnels); i++) {
        const json_t *list =
            json_object_get(json_array_get(tunnels, i / 2), i % 2 ? "suspects" : "path_list");
        for (size_t j = 0; j < json_array_size(list); j++) {
            json_dumpf(json_array_get(list, j), stdout,
                       JSON_COMPACT | JSON_REAL_PRECISION(CONTROL_DIGITS));
            putchar('\n');
        }
    }
}

static bool write_page(const char *path, const json_t *status, const char *id)
{
    const json_t *fault = ticket_find_fault(status, id);
    if (id && !fault) {
        log_message(LOG_ERROR,
                    "the running proxy knows no fault '%s' here; 'marktun status' lists them", id);
        return false;
    }
    FILE *file = fopen(path, "we");
    if (file)
        paths_write_html(file, status, fault);
    return page_file_close(file, path);
}

static enum exit_status show(void *context, json_t *status)
{
    struct paths_showing *showing = context;
    if (!json_object_get(json_array_get(json_object_get(status, "tunnels"), 0), "path_list")) {
        log_message(LOG_ERROR, "the running proxy is of a version that knows no paths; restart it");
        return EXIT_FAILED;
    }
    if (showing->watches)
        showing->history = paths_history_add(showing->history, status);
    if (showing->json)
        print_records(status);
    field_name_hops(status);
    if (!showing->json)
        paths_write_text(stdout, status, showing->history);
    return !showing->html || write_page(showing->html, status, showing->fault) ? EXIT_DONE
                                                                               : EXIT_FAILED;
}

static enum exit_status show_paths(const struct arguments *arguments)
{
    struct paths_showing showing = {.json = arguments_has(arguments, "json"),
                                    .watches = arguments_has(arguments, "watch"),
                                    .html = arguments_value(arguments, "html"),
                                    .fault = arguments_value(arguments, "fault")};
    if (showing.fault && !showing.html)
        return arguments_error(arguments, "--fault needs --html");
    if (page_file_check(arguments) != EXIT_DONE)
        return EXIT_USAGE;
    enum exit_status result = watch_proxy(arguments, show, &showing);
    json_decref(showing.history);
    return result;
}

static const struct command_option options[] = {
    {.name = "json", .help = "Print a line of JSON for each path and each suspect."},
    {.name = "tunnel", .value = "NAME", .help = "Show only this tunnel."},
    {.name = "watch", .help = "Refresh until stopped, with sparklines of RTT and loss."},
    {.name = "interval", .value = "TIME", .help = "How often --watch refreshes; 1s by default."},
    {.name = "html", .value = "FILE", .help = "Also write one page to attach to a ticket."},
    {.name = "fault",
     .value = "ID",
     .help = "The fault that the page is about; by default the worst."},
    {0},
};

const struct command command_paths = {
    .name = "paths",
    .summary = "Show a running proxy's paths, their routes and any faulty link",
    .operands = "CONFIG",
    .operands_min = 1,
    .operands_max = 1,
    .options = options,
    .details = "CONFIG is the file that the proxy runs with, at either end. In the routes, *\n"
               "is a router that does not answer, ? is what lies beyond an unfinished trace,\n"
               "and brackets mark the suspect. The exit status is 1 if the proxy cannot be\n"
               "reached.\n\n"
               "Examples:\n"
               "  marktun paths site-a.ini --watch\n"
               "  marktun paths site-a.ini --html ticket.html\n",
    .run = show_paths,
};

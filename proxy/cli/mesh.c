#include <sys/ioctl.h>
#include <unistd.h>

#include "common/log.h"
#include "proxy/cli/commands.h"
#include "proxy/cli/mesh_text.h"
#include "proxy/cli/page_file.h"
#include "proxy/cli/watch.h"
#include "proxy/mesh/view_json.h"
#include "proxy/monitor/control.h"
#include "proxy/web/pages.h"

/* Where the output is no terminal, whatever reads it can wrap or scroll. */
enum { PIPE_WIDTH = 1 << 16 };

static size_t output_width(void)
{
    struct winsize size;
    return ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col : PIPE_WIDTH;
}

static void write_records(const json_t *records)
{
    for (size_t i = 0; i < json_array_size(records); i++) {
        json_dumpf(json_array_get(records, i), stdout,
                   JSON_COMPACT | JSON_REAL_PRECISION(CONTROL_DIGITS));
        putchar('\n');
    }
}

static bool write_page(const char *path, const struct mesh_view *view)
{
    FILE *file = fopen(path, "we");
    if (file)
        web_write_overview(file, &(struct web_content){.view = view});
    return page_file_close(file, path);
}

static enum exit_status show(void *context, json_t *answer)
{
    const struct arguments *arguments = *(const struct arguments **)context;
    struct mesh_view *view = mesh_view_from_json(answer);
    if (!view) {
        log_message(LOG_ERROR,
                    "the proxy gave no view of the mesh; restart it if it is an older version");
        return EXIT_FAILED;
    }
    if (arguments_has(arguments, "json")) {
        write_records(json_object_get(answer, "pairs"));
        write_records(json_object_get(answer, "faults"));
    } else {
        mesh_write_text(stdout, view, output_width(), arguments_has(arguments, "wide"));
    }
    const char *page = arguments_value(arguments, "html");
    bool written = !page || write_page(page, view);
    mesh_view_free(view);
    return written ? EXIT_DONE : EXIT_FAILED;
}

static enum exit_status show_mesh(const struct arguments *arguments)
{
    if (page_file_check(arguments) != EXIT_DONE)
        return EXIT_USAGE;
    return watch_mesh(arguments, show, (void *)&arguments);
}

static const struct command_option options[] = {
    {.name = "json",
     .help = "Print a line of JSON for each ordered pair, and then for each fault."},
    {.name = "watch", .help = "Refresh until stopped."},
    {.name = "interval", .value = "TIME", .help = "How often --watch refreshes; 1s by default."},
    {.name = "wide", .help = "Show every pair's RTT and loss, however many sites there are."},
    {.name = "html", .value = "FILE", .help = "Also write a page that needs no network."},
    {0},
};

const struct command command_mesh = {
    .name = "mesh",
    .summary = "Show RTT, loss and faults between all the sites of a mesh",
    .operands = "CONFIG",
    .operands_min = 1,
    .operands_max = 1,
    .options = options,
    .details = "CONFIG is the file that this site's proxy runs with. The proxy asks the other\n"
               "sites through its tunnels. The exit status is 1 if it cannot be reached.\n\n"
               "Examples:\n"
               "  marktun mesh ams.ini --watch\n"
               "  marktun mesh ams.ini --json | jq -r 'select(.type == \"fault\").text'\n",
    .run = show_mesh,
};

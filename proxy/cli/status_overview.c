/* The proxy may be of another version, so any field may be missing. */
#include "proxy/cli/status_overview.h"

#include <stdlib.h>

#include "common/terminal.h"
#include "common/utf8.h"
#include "observer-lite/output/render/table.h"
#include "proxy/cli/status_history.h"
#include "proxy/cli/status_text.h"
#include "proxy/routes/fields.h"

enum {
    OPEN_FAULTS_SHOWN = 10,
    EARLIER_FAULTS_SHOWN = 3,
    TABLE_ROWS_MIN = 6, /* that the faults leave for the tunnels */
    NAME_WIDTH = 14,    /* beside sparklines */
    SPARKLINE_WIDTH = 8,
    CELL_SIZE = 256,
};

static bool is_open(const json_t *fault)
{
    return !json_object_get(fault, "end");
}

static int by_worst_fault(const void *a, const void *b)
{
    return field_compare_faults(*(const json_t *const *)b, *(const json_t *const *)a);
}

/* The array's items, for free(); NULL without memory. */
static const json_t **sort(const json_t *array, int (*compare)(const void *, const void *))
{
    const json_t **items = calloc(json_array_size(array) + 1, sizeof(const json_t *));
    for (size_t i = 0; items && i < json_array_size(array); i++)
        items[i] = json_array_get(array, i);
    if (items)
        qsort((void *)items, json_array_size(array), sizeof(const json_t *), compare);
    return items;
}

/* Returns its lines, and writes them unless `out` is NULL. */
static size_t write_fault(FILE *out, const json_t *fault)
{
    char label[40];
    snprintf(label, sizeof label, "Fault %.20s: ", field_text(fault, "id"));
    if (out) {
        const struct terminal_colours *colours = terminal_colours(out);
        bool harmless = !is_open(fault) || field_is(fault, "cause", "own_load");
        bool hit = json_is_true(json_object_get(fault, "hit_traffic"));
        fputs(harmless ? colours->dim : hit ? colours->bad : colours->warning, out);
        terminal_write(out, label);
        fputs(colours->reset, out);
    }
    return terminal_wrap(out, terminal_width(label), TERMINAL_NARROW, field_text(fault, "text"));
}

static size_t write_open_faults(FILE *out, const json_t *status, size_t rows)
{
    const json_t *list = json_object_get(status, "faults");
    const json_t **faults = list ? sort(list, by_worst_fault) : NULL;
    size_t used = 0;
    size_t unshown = 0;
    for (size_t i = 0; faults && faults[i] && is_open(faults[i]); i++) {
        if (!unshown && i < OPEN_FAULTS_SHOWN && used + write_fault(NULL, faults[i]) + 2 <= rows)
            used += write_fault(out, faults[i]);
        else
            unshown++;
    }
    if (unshown)
        fprintf(out, "%zu%s open fault%s in --json.\n", unshown, used ? " more" : "",
                unshown == 1 ? " is" : "s are");
    else if (faults && !used)
        fputs(json_is_true(json_object_get(status, "healthy"))
                  ? "No fault is open.\n"
                  : "No fault is open, but not every tunnel is up.\n",
              out);
    used += unshown || !used;
    fputs(faults ? "\n" : "", out);
    free((void *)faults);
    return used + 1;
}

void status_write_earlier_faults(FILE *out, const json_t *status)
{
    const json_t **faults = sort(json_object_get(status, "faults"), by_worst_fault);
    size_t count = 0;
    for (size_t i = 0; faults && faults[i]; i++) {
        if (is_open(faults[i]) || count++ >= EARLIER_FAULTS_SHOWN)
            continue;
        fputs(count == 1 ? "\nEarlier:\n" : "", out);
        write_fault(out, faults[i]);
    }
    if (count > EARLIER_FAULTS_SHOWN)
        fprintf(out, "%zu more in --json.\n", count - EARLIER_FAULTS_SHOWN);
    free((void *)faults);
}

/* A tunnel that is not up is the worst, then one whose traffic is on a faulty path, and then one
 * with the largest share of them. */
static double trouble_of(const json_t *tunnel)
{
    const json_t *suspects = json_object_get(tunnel, "suspects");
    double paths = json_number_value(json_object_get(tunnel, "paths"));
    if (!field_is(tunnel, "state", "up"))
        return 4;
    double trouble =
        1 - json_number_value(json_object_get(tunnel, "healthy_paths")) / fmax(paths, 1);
    for (size_t i = 0; i < json_array_size(suspects); i++) {
        if (field_bits(json_array_get(suspects, i), "paths") >> field_slot(tunnel) & 1)
            return 2 + trouble;
    }
    return paths > 0 ? trouble : 0;
}

static double recent_loss(const json_t *tunnel)
{
    const json_t *recent = json_object_get(tunnel, "recent");
    return json_number_value(json_object_get(recent, "loss_c2s")) +
           json_number_value(json_object_get(recent, "loss_s2c"));
}

static int by_worst_tunnel(const void *first, const void *second)
{
    const json_t *a = *(const json_t *const *)first;
    const json_t *b = *(const json_t *const *)second;
    double order = trouble_of(b) - trouble_of(a);
    order = order != 0 ? order : recent_loss(b) - recent_loss(a);
    return order != 0 ? (order > 0) - (order < 0)
                      : strverscmp(field_text(a, "name"), field_text(b, "name"));
}

static const char *shorten(const char *name, char text[CELL_SIZE])
{
    size_t size = 0;
    if (terminal_width(name) <= NAME_WIDTH)
        return name;
    do {
        size += MAX(utf8_length(name + size), 1);
        snprintf(text, CELL_SIZE, "%.*s..", (int)size, name);
    } while (terminal_width(text) < NAME_WIDTH);
    return text;
}

static size_t count_failing(const json_t *status, const json_t *tunnel)
{
    const json_t *services = json_object_get(status, "services");
    size_t failing = 0;
    for (size_t i = 0; i < json_array_size(services); i++) {
        const json_t *service = json_array_get(services, i);
        failing += field_is(service, "state", "failing") &&
                   field_is(service, "tunnel", field_text(tunnel, "name"));
    }
    return failing;
}

static const char *note_of(const json_t *status, const json_t *tunnel, char text[CELL_SIZE])
{
    if (*field_text(tunnel, "reason"))
        return field_text(tunnel, "reason");
    size_t failing = count_failing(status, tunnel);
    snprintf(text, CELL_SIZE, "%zu service%s", failing, failing == 1 ? " fails" : "s fail");
    return failing                                    ? text
           : json_object_get(tunnel, "draining")      ? "draining"
           : json_object_get(tunnel, "peer_draining") ? "the peer is draining"
                                                      : field_text(tunnel, "warning");
}

static void add_tunnel(struct table_writer *table, const json_t *status, const json_t *tunnel,
                       const json_t *history)
{
    const json_t *recent = json_object_get(tunnel, "recent");
    const char *name = field_text(tunnel, "name");
    bool server = field_is(tunnel, "role", "server");
    double trouble = trouble_of(tunnel);
    char text[CELL_SIZE];
    table_begin_row(table, trouble >= 2 ? LOOK_SEVERE : trouble > 0 ? LOOK_SLIGHT : LOOK_PLAIN);
    table_add_cell(table, history ? shorten(name, text) : name);
    table_add_cell(table, field_text(tunnel, "state"));
    snprintf(text, sizeof text, "%.0f/%.0f", field_number(tunnel, "healthy_paths"),
             field_number(tunnel, "paths"));
    table_add_cell(table, json_object_get(tunnel, "paths") ? text : "-");
    table_add_cell(table, field_format_rtt(recent, text));
    table_add_cell(table, status_format_loss(recent, server ? "loss_s2c" : "loss_c2s", text));
    table_add_cell(table, status_format_loss(recent, server ? "loss_c2s" : "loss_s2c", text));
    if (!history) {
        table_add_cell(table, note_of(status, tunnel, text));
        return;
    }
    const json_t *series = json_object_get(history, name);
    table_add_cell(table,
                   status_history_format(json_object_get(series, "rtt"), SPARKLINE_WIDTH, text));
    table_add_cell(table,
                   status_history_format(json_object_get(series, "loss"), SPARKLINE_WIDTH, text));
}

static size_t write_tunnels(FILE *out, const json_t *status, const json_t *history, size_t rows)
{
    static const struct table_column columns[] = {
        {.heading = "tunnel", .kind = COLUMN_WORDS},
        {.heading = "state", .kind = COLUMN_WORDS},
        {.heading = "healthy"},
        {.heading = "RTT"},
        {.heading = "loss out"},
        {.heading = "loss in"},
        {.heading = "RTT", .kind = COLUMN_WORDS},
        {.heading = "loss", .kind = COLUMN_WORDS},
    };
    struct table_column shown[COUNT_OF(columns)];
    memcpy(shown, columns, sizeof shown);
    shown[COUNT_OF(shown) - 2].heading = history ? "RTT" : "(last 10 s)";
    struct table_writer table = {.out = out,
                                 .format = TABLE_TEXT,
                                 .columns = shown,
                                 .column_count = COUNT_OF(shown) - !history};
    const json_t *list = json_object_get(status, "tunnels");
    const json_t **tunnels = sort(list, by_worst_tunnel);
    size_t count = tunnels ? json_array_size(list) : 0;
    size_t fitting = count < rows ? count : rows - MIN(rows, 2);
    table_begin(&table);
    for (size_t i = 0; i < fitting; i++)
        add_tunnel(&table, status, tunnels[i], history);
    table_finish(&table);
    if (fitting < count)
        fprintf(out, "%zu more, none of them worse\n", count - fitting);
    free((void *)tunnels);
    return 1 + fitting + (fitting < count);
}

size_t status_write_overview(FILE *out, const json_t *status, const json_t *history, size_t rows)
{
    size_t table_rows =
        MIN(json_array_size(json_object_get(status, "tunnels")) + 1, TABLE_ROWS_MIN);
    size_t used = write_open_faults(out, status, rows - MIN(rows, table_rows));
    return used + write_tunnels(out, status, history, rows - MIN(rows, used));
}

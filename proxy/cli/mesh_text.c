#include "proxy/cli/mesh_text.h"

#include "common/terminal.h"
#include "common/units.h"
#include "observer-lite/output/render/table.h"
#include "proxy/mesh/sentences.h"

enum { CELL_SIZE = 64, CELL_WIDTH = 13, PARTS_MAX = 2, LISTED_PAIRS_MAX = 20, COLUMN_GAP = 2 };

/* Its signs are told apart without colour. */
static const char *const signs[PAIR_STATE_COUNT] = {[PAIR_NO_TUNNEL] = "-",
                                                    [PAIR_NO_DATA] = "?",
                                                    [PAIR_UP] = ".",
                                                    [PAIR_DEGRADED] = "!",
                                                    [PAIR_DOWN] = "X"};

static void write_wrapped(FILE *out, const char *text, size_t width)
{
    size_t column = 0;
    while (*text) {
        char word[MESH_TEXT_SIZE];
        size_t length = strcspn(text, " ");
        snprintf(word, sizeof word, "%.*s", (int)length, text);
        if (column && column + 1 + length >= width)
            column = (size_t)fprintf(out, "\n ") - 1;
        if (column)
            column += (size_t)fprintf(out, " ");
        terminal_write(out, word);
        column += length;
        text += length + strspn(text + length, " ");
    }
    if (column)
        fputc('\n', out);
}

static void write_sentences(FILE *out, const struct mesh_view *view, size_t width)
{
    char text[MESH_TEXT_SIZE];
    for (size_t i = 0; i < view->fault_count; i++)
        write_wrapped(out, view->faults[i].text, width);
    if (!view->fault_count)
        write_wrapped(out, sentence_of_health(view, text), width);
    for (size_t i = 0; i < view->site_count; i++)
        write_wrapped(out, sentence_of_gaps(view, i, text), width);
    write_wrapped(out, sentence_of_unanswered(view, text), width);
}

static const char *format_rtt(nanos rtt, char text[UNITS_TEXT_SIZE])
{
    double milliseconds = nanos_to_seconds(rtt) * 1e3;
    snprintf(text, UNITS_TEXT_SIZE, "%.*f",
             milliseconds >= 99.95   ? 0
             : milliseconds >= 0.995 ? 1
                                     : 2,
             milliseconds);
    return rtt ? text : "?";
}

static const char *format_loss(const struct mesh_pair *pair, char text[UNITS_TEXT_SIZE])
{
    if (!pair->sent)
        return "?";
    double percent = 100 * mesh_pair_loss(pair);
    if (pair->lost && percent < 0.05)
        return "<.1%";
    snprintf(text, UNITS_TEXT_SIZE, "%.*f%%", !pair->lost || percent >= 9.95 ? 0 : 1, percent);
    return text;
}

static bool has_figures(const struct mesh_pair *pair)
{
    return pair->state == PAIR_UP || pair->state == PAIR_DEGRADED;
}

static const char *format_cell(const struct mesh_pair *pair, char text[CELL_SIZE])
{
    char rtt[UNITS_TEXT_SIZE];
    char loss[UNITS_TEXT_SIZE];
    if (!has_figures(pair))
        return pair->state == PAIR_DOWN ? "X down" : pair->state == PAIR_NO_DATA ? "no data" : "-";
    snprintf(text, CELL_SIZE, "%s%s %4s", pair->state == PAIR_DEGRADED ? "! " : "",
             format_rtt(pair->rtt, rtt), format_loss(pair, loss));
    return text;
}

static size_t longest_name(const struct mesh_view *view)
{
    size_t longest = 0;
    for (size_t i = 0; i < view->site_count; i++)
        longest = MAX(longest, strlen(view->sites[i].name));
    return longest;
}

static void write_part(FILE *out, const struct mesh_view *view, size_t first, size_t count)
{
    struct table_column columns[TABLE_COLUMNS_MAX] = {{.heading = "", .kind = COLUMN_WORDS}};
    for (size_t i = 0; i < count; i++)
        columns[1 + i] = (struct table_column){.heading = view->sites[first + i].name,
                                               .width = CELL_WIDTH - COLUMN_GAP};
    struct table_writer table = {
        .out = out, .format = TABLE_TEXT, .columns = columns, .column_count = 1 + count};
    fputc('\n', out);
    table_begin(&table);
    for (size_t from = 0; from < view->site_count; from++) {
        char text[NAME_SIZE + CELL_SIZE];
        snprintf(text, sizeof text, "%s →", view->sites[from].name);
        table_begin_row(&table, LOOK_PLAIN);
        table_add_cell(&table, text);
        for (size_t to = first; to < first + count; to++)
            table_add_cell(&table, format_cell(mesh_view_pair(view, from, to), text));
    }
    table_finish(&table);
}

static bool is_listed(const struct mesh_view *view, size_t from, size_t to, enum pair_state state)
{
    const struct mesh_pair *pair = mesh_view_pair(view, from, to);
    if (state != PAIR_STATE_COUNT)
        return pair->state == state;
    return pair->state != PAIR_NO_TUNNEL;
}

/* With PAIR_STATE_COUNT, the pairs in any state. */
static void write_list(FILE *out, const struct mesh_view *view, enum pair_state state, size_t most)
{
    static const struct table_column columns[] = {{.heading = "pair", .kind = COLUMN_WORDS},
                                                  {.heading = "state", .kind = COLUMN_WORDS},
                                                  {.heading = "RTT, ms"},
                                                  {.heading = "usually"},
                                                  {.heading = "loss"}};
    struct table_writer table = {.out = out, .format = TABLE_TEXT, TABLE_COLUMNS(columns)};
    size_t count = 0;
    for (size_t i = 0; i < view->site_count * view->site_count; i++) {
        size_t from = i / view->site_count;
        size_t to = i % view->site_count;
        if (!is_listed(view, from, to, state) || count++ >= most)
            continue;
        if (count == 1) {
            fputc('\n', out);
            table_begin(&table);
        }
        const struct mesh_pair *pair = &view->pairs[i];
        char text[2 * NAME_SIZE + CELL_SIZE];
        snprintf(text, sizeof text, "%s → %s", view->sites[from].name, view->sites[to].name);
        table_begin_row(&table, LOOK_PLAIN);
        table_add_cell(&table, text);
        table_add_cell(&table,
                       pair->state == PAIR_NO_DATA ? "no data" : pair_state_name(pair->state));
        table_add_cell(&table, format_rtt(pair->rtt, text));
        table_add_cell(&table, format_rtt(pair->usual_rtt, text));
        table_add_cell(&table, format_loss(pair, text));
    }
    if (count)
        table_finish(&table);
    if (count > most)
        fprintf(out, "and %zu more\n", count - most);
}

/* The columns' names are written downwards, so that each pair takes two columns. */
static void write_signs(FILE *out, const struct mesh_view *view, size_t width)
{
    int margin = (int)longest_name(view);
    const char *gap = (size_t)margin + 3 + 2 * view->site_count <= width ? " " : "";
    fputc('\n', out);
    for (int line = 0; line < margin; line++) {
        fprintf(out, "%*s", margin + 3, "");
        for (size_t to = 0; to < view->site_count; to++) {
            const char *name = view->sites[to].name;
            int at = line - margin + (int)strlen(name);
            fprintf(out, "%s%c", to ? gap : "", at >= 0 ? name[at] : ' ');
        }
        fputc('\n', out);
    }
    for (size_t from = 0; from < view->site_count; from++) {
        fprintf(out, "%-*s → ", margin, view->sites[from].name);
        for (size_t to = 0; to < view->site_count; to++)
            fprintf(out, "%s%s", to ? gap : "", signs[mesh_view_pair(view, from, to)->state]);
        fputc('\n', out);
    }
    fputs("\n. up   ! has a fault   X down   ? no data   - no tunnel\n", out);
    write_list(out, view, PAIR_DEGRADED, LISTED_PAIRS_MAX);
    fputs("--wide shows every pair's RTT and loss.\n", out);
}

void mesh_write_text(FILE *out, const struct mesh_view *view, size_t width, bool all_figures)
{
    write_sentences(out, view, width);
    if (!view->is_mesh) {
        write_list(out, view, PAIR_STATE_COUNT, SIZE_MAX);
        return;
    }
    if (view->site_count < 2)
        return;
    size_t name = longest_name(view);
    size_t room = width > name + 2 ? width - name - 2 : 0;
    size_t columns = CLAMP(room / MAX(name + COLUMN_GAP, CELL_WIDTH), 1, TABLE_COLUMNS_MAX - 1);
    if (!all_figures && view->site_count > PARTS_MAX * columns) {
        write_signs(out, view, width);
        return;
    }
    for (size_t first = 0; first < view->site_count; first += columns)
        write_part(out, view, first, MIN(columns, view->site_count - first));
    fprintf(out, "\nRTT in ms and loss, from row to column, over the last minute.%s\n",
            view->fault_count ? " ! marks a fault." : "");
}

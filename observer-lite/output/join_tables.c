#include "observer-lite/output/join_tables.h"

#include <stdlib.h>
#include <string.h>

#define HEAVY_LOSS 0.001
#define SEVERE_LOSS 0.01

enum { INDENT = 2 };

enum look join_loss_look(const struct join_flow *flow, const struct join_leg *leg)
{
    const struct figure *loss = join_leg_figure(leg, METRIC_LOSS);
    if (join_leg_surely_loses(leg))
        return loss->value < HEAVY_LOSS    ? LOOK_SLIGHT
               : loss->value < SEVERE_LOSS ? LOOK_HEAVY
                                           : LOOK_SEVERE;
    enum leg_outage outage = join_leg_outage(flow, leg);
    if (outage == OUTAGE_HERE)
        return LOOK_SEVERE;
    bool doubted = !loss || outage == OUTAGE_NEARBY;
    /* An estimate says nothing of the time in which an outage elsewhere stopped the traffic. */
    for (size_t i = 0; !leg->result.sent && i < flow->incident_count; i++)
        doubted |= flow->incidents[i].what.kind == INCIDENT_OUTAGE;
    for (const struct join_leg *other = flow->legs; other < flow->legs + flow->leg_count; other++)
        doubted |= other->kind == LEG_MERGED && other->direction == leg->direction &&
                   join_leg_surely_loses(other) && join_leg_is_within(leg, other->from, other->to);
    return doubted ? LOOK_UNKNOWN : LOOK_CLEAN;
}

void join_write_segments(FILE *out, enum table_format format, const struct join_flow *flow)
{
    static const struct table_column columns[] = {
        {.heading = "Segment", .kind = COLUMN_PROSE},
        {.heading = "", .kind = COLUMN_WORDS},
        {.heading = "Loss", .width = 8},
        {.heading = "Lost", .width = 8},
        {.heading = "Sent", .width = 12},
        {.heading = "Delay/RTT"},
        {.heading = "Jitter", .width = 9},
    };
    struct table_writer table = {
        .out = out, .format = format, TABLE_COLUMNS(columns), .indent = INDENT};
    table_begin(&table);
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (!join_leg_is_shown(flow, leg))
            continue;
        char name[JOIN_LEG_NAME_SIZE];
        char cells[PATH_COLUMNS][CELL_SIZE];
        join_cells_of_leg(leg, cells);
        enum leg_outage outage = join_leg_outage(flow, leg);
        /* A leg that was dead sent no marks, and its "0%" would be of the time before. */
        if (outage && !join_leg_surely_loses(leg) && (outage == OUTAGE_HERE || !leg->result.sent))
            snprintf(cells[PATH_LOSS], CELL_SIZE, "%s",
                     outage == OUTAGE_HERE ? "outage" : "outage?");
        else if (!leg->result.figure_count)
            strcpy(cells[PATH_LOSS], "-");
        table_begin_row(&table, LOOK_PLAIN);
        table_add_cell(&table, join_row_name(flow, leg, name));
        table_add_cell(&table, direction_name(leg->direction));
        for (size_t i = 0; i < PATH_COLUMNS; i++)
            table_add_tinted(&table, i == PATH_LOSS ? join_loss_look(flow, leg) : LOOK_PLAIN,
                             cells[i]);
    }
    table_finish(&table);
}

static void begin_figures(struct table_writer *table, FILE *out, enum table_format format)
{
    static const struct table_column columns[1 + FIGURE_COLUMNS] = {
        {.heading = "", .kind = COLUMN_PROSE},
        {.heading = "Metric", .kind = COLUMN_WORDS},
        {.heading = "Method", .kind = COLUMN_WORDS},
        {.heading = "Value"},
        {.heading = "Min"},
        {.heading = "p99"},
        {.heading = "p99.9"},
        {.heading = "95% interval"},
        {.heading = "n"},
    };
    *table = (struct table_writer){
        .out = out, .format = format, TABLE_COLUMNS(columns), .indent = INDENT};
    table_begin(table);
}

static void add_figure_row(struct table_writer *table, const char *name,
                           const struct figure *figure)
{
    char cells[FIGURE_COLUMNS][CELL_SIZE];
    join_cells_of_figure(figure, cells);
    table_begin_row(table, LOOK_PLAIN);
    table_add_cell(table, name);
    for (size_t i = 0; i < FIGURE_COLUMNS; i++)
        table_add_cell(table, cells[i]);
}

bool join_write_methods(FILE *out, enum table_format format, const struct join_flow *flow)
{
    struct table_writer table = {0};
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (leg->kind != LEG_SEGMENT || !leg->result.figure_count)
            continue;
        if (!table.out)
            begin_figures(&table, out, format);
        char name[JOIN_LEG_NAME_SIZE];
        for (size_t i = 0; i < leg->result.figure_count; i++)
            add_figure_row(&table, i ? "" : join_row_name(flow, leg, name),
                           &leg->result.figures[i]);
    }
    if (!table.out)
        return false;
    table_finish(&table);
    return true;
}

static int compare_figures(const void *left, const void *right)
{
    const struct figure_key *a = &((const struct figure *)left)->key;
    const struct figure_key *b = &((const struct figure *)right)->key;
    if (a->metric != b->metric)
        return (int)a->metric - (int)b->metric;
    if (a->span != b->span)
        return (int)a->span - (int)b->span;
    if (a->direction != b->direction)
        return (int)a->direction - (int)b->direction;
    return (int)a->method - (int)b->method;
}

void join_write_own_figures(FILE *out, enum table_format format, const struct flow_point *point)
{
    struct figure figures[JOIN_POINT_FIGURES_MAX];
    memcpy(figures, point->figures, sizeof figures);
    qsort(figures, point->figure_count, sizeof figures[0], compare_figures);
    struct table_writer table;
    begin_figures(&table, out, format);
    for (size_t i = 0; i < point->figure_count; i++) {
        struct figure_key key = figures[i].key;
        bool first = !i || key.metric != figures[i - 1].key.metric ||
                     key.span != figures[i - 1].key.span ||
                     key.direction != figures[i - 1].key.direction;
        char name[CELL_SIZE];
        snprintf(name, sizeof name, "%s, %s", span_name(key.span), direction_name(key.direction));
        add_figure_row(&table, first ? name : "", &figures[i]);
    }
    table_finish(&table);
}

void join_write_flows(FILE *out, enum table_format format, const struct join_digest *digest)
{
    static const struct table_column all[DIGEST_COLUMNS] = {
        {.heading = "Flow", .kind = COLUMN_WORDS},    {.heading = "Tunnel", .kind = COLUMN_WORDS},
        {.heading = "Client", .kind = COLUMN_WORDS},  {.heading = "Seen at", .kind = COLUMN_WORDS},
        {.heading = "Finding", .kind = COLUMN_WORDS}, {.heading = "RTT"},
    };
    const struct digest_line *line = NULL;
    bool filled[DIGEST_COLUMNS] = {false};
    for (size_t row = 0; (line = join_digest_line(digest, row)); row++) {
        for (size_t i = 0; i < DIGEST_COLUMNS; i++)
            filled[i] |= line->cells[i][0] != '\0';
    }
    struct table_column columns[DIGEST_COLUMNS];
    struct table_writer table = {
        .out = out, .format = format, .columns = columns, .indent = INDENT};
    for (size_t i = 0; i < DIGEST_COLUMNS; i++) {
        if (filled[i])
            columns[table.column_count++] = all[i];
    }
    table_begin(&table);
    for (size_t row = 0; (line = join_digest_line(digest, row)); row++) {
        table_begin_row(&table, LOOK_PLAIN);
        for (size_t i = 0; i < DIGEST_COLUMNS; i++) {
            enum look look = i == DIGEST_FINDING ? verdict_look(line->verdict.kind) : LOOK_PLAIN;
            if (filled[i])
                table_add_tinted(&table, look, line->cells[i]);
        }
    }
    table_finish(&table);
}

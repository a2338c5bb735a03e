#include "observer-lite/output/join_cells.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

const char *const path_headings[PATH_COLUMNS] = {"Loss", "Lost", "Sent", "Delay/RTT", "Jitter"};

const char *const figure_headings[FIGURE_COLUMNS] = {"Metric", "Method", "Value",        "Min",
                                                     "p99",    "p99.9",  "95% interval", "n"};

static void put_time(char *cell, double seconds)
{
    if (!isnan(seconds))
        units_format_time(seconds, cell);
}

static void put_value(char *cell, const struct figure *figure, bool estimate)
{
    if (!figure)
        return;
    if (estimate)
        *cell++ = '~';
    if (metric_is_time(figure->key.metric))
        units_format_time(figure->value, cell);
    else
        units_format_ratio(figure->value, cell);
}

void join_cells_of_leg(const struct join_leg *leg, char cells[PATH_COLUMNS][CELL_SIZE])
{
    memset(cells, 0, PATH_COLUMNS * sizeof cells[0]);
    bool both = leg->direction == DIRECTION_BOTH;
    const struct figure *loss = join_leg_figure(leg, METRIC_LOSS);
    put_value(cells[PATH_LOSS], loss, loss && loss->key.method != METHOD_ALTMARK);
    if (leg->result.sent) {
        units_format_count(leg->result.lost, cells[PATH_LOST]);
        units_format_count(leg->result.sent, cells[PATH_SENT]);
    }
    put_value(cells[PATH_DELAY], join_leg_figure(leg, both ? METRIC_RTT : METRIC_DELAY), false);
    put_value(cells[PATH_JITTER], join_leg_figure(leg, METRIC_JITTER), false);
}

void join_cells_of_figure(const struct figure *figure, char cells[FIGURE_COLUMNS][CELL_SIZE])
{
    memset(cells, 0, FIGURE_COLUMNS * sizeof cells[0]);
    snprintf(cells[FIGURE_METRIC], CELL_SIZE, "%s", metric_name(figure->key.metric));
    snprintf(cells[FIGURE_METHOD], CELL_SIZE, "%s", method_name(figure->key.method));
    put_value(cells[FIGURE_VALUE], figure, false);
    if (metric_is_time(figure->key.metric)) {
        put_time(cells[FIGURE_MIN], figure->min);
        put_time(cells[FIGURE_P99], figure->p99);
        put_time(cells[FIGURE_P999], figure->p999);
    } else if (!isnan(figure->low) && !isnan(figure->high)) {
        char low[UNITS_TEXT_SIZE];
        char high[UNITS_TEXT_SIZE];
        snprintf(cells[FIGURE_BOUNDS], CELL_SIZE, "%s to %s", units_format_ratio(figure->low, low),
                 units_format_ratio(figure->high, high));
    }
    units_format_count(figure->n, cells[FIGURE_N]);
}

const char *join_describe_flow(const struct join_flow *flow, char text[JOIN_TEXT_SIZE])
{
    char *at = text;
    if (flow->labels[LABEL_TUNNEL][0])
        at += sprintf(at, "tunnel %s, ", flow->labels[LABEL_TUNNEL]);
    if (flow->labels[LABEL_CLIENT][0] && flow->labels[LABEL_SERVER][0])
        at += sprintf(at, "%s to %s, ", flow->labels[LABEL_CLIENT], flow->labels[LABEL_SERVER]);
    char part[UNITS_TEXT_SIZE];
    if (flow->end > flow->start)
        at += sprintf(at, "%s from ", units_format_elapsed(flow->end - flow->start, part));
    sprintf(at, "%s", units_format_date(flow->start, part));
    return text;
}

const char *join_describe_lonely(const struct join_outcome *outcome, char text[JOIN_TEXT_SIZE])
{
    if (!outcome->lonely_flows || !outcome->flows)
        return NULL;
    char count[UNITS_TEXT_SIZE];
    snprintf(text, JOIN_TEXT_SIZE, "Flows left out because only one point saw them: %s.",
             units_format_count(outcome->lonely_flows, count));
    return text;
}

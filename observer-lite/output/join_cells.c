#include "observer-lite/output/join_cells.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "observer-lite/output/incident_record.h"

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

static bool is_corrected(const struct join_leg *leg)
{
    return leg->clocks_differ && !isnan(leg->corrected);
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
    char time[UNITS_TEXT_SIZE];
    if (is_corrected(leg))
        snprintf(cells[PATH_DELAY], CELL_SIZE, "*%s", units_format_time(leg->corrected, time));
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

const char *join_row_name(const struct join_flow *flow, const struct join_leg *leg,
                          char text[JOIN_LEG_NAME_SIZE])
{
    size_t size = strlen(join_leg_name(flow, leg, text));
    snprintf(text + size, JOIN_LEG_NAME_SIZE - size, "%s", leg->kind == LEG_MERGED ? " +" : "");
    return text;
}

const char *join_note(const struct join_flow *flow, size_t index)
{
    static const char *const notes[] = {JOIN_CLOCK_NOTE, JOIN_SYMMETRY_NOTE, JOIN_MERGED_NOTE,
                                        JOIN_OUTER_NOTE};
    bool needed[COUNT_OF(notes)] = {false};
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (!join_leg_is_shown(flow, leg))
            continue;
        const struct figure *loss = join_leg_figure(leg, METRIC_LOSS);
        needed[0] |= join_leg_figure(leg, METRIC_DELAY) != NULL;
        needed[1] |= is_corrected(leg);
        needed[2] |= leg->kind == LEG_MERGED;
        needed[3] |= loss && loss->key.method != METHOD_ALTMARK;
    }
    for (size_t i = 0; i < COUNT_OF(notes); i++) {
        if (needed[i] && !index--)
            return notes[i];
    }
    return NULL;
}

const char *join_describe_clock(const struct join_flow *flow, const struct join_leg *leg,
                                char text[JOIN_TEXT_SIZE])
{
    const struct clock_fit *clock = &leg->clock;
    if (!clock->known)
        return NULL;
    char offset[UNITS_TEXT_SIZE];
    char error[UNITS_TEXT_SIZE];
    char *at = text;
    at += sprintf(
        at, "Clock at %s: %s %s that at %s (+/- %s for asymmetry)", flow->points[leg->to].name,
        units_format_time(fabs(nanos_to_seconds(clock->offset)), offset),
        clock->offset <= -MICROSECOND / 2 ? "behind" : "ahead of", flow->points[leg->from].name,
        units_format_time(nanos_to_seconds(clock->error), error));
    if (clock->drift != 0 && !clock->erratic)
        at += sprintf(at, ", %s %.3g ppm", clock->drift > 0 ? "gaining" : "losing",
                      fabs(clock->drift) * 1e6);
    if (clock->step_count)
        at += sprintf(at, ", then %s%zu step%s", clock->erratic ? "over " : "", clock->step_count,
                      clock->step_count > 1 ? "s" : "");
    sprintf(at, ".");
    return text;
}

const char *join_describe_incident(const struct join_flow *flow,
                                   const struct join_incident *incident, char text[JOIN_TEXT_SIZE])
{
    _Static_assert((int)INCIDENT_TEXT_SIZE <= (int)JOIN_TEXT_SIZE, "the sentence must fit");
    return incident_text(&incident->what, flow->points[incident->from].name,
                         flow->points[incident->to].name, text);
}

size_t join_incident_rank(const struct join_flow *flow, size_t index)
{
    const struct incident *own = &flow->incidents[index].what;
    size_t rank = 0;
    for (size_t i = 0; i < flow->incident_count; i++) {
        const struct incident *other = &flow->incidents[i].what;
        rank += i < index ? !incident_is_worse(own, other) : incident_is_worse(other, own);
    }
    return rank;
}

const char *join_describe_verdict(const struct join_verdict *verdict, char text[JOIN_VERDICT_SIZE])
{
    char incident[INCIDENT_TEXT_SIZE] = "";
    if (verdict->has_incident)
        incident_text(&verdict->incident, verdict->incident_from, verdict->incident_to, incident);
    size_t caveat = strlen(verdict->caveat);
    caveat -= caveat && verdict->caveat[caveat - 1] == ' ';
    snprintf(text, JOIN_VERDICT_SIZE, "%s%s%s%s%.*s", verdict->text,
             incident[0] ? " Worst incident: " : "", incident, caveat ? " " : "", (int)caveat,
             verdict->caveat);
    return text;
}

const char *join_describe_lonely(const struct join_outcome *outcome, char text[JOIN_TEXT_SIZE])
{
    char count[UNITS_TEXT_SIZE];
    text[0] = '\0';
    if (outcome->lonely_flows)
        verdict_say(text, "Flows left out because only one point saw them: %s.",
                    units_format_count(outcome->lonely_flows, count));
    if (outcome->unshared_flows)
        verdict_say(text, "%sFlows left out because their tunnels lead to other sites: %s.",
                    text[0] ? " " : "", units_format_count(outcome->unshared_flows, count));
    return text[0] && outcome->flows ? text : NULL;
}

#include "observer-lite/output/join_digest.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

static void keep_whole(struct join_digest *digest, const struct join_flow *flow)
{
    const struct join_flow **ranked = digest->ranked;
    if (digest->flow_count < DIGEST_FLOWS_MAX) {
        ranked[digest->flow_count] = &digest->flows[digest->flow_count];
        digest->flow_count++;
    } else if (!join_verdict_is_worse(&flow->verdict, &ranked[DIGEST_FLOWS_MAX - 1]->verdict)) {
        return;
    }
    size_t at = digest->flow_count - 1;
    struct join_flow *slot = &digest->flows[ranked[at] - digest->flows];
    *slot = *flow;
    for (; at && join_verdict_is_worse(&slot->verdict, &ranked[at - 1]->verdict); at--)
        ranked[at] = ranked[at - 1];
    ranked[at] = slot;
}

static double rtt_of(const struct join_flow *flow)
{
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        const struct figure *rtt = join_leg_figure(leg, METRIC_RTT);
        if (leg->kind == LEG_WHOLE && rtt)
            return rtt->value;
    }
    return NAN;
}

static void describe_route(const struct join_flow *flow, char cell[DIGEST_CELL_SIZE])
{
    for (const struct flow_point *point = flow->points; point < flow->points + JOIN_POINT_SLOTS;
         point++) {
        size_t used = strlen(cell);
        bool both = point->saw[DIRECTION_C2S] && point->saw[DIRECTION_S2C];
        if (point->saw[DIRECTION_C2S] || point->saw[DIRECTION_S2C])
            snprintf(cell + used, DIGEST_CELL_SIZE - used, "%s%s%s", used ? ", " : "", point->name,
                     both                        ? ""
                     : point->saw[DIRECTION_C2S] ? " (c2s)"
                                                 : " (s2c)");
    }
}

static void describe_finding(const struct join_verdict *verdict, char cell[DIGEST_CELL_SIZE])
{
    static const char *const words[] = {[VERDICT_NONE] = "not measured",
                                        [VERDICT_CLEAN] = "no loss",
                                        [VERDICT_UNKNOWN] = "not fully measured",
                                        [VERDICT_DELAY] = "delay changed",
                                        [VERDICT_TROUBLE] = "loss",
                                        [VERDICT_DISORDER] = "points in the wrong order"};
    char ratio[UNITS_TEXT_SIZE] = "";
    const char *what = words[verdict->kind];
    if (verdict->has_incident && verdict->incident.kind == INCIDENT_OUTAGE)
        what = verdict->incident.end ? "outage" : "outage, not over";
    else if (verdict->loss > 0)
        units_format_ratio(verdict->loss, ratio);
    if (verdict->kind == VERDICT_TROUBLE || verdict->kind == VERDICT_DELAY)
        snprintf(cell, DIGEST_CELL_SIZE, "%s %s %s: %s%s%s", verdict->from,
                 verdict->direction == DIRECTION_BOTH ? "<->" : "->", verdict->to, ratio,
                 ratio[0] ? " " : "", what);
    else
        snprintf(cell, DIGEST_CELL_SIZE, "%s", what);
}

/* False if there is no room for another route. */
static bool add_to_route(struct join_digest *digest, const struct digest_line *line, double rtt)
{
    struct digest_route *route = digest->routes;
    while (route < digest->routes + digest->route_count &&
           (strcmp(route->line.cells[DIGEST_PASSED], line->cells[DIGEST_PASSED]) != 0 ||
            strcmp(route->line.cells[DIGEST_TUNNEL], line->cells[DIGEST_TUNNEL]) != 0))
        route++;
    if (route == digest->routes + DIGEST_ROUTES_MAX)
        return false;
    if (route == digest->routes + digest->route_count) {
        *route = (struct digest_route){.line = *line, .flows = 1, .rtts = {rtt, rtt}};
        digest->route_count++;
        return true;
    }
    char least[UNITS_TEXT_SIZE];
    char most[UNITS_TEXT_SIZE];
    snprintf(route->line.cells[DIGEST_FLOW], DIGEST_CELL_SIZE, "%s flows",
             units_format_count(++route->flows, most));
    route->line.cells[DIGEST_CLIENT][0] = '\0';
    route->rtts[0] = fmin(route->rtts[0], rtt);
    route->rtts[1] = fmax(route->rtts[1], rtt);
    if (isnan(route->rtts[0]))
        return true;
    bool same =
        !strcmp(units_format_time(route->rtts[0], least), units_format_time(route->rtts[1], most));
    snprintf(route->line.cells[DIGEST_RTT], DIGEST_CELL_SIZE, "%s%s%s", least, same ? "" : " to ",
             same ? "" : most);
    return true;
}

static void add_line(struct join_digest *digest, const struct digest_line *line)
{
    size_t at = digest->line_count;
    while (at && join_verdict_is_worse(&line->verdict, &digest->lines[at - 1].verdict))
        at--;
    digest->unlisted += digest->line_count == DIGEST_LINES_MAX;
    if (at == DIGEST_LINES_MAX)
        return;
    digest->line_count = MIN(digest->line_count + 1, DIGEST_LINES_MAX);
    memmove(&digest->lines[at + 1], &digest->lines[at],
            (digest->line_count - 1 - at) * sizeof *line);
    digest->lines[at] = *line;
}

void join_digest_add(struct join_digest *digest, const struct join_flow *flow)
{
    digest->all++;
    keep_whole(digest, flow);
    struct digest_line line = {.verdict = flow->verdict};
    snprintf(line.cells[DIGEST_FLOW], DIGEST_CELL_SIZE, "%s", flow->name);
    snprintf(line.cells[DIGEST_TUNNEL], DIGEST_CELL_SIZE, "%s", flow->labels[LABEL_TUNNEL]);
    snprintf(line.cells[DIGEST_CLIENT], DIGEST_CELL_SIZE, "%s", flow->labels[LABEL_CLIENT]);
    describe_route(flow, line.cells[DIGEST_PASSED]);
    describe_finding(&flow->verdict, line.cells[DIGEST_FINDING]);
    double rtt = rtt_of(flow);
    if (!isnan(rtt))
        units_format_time(rtt, line.cells[DIGEST_RTT]);
    if (flow->verdict.kind != VERDICT_CLEAN || !add_to_route(digest, &line, rtt))
        add_line(digest, &line);
}

const struct digest_line *join_digest_line(const struct join_digest *digest, size_t index)
{
    if (index < digest->line_count)
        return &digest->lines[index];
    index -= digest->line_count;
    return index < digest->route_count ? &digest->routes[index].line : NULL;
}

#include "observer-lite/output/grouping.h"

#include <stdlib.h>
#include <string.h>

#include "observer-lite/output/path_table.h"

/* How long the incidents of a group's other flows are waited for. */
#define INCIDENT_WAIT SECOND

enum held_kind { HELD_ROW, HELD_SUMMARY, HELD_INCIDENT };

/* A report with all that it points to, or an incident as the worst of an empty report. */
struct held_report {
    struct flow_report report;
    struct flow_identity flow;
    struct incident worst;
    struct host_pair hosts;
    enum held_kind kind;
    bool alone, written;
    struct figure figures[]; /* and then the warnings */
};

static struct host_pair hosts_of(const struct flow_identity *flow)
{
    size_t size;
    const uint8_t *host = address_host(&flow->client, &size);
    return (struct host_pair){address_from_bytes(host, size, 0), flow->server};
}

static bool are_same_hosts(const struct host_pair *a, const struct host_pair *b)
{
    return address_equal(&a->client, &b->client) && address_equal(&a->server, &b->server);
}

static bool is_known(const struct grouping *grouping, struct host_pair hosts)
{
    for (size_t i = 0; i < MIN(grouping->known_count, (size_t)GROUPING_KNOWN_MAX); i++) {
        if (are_same_hosts(&grouping->known[i], &hosts))
            return true;
    }
    return false;
}

static void write_alone(struct text_writer *writer, const struct flow_report *report,
                        enum held_kind kind)
{
    if (kind == HELD_INCIDENT)
        text_write_incident(writer, report->flow, report->worst);
    else
        text_write_report(writer, report);
}

static void hold(struct grouping *grouping, const struct flow_report *report, enum held_kind kind)
{
    if (grouping->count == GROUPING_HELD_MAX)
        grouping_flush(grouping);
    size_t figures_size = report->figure_count * sizeof(struct figure);
    size_t warnings_size = report->warning_count * sizeof(struct flow_warning);
    struct held_report *held = malloc(sizeof *held + figures_size + warnings_size);
    if (!held) {
        write_alone(grouping->writer, report, kind);
        return;
    }
    *held = (struct held_report){.report = *report,
                                 .flow = *report->flow,
                                 .worst = report->worst ? *report->worst : (struct incident){0},
                                 .hosts = hosts_of(report->flow),
                                 .kind = kind,
                                 .alone = report->flow->protocol != PROTOCOL_TUNNEL};
    held->report.flow = &held->flow;
    held->report.worst = report->worst ? &held->worst : NULL;
    held->report.misdated_count = 0;
    if (figures_size)
        held->report.figures = memcpy(held->figures, report->figures, figures_size);
    if (warnings_size)
        held->report.warnings =
            memcpy(held->figures + report->figure_count, report->warnings, warnings_size);
    grouping->held[grouping->count++] = held;
}

void grouping_add(struct grouping *grouping, const struct flow_report *report)
{
    bool is_row = report->type == REPORT_INTERVAL;
    if (is_row && report->start != grouping->interval_start) {
        grouping_flush(grouping);
        grouping->has_rows = true;
        grouping->interval_start = report->start;
    }
    hold(grouping, report, is_row ? HELD_ROW : HELD_SUMMARY);
    grouping->due = 0;
}

void grouping_add_incident(struct grouping *grouping, const struct flow_identity *flow,
                           const struct incident *incident, nanos now)
{
    if (!grouping->count)
        grouping->due = is_known(grouping, hosts_of(flow)) ? now + INCIDENT_WAIT : 0;
    hold(grouping, &(struct flow_report){.flow = flow, .worst = incident}, HELD_INCIDENT);
}

void grouping_keep_up(struct grouping *grouping, nanos now)
{
    if (grouping->has_rows && now >= grouping->due)
        grouping_flush(grouping);
}

static bool has_enough_ports(const struct flow_report *const *reports, size_t count)
{
    uint16_t ports[GROUPING_PORTS_MIN];
    size_t found = 0;
    for (size_t i = 0; i < count && found < GROUPING_PORTS_MIN; i++) {
        ports[found] = address_port(&reports[i]->flow->client);
        size_t first = 0;
        while (ports[first] != ports[found])
            first++;
        found += first == found;
    }
    return found == GROUPING_PORTS_MIN;
}

/* Writes a report with the later ones that belong with it, or else marks them all as alone. */
static void write_group(struct grouping *grouping, size_t first)
{
    const struct held_report *leader = grouping->held[first];
    const struct flow_report *reports[GROUPING_HELD_MAX];
    struct held_report *members[GROUPING_HELD_MAX];
    size_t count = 0;
    for (size_t i = first; i < grouping->count; i++) {
        struct held_report *held = grouping->held[i];
        if (!held->alone && held->kind == leader->kind &&
            are_same_hosts(&held->hosts, &leader->hosts)) {
            members[count] = held;
            reports[count++] = &held->report;
        }
    }
    bool together = has_enough_ports(reports, count);
    if (together && leader->kind == HELD_INCIDENT)
        path_table_write_incidents(grouping->writer, reports, count);
    else if (together)
        together = path_table_write(grouping->writer, reports, count);
    if (together && !is_known(grouping, leader->hosts))
        grouping->known[grouping->known_count++ % GROUPING_KNOWN_MAX] = leader->hosts;
    for (size_t i = 0; i < count; i++) {
        members[i]->written = together;
        members[i]->alone = !together;
    }
}

void grouping_flush(struct grouping *grouping)
{
    /* Flows end one by one, but their last rows and incidents all belong above the summaries. */
    for (int summaries = false; summaries <= true; summaries++) {
        for (size_t i = 0; i < grouping->count; i++) {
            const struct held_report *held = grouping->held[i];
            if ((held->kind == HELD_SUMMARY) != summaries)
                continue;
            if (!held->written && !held->alone)
                write_group(grouping, i);
            if (!held->written)
                write_alone(grouping->writer, &held->report, held->kind);
        }
    }
    while (grouping->count)
        free(grouping->held[--grouping->count]);
}

#include <stdio.h>
#include <string.h>

#include "common/prng.h"
#include "observer-lite/join/join.h"
#include "observer-lite/join/join_state.h"

struct join_point *join_add_point(struct join *join, const char *name)
{
    if (join->outcome.points == JOIN_POINTS_MAX)
        return NULL;
    struct join_point *point = &join->points[join->outcome.points++];
    point->join = join;
    point->index = (uint8_t)join->outcome.points;
    join_rename_point(point, name);
    return point;
}

void join_rename_point(struct join_point *point, const char *name)
{
    snprintf(point->name, sizeof point->name, "%s", name);
}

bool join_covers(const struct join_point *point, nanos start, nanos end)
{
    const struct join_choice *choice = &point->join->choice;
    return !choice->has_range || (start >= choice->range.since && end <= choice->range.until);
}

void join_set_link(struct join_point *point, const char *name)
{
    uint64_t hash = 0;
    for (; *name; name++)
        hash = prng_mix(hash + (unsigned char)*name);
    point->link = (uint32_t)hash;
}

static void add_once(struct join *join, const struct join_entry *entry)
{
    uint64_t what = (uint64_t)entry->kind << 16 | (uint64_t)entry->point << 8 | entry->detail;
    uint64_t hash = prng_mix(prng_mix(entry->flow) + what);
    if (join->recent[hash % RECENT_SIZE] == hash)
        return;
    join->recent[hash % RECENT_SIZE] = hash;
    spool_add(join->spool, entry);
    bool names_tunnel = entry->kind == ENTRY_LABEL && entry->detail == LABEL_TUNNEL;
    join->named_tunnels |= names_tunnel;
    if (names_tunnel || entry->kind == ENTRY_SEEN)
        spool_add(join->index, entry);
}

static void note_seen(struct join_point *point, uint64_t flow, enum direction direction)
{
    add_once(point->join, &(struct join_entry){.flow = flow,
                                               .kind = ENTRY_SEEN,
                                               .point = point->index,
                                               .detail = (uint8_t)direction});
}

void join_add_block(struct join_point *point, uint64_t flow, const struct block *block)
{
    if (block->packets)
        note_seen(point, flow, block->direction);
    spool_add(point->join->spool, &(struct join_entry){.flow = flow,
                                                       .time = block->number * block->period,
                                                       .kind = ENTRY_BLOCK,
                                                       .point = point->index,
                                                       .link = point->link,
                                                       .block = *block});
}

void join_add_figure(struct join_point *point, uint64_t flow, enum report_type type, nanos time,
                     const struct figure *figure)
{
    if (type == REPORT_INTERVAL && !join_figures_wants_interval(figure->key))
        return;
    /* Some methods tell of a direction that the point did not see. */
    if (figure->key.span == SPAN_UPSTREAM || figure->key.span == SPAN_ROUND_TRIP ||
        figure->key.span == SPAN_SEGMENT || figure->key.direction == DIRECTION_BOTH)
        note_seen(point, flow,
                  figure->key.method == METHOD_ACK ? DIRECTION_BOTH : figure->key.direction);
    uint8_t kind = type == REPORT_SUMMARY ? ENTRY_SUMMARY : ENTRY_INTERVAL;
    spool_add(
        point->join->spool,
        &(struct join_entry){
            .flow = flow, .time = time, .kind = kind, .point = point->index, .figure = *figure});
}

void join_add_incident(struct join_point *point, uint64_t flow, nanos time,
                       const struct incident *incident)
{
    spool_add(point->join->spool, &(struct join_entry){.flow = flow,
                                                       .time = time,
                                                       .kind = ENTRY_INCIDENT,
                                                       .point = point->index,
                                                       .incident = *incident});
}

void join_add_time(struct join_point *point, nanos time)
{
    struct coverage *coverage = &point->join->store.coverage[point->index - 1];
    coverage->until = CLAMP(time, 1, SEGMENT_TIME_MAX / 2);
    coverage->earliest =
        coverage->since ? MIN(coverage->earliest, coverage->until) : coverage->until;
    coverage->latest = MAX(coverage->latest, coverage->until);
    coverage->since = coverage->since ? coverage->since : coverage->until;
}

void join_add_sighting(struct join_point *point, const struct sighting *sighting)
{
    if (!sighting->untimed)
        join_add_time(point, sighting->time);
    packet_store_add(&point->join->store, point->index - 1U, sighting);
}

void join_set_quality(struct join_point *point, const struct tap_quality *quality)
{
    struct coverage *coverage = &point->join->store.coverage[point->index - 1];
    coverage->resolution = quality->resolution;
    coverage->stepped = quality->clock_steps > 0;
    coverage->dropped = quality->dropped > 0;
}

void join_add_label(struct join_point *point, uint64_t flow, enum join_label label,
                    const char *text)
{
    struct join_entry entry = {
        .flow = flow, .kind = ENTRY_LABEL, .point = point->index, .detail = (uint8_t)label};
    snprintf(entry.label, sizeof entry.label, "%s", text);
    add_once(point->join, &entry);
}

void join_add_warning(struct join_point *point, const uint64_t *flow,
                      const struct flow_warning *warning)
{
    bool samples = strcmp(warning->code, "sampled") == 0;
    bool drops = samples || strcmp(warning->code, "capture_drops") == 0;
    point->drops |= drops && !flow;
    point->leaves_out |= strcmp(warning->code, "flow_table_full") == 0 ||
                         strcmp(warning->code, "damaged") == 0 ||
                         strcmp(warning->code, "unread") == 0;
    if (drops && flow)
        add_once(point->join, &(struct join_entry){.flow = *flow,
                                                   .kind = samples ? ENTRY_SAMPLES : ENTRY_DROPS,
                                                   .point = point->index,
                                                   .detail = (uint8_t)warning->direction});
    struct point_warning fresh = {
        .of_flow = flow != NULL, .flow = flow ? *flow : 0, .warning.direction = warning->direction};
    snprintf(fresh.warning.code, sizeof fresh.warning.code, "%s", warning->code);
    snprintf(fresh.warning.text, sizeof fresh.warning.text, "%s", warning->text);
    size_t at = 0;
    for (; at < point->warning_count; at++) {
        const struct point_warning *held = &point->warnings[at];
        if (held->of_flow == fresh.of_flow && held->flow == fresh.flow &&
            held->warning.direction == warning->direction &&
            strcmp(held->warning.code, fresh.warning.code) == 0)
            break;
    }
    /* One about the whole input, such as capture drops, matters most. */
    if (at == POINT_WARNINGS_MAX && !flow)
        at = point->overwritten++ % POINT_WARNINGS_MAX;
    if (at < POINT_WARNINGS_MAX) {
        point->warnings[at] = fresh;
        point->warning_count = MAX(point->warning_count, at + 1);
    }
}

static void add_address(struct join_point *point, uint64_t flow, enum join_label label,
                        const struct address *address)
{
    char text[ADDRESS_TEXT_SIZE];
    if (address->any.sa_family != AF_UNSPEC)
        join_add_label(point, flow, label, address_format(address, text));
}

void join_add_report(struct join_point *point, const struct flow_report *report)
{
    uint64_t flow = report->flow->id;
    for (size_t i = 0; i < report->figure_count; i++)
        join_add_figure(point, flow, report->type, report->end, &report->figures[i]);
    if (report->type != REPORT_SUMMARY)
        return;
    add_address(point, flow, LABEL_CLIENT, &report->flow->client);
    add_address(point, flow, LABEL_SERVER, &report->flow->server);
    for (size_t i = 0; i < report->warning_count; i++)
        join_add_warning(point, &flow, &report->warnings[i]);
}

static void sink_report(void *point, const struct flow_report *report)
{
    join_add_report(point, report);
}

static void sink_block(void *point, const struct flow_identity *flow, const struct block *block)
{
    join_add_block(point, flow->id, block);
}

static void sink_incident(void *point, const struct flow_identity *flow,
                          const struct incident *incident)
{
    if (incident->tally.last)
        join_add_incident(point, flow->id, incident->seen, incident);
}

struct observer_sink join_sink(struct join_point *point)
{
    return (struct observer_sink){
        .context = point, .report = sink_report, .block = sink_block, .incident = sink_incident};
}

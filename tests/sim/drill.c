#include "tests/sim/drill.h"

#include <stdio.h>
#include <stdlib.h>

#include "tests/unit/testing.h"

#define LOOK_INTERVAL (100 * MILLISECOND)

static void note(struct testimony *witness, uint64_t flow, struct incident incident)
{
    incident.start -= WORLD_EPOCH;
    incident.seen -= WORLD_EPOCH;
    incident.end -= incident.end ? WORLD_EPOCH : 0;
    for (size_t i = witness->count; i-- > 0;) {
        struct statement *earlier = &witness->statements[i];
        struct incident *known = &earlier->incident;
        if (earlier->flow != flow || known->id != incident.id)
            continue;
        if (known->cause == incident.cause && known->direction == incident.direction &&
            known->span == incident.span) {
            *known = incident;
            return;
        }
        earlier->superseded = true;
        break;
    }
    assert_in_range(witness->count, 0, DRILL_STATEMENTS_MAX - 1);
    witness->statements[witness->count++] = (struct statement){.incident = incident, .flow = flow};
}

static void take_incident(void *context, const struct flow_identity *flow,
                          const struct incident *incident)
{
    struct drill *drill = context;
    note(&drill->witnesses[TAP], flow->id, *incident);
}

static void take_report(void *context, const struct flow_report *report)
{
    struct drill *drill = context;
    if (report->type == REPORT_SUMMARY) {
        enum verdict_kind kind = verdict_of(report).kind;
        drill->verdict = MAX(drill->verdict, kind);
    } else if (drill->interval) {
        drill->interval(drill->context, report);
    }
}

static void tap(void *context, unsigned point, nanos wall, const struct network_packet *packet)
{
    struct drill *drill = context;
    struct header header;
    (void)point;
    if (!header_read(&header, packet->bytes, packet->size) ||
        (drill->tap_misses && drill->tap_misses(drill->context, packet)))
        return;
    enum role from = (enum role)packet->direction;
    struct address source = world_address(from, 0, (uint16_t)(packet->tag >> 16));
    struct address destination = world_address(!from, 0, (uint16_t)packet->tag);
    struct sighting sighting;
    sighting_from_header(&sighting, &header, wall + drill->tap_clock_offset, packet->ecn);
    sighting.source = &source;
    sighting.destination = &destination;
    observer_see(drill->observer, &sighting);
}

struct drill *drill_create(uint64_t seed, nanos rtt)
{
    struct drill *drill = calloc(1, sizeof *drill);
    if (!drill)
        abort();
    drill->world = world_create(seed, 2);
    drill->world->context = drill;
    drill->world->tap = tap;
    for (size_t leg = 0; leg < 4; leg++)
        drill->legs[leg / 2][leg % 2].delay = rtt / 4;
    return drill;
}

void drill_heal(struct drill *drill)
{
    for (unsigned leg = 0; leg < 4; leg++)
        network_set(drill->world->network, leg / 2, leg % 2, &drill->legs[leg / 2][leg % 2]);
}

void drill_start(struct drill *drill)
{
    struct observer_sink sink = {
        .context = drill, .report = take_report, .incident = take_incident};
    drill->observer = observer_create(
        &(struct observer_settings){.interval = drill->interval ? SECOND : 0}, &sink);
    assert_non_null(drill->observer);
    drill_heal(drill);
    world_start(drill->world);
    assert_true(world_run_until(drill->world, world_is_up, 10 * SECOND));
}

void drill_run(struct drill *drill, nanos duration)
{
    struct world *world = drill->world;
    for (nanos end = world->now + duration; world->now < end;) {
        world_run(world, MIN(LOOK_INTERVAL, end - world->now));
        observer_advance(drill->observer, WORLD_EPOCH + world->now + drill->tap_clock_offset);
        for (enum role role = CLIENT; role <= SERVER; role++) {
            struct path_manager *manager = world->sites[role].manager;
            const struct journal *journal = manager ? manager_journal(manager) : NULL;
            for (size_t i = 0; journal && i < journal->count; i++)
                note(&drill->witnesses[role], 0, journal->entries[i].incident);
        }
    }
}

void drill_finish(struct drill *drill)
{
    observer_finish(drill->observer);
}

void drill_destroy(struct drill *drill)
{
    world_destroy(drill->world);
    observer_destroy(drill->observer);
    free(drill);
}

uint64_t drill_lost(const struct drill *drill, enum direction direction)
{
    return network_truth(drill->world->network, 0, direction)->lost +
           network_truth(drill->world->network, 1, direction)->lost;
}

const struct incident *drill_only(const struct drill *drill, unsigned witness)
{
    const struct testimony *said = &drill->witnesses[witness];
    size_t count = 0;
    for (size_t i = 0; i < said->count; i++)
        count += !said->statements[i].superseded;
    if (count != 1)
        drill_print(drill);
    assert_int_equal(count, 1);
    return &said->statements[said->count - 1].incident;
}

void drill_print_one(size_t witness, const struct statement *statement)
{
    static const char *const names[WITNESSES] = {"client", "server", "tap"};
    const struct incident *incident = &statement->incident;
    printf("    %-6s %s%u %s %s %s %s, %.1f to %.1f s, %u of %u in %u, %.1f to %.1f ms\n",
           names[witness], statement->superseded ? "was " : "", incident->id,
           incident_kind_name(incident->kind), direction_name(incident->direction),
           span_name(incident->span), cause_name(incident->cause),
           nanos_to_seconds(incident->start), nanos_to_seconds(incident->end),
           (unsigned)incident->lost, (unsigned)incident->sent, (unsigned)incident->bursts,
           1e3 * nanos_to_seconds(incident->rtt_before), 1e3 * nanos_to_seconds(incident->rtt));
}

void drill_print(const struct drill *drill)
{
    for (size_t witness = 0; witness < WITNESSES; witness++) {
        for (size_t i = 0; i < drill->witnesses[witness].count; i++)
            drill_print_one(witness, &drill->witnesses[witness].statements[i]);
    }
}

#include "observer-lite/measure/candidates.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    TUNNEL_STEPS = 3,
    NUMBER_STEP_MAX = 1024,
    OTHER_STEPS = 5, /* QUIC and TCP have only their port to show */
};

struct flow_identity flow_identity_of(const struct sighting *sighting)
{
    struct flow_identity identity = {.id = sighting->flow,
                                     .protocol = sighting->protocol,
                                     .enabled = marks_usable(sighting->enabled)};
    snprintf(identity.name, sizeof(identity.name), "%08" PRIx64, sighting->flow);
    bool c2s = sighting->direction == DIRECTION_C2S;
    if (sighting->source)
        *(c2s ? &identity.client : &identity.server) = *sighting->source;
    if (sighting->destination)
        *(c2s ? &identity.server : &identity.client) = *sighting->destination;
    return identity;
}

void candidates_init(struct candidates *candidates, uint64_t salt)
{
    candidates->table = (struct table){.salt = salt};
    list_init(&candidates->by_age);
}

static struct candidate *oldest(const struct candidates *candidates)
{
    return CONTAINER_OF(candidates->by_age.next, struct candidate, link);
}

void candidates_remove(struct candidates *candidates, struct candidate *candidate)
{
    table_remove(&candidates->table, &candidate->entry);
    list_remove(&candidate->link);
    free(candidate);
}

static struct candidate *find_or_add(struct candidates *candidates, const struct sighting *sighting)
{
    struct table_entry *entry = table_find(&candidates->table, sighting->flow);
    if (entry)
        return CONTAINER_OF(entry, struct candidate, entry);
    if (candidates->table.count >= CANDIDATES_MAX)
        candidates_remove(candidates, oldest(candidates));
    struct candidate *candidate = calloc(1, sizeof(*candidate));
    if (!candidate || !table_insert(&candidates->table, &candidate->entry, sighting->flow)) {
        free(candidate);
        return NULL;
    }
    list_init(&candidate->link);
    candidate->identity = flow_identity_of(sighting);
    return candidate;
}

enum fit { FIT_NEUTRAL, FIT_CONSISTENT, FIT_INCONSISTENT };

static enum fit judge(const struct candidate *candidate, const struct sighting *sighting)
{
    if (sighting->protocol != PROTOCOL_TUNNEL)
        return candidate->count ? FIT_CONSISTENT : FIT_NEUTRAL;
    enum fit fit = FIT_NEUTRAL;
    for (size_t i = 0; i < candidate->count; i++) {
        const struct sighting *earlier = &candidate->packets[i];
        if (earlier->direction != sighting->direction)
            continue;
        int64_t step = (int32_t)(sighting->number - earlier->number);
        if (earlier->enabled != sighting->enabled || earlier->q_log2 != sighting->q_log2 ||
            earlier->period_index != sighting->period_index)
            return FIT_INCONSISTENT;
        if (!step)
            return FIT_NEUTRAL;
        fit = llabs(step) <= NUMBER_STEP_MAX ? FIT_CONSISTENT : FIT_INCONSISTENT;
    }
    return fit;
}

/* Makes room by dropping a duplicate, or else the oldest packet. */
static void drop_one(struct candidate *candidate)
{
    struct sighting *packets = candidate->packets;
    size_t dropped = 0;
    for (size_t i = 1; i < candidate->count && packets[i].protocol == PROTOCOL_TUNNEL; i++) {
        if (packets[i].number == packets[i - 1].number &&
            packets[i].direction == packets[i - 1].direction)
            dropped = i;
    }
    for (candidate->count--; dropped < candidate->count; dropped++)
        packets[dropped] = packets[dropped + 1];
}

struct candidate *candidates_see(struct candidates *candidates, const struct sighting *sighting)
{
    struct candidate *candidate = find_or_add(candidates, sighting);
    if (!candidate)
        return NULL;
    list_append(&candidates->by_age, &candidate->link);
    enum fit fit = judge(candidate, sighting);
    if (fit == FIT_INCONSISTENT)
        candidate->count = candidate->steps = 0;
    if (candidate->count == CANDIDATE_PACKETS_MAX)
        drop_one(candidate);
    struct sighting *kept = &candidate->packets[candidate->count++];
    *kept = *sighting;
    kept->source = kept->destination = NULL;
    unsigned needed = sighting->protocol == PROTOCOL_TUNNEL ? TUNNEL_STEPS : OTHER_STEPS;
    if (fit == FIT_CONSISTENT && candidate->steps < needed)
        candidate->steps++;
    return candidate->steps >= needed ? candidate : NULL;
}

void candidates_expire(struct candidates *candidates, nanos time)
{
    LIST_FOR_EACH (link, &candidates->by_age) {
        struct candidate *candidate = CONTAINER_OF(link, struct candidate, link);
        if (candidate->packets[candidate->count - 1].time >= time)
            return;
        candidates_remove(candidates, candidate);
    }
    table_clear(&candidates->table);
}

/* Keeps a suspect for each separate fault. */
#include "proxy/paths/trace/tracing.h"

/* Evidence grows fastest in a fault's first minute. */
#define YOUNG (60 * SECOND)
#define INQUIRY_INTERVAL_OLD (5 * SECOND)

static void describe(const struct path_manager *manager, const struct testimony *testimony,
                     struct suspect *suspect)
{
    const struct managed_path *sufferer = manager->paths.by_slot[testimony->sufferer];
    bool outward = suspect->direction == DIRECTION_BOTH ||
                   (suspect->direction == DIRECTION_S2C) == manager->settings->server;
    suspect->slot = sufferer->status.slot;
    suspect->hops = *testimony->witnesses[sufferer->status.slot].hops;
    suspect->near =
        hop_of(outward ? &sufferer->status.route.local : &sufferer->status.route.remote);
    suspect->far = testimony->witnesses[sufferer->status.slot].far;
    suspect->added_delay = testimony->added_delay;
    bool dark = suspect->kind == INCIDENT_OUTAGE;
    suspect->where = dark && suspect->direction == DIRECTION_BOTH
                         ? locate_blindly(testimony->witnesses, sufferer->status.slot)
                         : locate(testimony->witnesses, sufferer->status.slot, dark);
    if (suspect->kind == INCIDENT_DELAY && suspect->direction == DIRECTION_BOTH)
        suspect->hops = (struct hops){0};
    struct loss_count sum = {0};
    PATH_SET_FOR_EACH (path, &manager->paths) {
        uint64_t bit = UINT64_C(1) << path->status.slot;
        suspect->path_count++;
        suspect->good |=
            testimony->witnesses[path->status.slot].suffers <= -WITNESS_DECIDED ? bit : 0;
        sum.packets +=
            suspect->where.paths & bit ? testimony->counts[path->status.slot].packets : 0;
        sum.lost += suspect->where.paths & bit ? testimony->counts[path->status.slot].lost : 0;
    }
    suspect->loss = loss_count_ratio(sum);
    suspect->carries_traffic = suspect->where.paths >> manager->paths.active->status.slot & 1;
}

/* The same fault as known before, or NULL. */
static const struct suspect *find_earlier(const struct tracing *tracing,
                                          const struct suspect *suspect)
{
    for (const struct suspect *old = tracing->suspects;
         old < tracing->suspects + tracing->suspect_count; old++) {
        if (old->kind == suspect->kind && old->direction == suspect->direction &&
            old->where.paths & suspect->where.paths)
            return old;
    }
    return NULL;
}

static void date(const struct path_manager *manager, struct suspect *suspect, nanos since,
                 struct instant now)
{
    const struct suspect *earlier = find_earlier(manager->tracing, suspect);
    nanos to_wall = now.wall - now.steady;
    PATH_SET_FOR_EACH (path, &manager->paths) {
        const struct incident *incident = blame_find(path, suspect->kind, suspect->direction);
        if (incident && suspect->where.paths >> path->status.slot & 1)
            since = MIN(since, incident->start);
    }
    suspect->since = earlier ? MIN(earlier->since, since + to_wall) : since + to_wall;
    suspect->left_after = earlier ? earlier->left_after : 0;
    PATH_SET_FOR_EACH (path, &manager->paths) {
        if (suspect->where.paths >> path->status.slot & 1 && path->left_at)
            suspect->left_after =
                MAX(suspect->left_after, path->left_at + to_wall - suspect->since);
    }
    if (suspect->carries_traffic)
        suspect->left_after = 0;
}

void suspects_review(struct path_manager *manager, struct instant now)
{
    struct tracing *tracing = manager->tracing;
    if (now.steady < tracing->next_inquiry)
        return;
    struct suspect found[SUSPECTS_MAX];
    size_t count = 0;
    nanos youngest = 0;
    for (enum incident_kind kind = INCIDENT_KIND_COUNT; kind-- > 0;) {
        for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_BOTH; direction++) {
            struct testimony testimony;
            uint64_t explained = 0;
            for (size_t tries = 0;
                 tries < SUSPECTS_MAX && count < SUSPECTS_MAX &&
                 witnesses_hear(manager, kind, direction, explained, now.steady, &testimony);
                 tries++) {
                struct suspect *suspect = &found[count];
                *suspect = (struct suspect){.kind = kind, .direction = direction};
                describe(manager, &testimony, suspect);
                suspect->where.paths &= ~explained;
                explained |= suspect->where.paths;
                date(manager, suspect, testimony.since, now);
                youngest = MAX(youngest, suspect->since);
                count += !witnesses_blame_load(manager, suspect, testimony.since, now.steady);
            }
        }
    }
    memcpy(tracing->suspects, found, count * sizeof *found);
    tracing->suspect_count = count;
    tracing->next_inquiry =
        youngest && now.wall - youngest > YOUNG ? now.steady + INQUIRY_INTERVAL_OLD : 0;
    blame_incidents(manager, now);
}

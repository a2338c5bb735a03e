#include "observer-lite/measure/prefetch.h"

/* How many packets after the hint each step is taken. */
enum { STEP_STREAK = 2, STEP_COUNTS = 5, STEP_HISTORY = 7 };
_Static_assert((int)STEP_HISTORY < PREFETCH_SLOTS && (int)STEP_HISTORY < OBSERVER_LOOKAHEAD,
               "the last step must come in time");

/* Forced inline, since GCC drops calls to a function that only prefetches. */
#define FETCHER __attribute__((always_inline)) static inline void

FETCHER fetch(const void *start, const void *end)
{
    for (const char *at = start; at < (const char *)end; at += CACHE_LINE)
        __builtin_prefetch(at);
    __builtin_prefetch((const char *)end - 1);
}

static enum direction direction_of(const struct coming_packet *packet)
{
    return packet->marks & MARK_SERVER ? DIRECTION_S2C : DIRECTION_C2S;
}

static bool may_extend(const struct streak *streak, const struct coming_packet *packet)
{
    uint64_t others = streak->expected & ~streak_marks_pattern(UINT16_MAX);
    return streak_admits(streak, packet->time, streak->next_number,
                         others | streak_marks_pattern(packet->marks));
}

FETCHER fetch_way(const struct one_way *way)
{
    fetch(&way->events, &way->counts);
    fetch(&way->counts[RATIO_IP_ECT1], &way->q.runs);
    fetch(&way->r, &way->r.runs);
    fetch(&way->blocks, &way->blocks.period + 1);
    fetch(&way->alignment, &way->alignment.origin);
}

FETCHER fetch_bucket(const struct series *series, nanos time)
{
    const struct bucket *bucket = &series->buckets[series_place_of(time)];
    fetch(bucket, bucket + 1);
}

FETCHER fetch_counts(const struct observed_flow *flow, const struct coming_packet *packet)
{
    const struct tap_detection *detection = &flow->detection;
    enum direction direction = direction_of(packet);
    fetch_way(&flow->ways[direction]);
    fetch(&flow->ways[!direction], &flow->ways[!direction].events.long_gaps);
    fetch(&flow->active_link, &flow->identity.client);
    fetch(&flow->identity.enabled, &flow->vec);
    __builtin_prefetch(&flow->far[direction].followers);
    fetch(detection, &detection->outage.present.incident.kind + 1);
    __builtin_prefetch(&detection->outage.past.end);
    fetch(&detection->series, &detection->series.buckets);
    fetch_bucket(&detection->series, packet->time);
}

FETCHER fetch_history(const struct observed_flow *flow, const struct coming_packet *packet)
{
    const struct tap_detection *detection = &flow->detection;
    const struct one_way *way = &flow->ways[direction_of(packet)];
    const struct alignment *alignment = &way->alignment;
    if (way->streak.next_number != way->streak.first_number)
        fetch_bucket(&detection->series, way->streak.start + way->streak.last_offset);
    if (packet->time >= alignment->next_due) {
        const struct checkpoint *next = &alignment->recent[alignment->taken % CHECKPOINT_COUNT];
        fetch(next, next + 1);
        fetch(&alignment->settling, alignment + 1);
    }
    if (packet->time < detection->next_bucket)
        return;
    fetch_bucket(&detection->series, detection->series.final_end);
    __builtin_prefetch(&detection->losses[DIRECTION_C2S]);
    __builtin_prefetch(&detection->losses[DIRECTION_S2C]);
    if (tap_outage_needs_review(&detection->outage, packet->time)) {
        fetch(&detection->outage.present.incident, &detection->outage.past);
        fetch(&detection->sink, &detection->delay);
    }
    for (size_t i = 0; detection->outage.past.end && i < COUNT_OF(detection->losses); i++) {
        __builtin_prefetch(&detection->losses[i].upstream.episode.all);
        __builtin_prefetch(&detection->losses[i].downstream.episode.all);
    }
}

FETCHER fetch_streak(struct prefetch *prefetch, size_t slot, const struct table_entry *entry)
{
    prefetch->flows[slot] = NULL;
    if (!entry)
        return;
    const struct observed_flow *flow = CONTAINER_OF(entry, struct observed_flow, entry);
    const struct one_way *way = &flow->ways[direction_of(&prefetch->packets[slot])];
    __builtin_prefetch(entry);
    fetch(way, &way->streak + 1);
    prefetch->flows[slot] = flow;
}

void prefetch_add(struct prefetch *prefetch, const struct table *flows, struct coming_packet coming)
{
    size_t count = prefetch->count++;
    prefetch->packets[count % PREFETCH_SLOTS] = coming;
    table_prefetch(flows, coming.flow);

    size_t slot = (count - STEP_STREAK) % PREFETCH_SLOTS;
    fetch_streak(prefetch, slot, table_guess(flows, prefetch->packets[slot].flow));

    /* The steps between follow the bucket's chain. */
    for (size_t step = STEP_STREAK + 1; step < STEP_COUNTS; step++) {
        slot = (count - step) % PREFETCH_SLOTS;
        const struct observed_flow *guess = prefetch->flows[slot];
        if (guess && guess->entry.key != prefetch->packets[slot].flow)
            fetch_streak(prefetch, slot, guess->entry.next);
    }

    slot = (count - STEP_COUNTS) % PREFETCH_SLOTS;
    const struct coming_packet *packet = &prefetch->packets[slot];
    const struct observed_flow *flow = prefetch->flows[slot];
    if (flow && !may_extend(&flow->ways[direction_of(packet)].streak, packet))
        fetch_counts(flow, packet);
    else
        prefetch->flows[slot] = NULL;

    slot = (count - STEP_HISTORY) % PREFETCH_SLOTS;
    if (prefetch->flows[slot])
        fetch_history(prefetch->flows[slot], &prefetch->packets[slot]);
}

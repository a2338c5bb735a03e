/* Credit cannot be taken back, so enough stalled readers come to hold all the memory, and would
 * stop every other stream. The last resort is to reset some of them. */
#include "proxy/transport/streams/streams.h"

#include <stdlib.h>

/* How long a reader must have taken nothing. A new connection cannot wait for long. */
#define STALL_TIMEOUT (10 * SECOND)
#define STALL_TIMEOUT_FOR_NEWCOMERS (500 * MILLISECOND)

struct candidate {
    struct stream *stream;
    double cost; /* bytes held, times the time stalled */
};

static struct stream *stream_at(struct list *member)
{
    return CONTAINER_OF(member, struct stream, member);
}

/* Returns the memory of those that have been stalled since before this time. */
static size_t note_stalls(struct streams *set, nanos now, nanos before)
{
    size_t held = 0;
    LIST_FOR_EACH (member, &set->started) {
        struct stream_receiver *in = &stream_at(member)->in;
        if (in->consumed < in->complete)
            in->stalled_since = MIN(in->stalled_since, now);
        if (in->stalled_since <= before)
            held += in->buffer.held;
    }
    return held;
}

static int costliest_first(const void *a, const void *b)
{
    double first = ((const struct candidate *)a)->cost;
    double second = ((const struct candidate *)b)->cost;
    return (first < second) - (first > second);
}

static void cut_off(struct streams *set, nanos now, nanos before)
{
    struct candidate *candidates = malloc(set->count * sizeof *candidates);
    if (!candidates)
        return;
    size_t count = 0;
    LIST_FOR_EACH (member, &set->started) {
        struct stream *stream = stream_at(member);
        const struct stream_receiver *in = &stream->in;
        if (in->stalled_since <= before && in->buffer.held > 0)
            candidates[count++] = (struct candidate){stream, (double)in->buffer.held *
                                                                 (double)(now - in->stalled_since)};
    }
    qsort(candidates, count, sizeof *candidates, costliest_first);
    /* A margin, so that this is not needed again at once. */
    size_t goal = streams_short_room(set) + pool_share(set->receiving.pool, POOL_RECEIVE) / 64;
    for (size_t i = 0; i < count && account_room(&set->receiving) < goal; i++)
        stream_abort(candidates[i].stream, STREAM_RESET_STALLED);
    free(candidates);
}

void streams_review(struct streams *set, nanos now)
{
    set->reviewed = now;
    if (set->has_newcomer)
        set->hurry_until = now + STALL_TIMEOUT;
    set->has_newcomer = false;
    nanos before = now - (now < set->hurry_until ? STALL_TIMEOUT_FOR_NEWCOMERS : STALL_TIMEOUT);
    size_t stalled = note_stalls(set, now, before);
    /* Where readers are only slow, they free memory by themselves. */
    if (set->memory != MEMORY_SHORT || stalled <= set->receiving.held / 2)
        return;
    cut_off(set, now, before);
    /* More stalled readers may be next in line for the memory, ahead of those that read. */
    set->hurry_until = now + STALL_TIMEOUT;
}

#include "proxy/paths/incidents/load.h"

#include "observer-lite/incidents/incident.h"
#include "proxy/transport/path/rtt.h"

#define LOAD_LIFETIME SECOND

enum {
    LIGHT_BYTES = 8000, /* in a bucket, or 256 kbit/s: less overloads no link */
    QUEUE_PARTS = 16,   /* a short queue adds no more than one such part to the RTT */
};

unsigned load_flags(const struct path_load *load, uint64_t bytes)
{
    bool in_doubt = load->tests_rate || (load->falls_short && bytes >= LIGHT_BYTES);
    return (load->fills || in_doubt ? BUCKET_FILLED : 0U) | (in_doubt ? BUCKET_MAY_OVERLOAD : 0U) |
           (load->overflows ? BUCKET_OVERLOADED : 0U);
}

unsigned load_flags_of_peer(const struct path_load *load, const struct host_report *peers)
{
    if (peers->has_flags)
        return (unsigned)peers->flags | (load->peer_fills ? BUCKET_FILLED : 0U);
    /* A released peer says only that it sends much, and 0.2.0 the cause once it knows one. */
    if (peers->cause == CAUSE_OWN_LOAD)
        return BUCKET_FILLED | BUCKET_OVERLOADED;
    if (!load->peer_fills)
        return 0;
    return BUCKET_FILLED | (peers->cause == CAUSE_UNKNOWN ? BUCKET_MAY_OVERLOAD : 0U);
}

static unsigned weight_of(const struct noted_load *load, nanos now)
{
    return now < load->until ? load->flags : 0;
}

static void note(struct shared_load *shared, uint32_t flow, const struct address *peer,
                 unsigned flags, nanos now)
{
    struct noted_load *lightest = shared->loads;
    for (struct noted_load *load = shared->loads; load < shared->loads + SHARED_LOADS; load++) {
        if (load->flow == flow && load->flags == flags) {
            lightest = load;
            break;
        }
        if (weight_of(load, now) < weight_of(lightest, now))
            lightest = load;
    }
    if (weight_of(lightest, now) > flags)
        return;
    *lightest = (struct noted_load){flow, flags, *peer, now + LOAD_LIFETIME};
    shared->until = lightest->until;
}

static unsigned flags_of_others(const struct shared_load *shared, uint32_t flow,
                                const struct address *peer, bool shows_queue, nanos now)
{
    unsigned flags = 0;
    for (const struct noted_load *load = shared->loads; load < shared->loads + SHARED_LOADS;
         load++) {
        if (load->flow == flow || now >= load->until)
            continue;
        /* A queue that shows here too is likely to be the same one. */
        if (shows_queue)
            flags |= load->flags & (BUCKET_FILLED | BUCKET_MAY_OVERLOAD);
        /* A policer shows none. Only on the way to the same peer is it taken for known. */
        if (load->flags & BUCKET_OVERLOADED)
            flags |= address_same_host(&load->peer, peer) ? BUCKET_MAY_OVERLOAD | BUCKET_OVERLOADED
                                                          : BUCKET_MAY_OVERLOAD;
    }
    return flags;
}

unsigned shared_load_exchange(struct shared_load *shared, const struct path_status *status,
                              unsigned flags, bool lossy, nanos now)
{
    if (!shared)
        return 0;
    /* A load that keeps below a policer's rate harms nobody. */
    flags &= lossy ? BUCKET_LOADS : BUCKET_FILLED;
    if (flags)
        note(shared, status->flow, &status->route.remote, flags, now);
    if (now >= shared->until)
        return 0;
    return flags_of_others(shared, status->flow, &status->route.remote,
                           rtt_shows_queue(status->rtt, status->rtt_floor, QUEUE_PARTS), now);
}

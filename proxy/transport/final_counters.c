#include "proxy/transport/tunnel_state.h"

/* No session outlives a longer gap in its numbers, and a larger claim could overflow counters. */
#define OUTAGE_PACKETS_MAX INT32_MAX

enum { COPIES = 6 };

void final_counters_keep(struct path *path)
{
    struct path_counters *counters = &path->counters;
    uint64_t lost_before = counters->packets_lost;
    bool unsettled = path->silent && path->proven;
    if (unsettled) {
        counters->packets_settled = counters->packets_sent;
        counters->packets_lost = counters->packets_sent - path->recovery.peer_received;
        counters->silence_lost += counters->packets_lost - MIN(lost_before, counters->packets_lost);
    }
    path->tunnel->last_path = (struct last_path){path->flow, unsettled, *counters, lost_before};
}

void final_counters_offer(struct path *path)
{
    path->extras.final_copies = path->tunnel->last_path.unsettled ? COPIES : 0;
    path->extras.due = path->extras.final_copies ? 0 : path->extras.due;
}

void final_counters_write(const struct tunnel *tunnel, struct writer *writer)
{
    const struct last_path *last = &tunnel->last_path;
    const uint64_t values[] = {last->flow, last->counters.packets_sent,
                               last->counters.packets_received, last->counters.packets_expected};
    frame_write_integers(writer, FRAME_FINAL_COUNTERS, values, COUNT_OF(values));
}

static void settle(struct tunnel *tunnel, const struct path_counters *peers, nanos now)
{
    struct last_path *last = &tunnel->last_path;
    const struct path_counters *own = &last->counters;
    last->unsettled = false;
    /* A peer that gets one copy of a CLOSE takes no notice of the others. */
    bool heard_close = peers->packets_expected + FAREWELL_COPIES > own->packets_sent;
    uint64_t sent =
        heard_close ? MIN(peers->packets_expected, own->packets_sent) : own->packets_sent;
    uint64_t lost = sent - MIN(peers->packets_received, sent);
    struct final_counters final = {.lost_outward = lost - MIN(last->lost_before, lost),
                                   .lost_inward = peers->packets_sent - own->packets_expected,
                                   .peer_expected = peers->packets_expected};
    struct tunnel_counters *counters = &tunnel->counters;
    counters->packets_lost -=
        MIN(own->packets_lost - MIN(lost, own->packets_lost), counters->packets_lost);
    counters->packets_expected += final.lost_inward;
    tunnel_raise(tunnel, &(struct path_event){PATH_EVENT_FINAL_COUNTERS, .time = now,
                                              .final_counters = final});
}

void final_counters_on_frame(struct tunnel *tunnel, const struct frame *frame, nanos now)
{
    const struct last_path *last = &tunnel->last_path;
    const struct path_counters *own = &last->counters;
    struct reader reader = {frame->bytes, frame->bytes + frame->size, false};
    uint64_t flow = reader_varint(&reader);
    struct path_counters peers = {.packets_sent = reader_varint(&reader)};
    peers.packets_received = reader_varint(&reader);
    peers.packets_expected = reader_varint(&reader);
    if (!reader.failed && last->unsettled && flow == last->flow &&
        peers.packets_received <= own->packets_sent &&
        peers.packets_sent >= own->packets_expected &&
        peers.packets_sent - own->packets_expected <= OUTAGE_PACKETS_MAX)
        settle(tunnel, &peers, now);
}

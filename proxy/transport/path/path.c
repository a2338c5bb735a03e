#include "proxy/transport/path/path.h"

#include <stdlib.h>

enum { IPV4_OVERHEAD = 28, IPV6_OVERHEAD = 48, ELICITING_SEARCH_MAX = 64 };

#define SILENCE_TIMEOUT_MIN (500 * MILLISECOND)

void path_destroy(struct path *path)
{
    if (path->exchange)
        exchange_destroy(path->exchange);
    if (path->marking)
        marking_destroy(path->marking);
    bbr_destroy(path->bbr);
    recovery_free(&path->recovery);
    acks_clear(&path->acks);
    free(path);
}

void path_note_answer(struct path *path, nanos sent, nanos now)
{
    const struct recovery *recovery = &path->recovery;
    path->last_acked = now;
    path->acked_sent = sent;
    path->silent = path->overdue = false;
    path->unanswered_since = NEVER;
    if (recovery->eliciting == 0)
        return;
    uint64_t first = MAX(recovery->acked_end, recovery->packets.first);
    for (uint64_t number = first; number < recovery->packets.end; number++) {
        const struct sent_packet *packet = path_packet(path, number);
        if (packet->elicits || number - first == ELICITING_SEARCH_MAX) {
            path->unanswered_since = packet->elicits ? packet->time : recovery->last_eliciting;
            return;
        }
    }
}

nanos path_unacknowledged_since(const struct path *path)
{
    uint64_t first = MAX(path->recovery.acked_end, path->recovery.packets.first);
    return first < path->recovery.packets.end ? path_packet(path, first)->time : NEVER;
}

size_t path_ip_overhead(const struct path *path)
{
    const struct address *peer = &path->route.remote;
    return peer->any.sa_family == AF_INET6 && !IN6_IS_ADDR_V4MAPPED(&peer->v6.sin6_addr)
               ? IPV6_OVERHEAD
               : IPV4_OVERHEAD;
}

nanos path_silence_timeout(const struct path *path)
{
    nanos timeout = rtt_timeout(&path->recovery.rtt);
    return MAX(SILENCE_TIMEOUT_MIN, 2 * timeout);
}

/* All that one end knows of one five-tuple. On the wire it is one flow: an id, packet numbers and
 * marks. Private to the transport. */
#ifndef MARKTUN_PATH_PATH_H
#define MARKTUN_PATH_PATH_H

#include "common/route.h"
#include "proxy/crypto/replay.h"
#include "proxy/marking/marking.h"
#include "proxy/transport/path/breaker.h"
#include "proxy/transport/path/counters.h"
#include "proxy/transport/path/ecn.h"
#include "proxy/transport/path/notes.h"
#include "proxy/transport/path/pacer.h"
#include "proxy/transport/path/pmtu.h"
#include "proxy/transport/path/recovery.h"
#include "proxy/transport/path/status.h"

enum { ECHOES_MAX = 8, PORT_PROBES_REMEMBERED = 16 };

/* Packets outside the numbered sequence: MTU probes, path challenges and their echoes. */
struct side_channel {
    struct replay replay;
    uint64_t next_number;
    struct echo {
        uint64_t token;
        struct route route; /* absent for the path's own */
    } echoes[ECHOES_MAX];
    size_t echo_count;
    struct route candidate; /* where the client seems to have moved */
    uint64_t challenge;     /* its token; 0 with no candidate */
    bool challenge_due;
    nanos next_challenge;
    uint8_t trace_ttl; /* of the last trace probe, until it is answered; else 0 */
    uint32_t trace_number;
};

/* What extra_packets.c has been asked to send. */
struct extra_packets {
    nanos due; /* the first of them, or NEVER */
    struct host_report report;
    unsigned report_copies, final_copies;
    nanos next_report, padded_due;
    bool sends_small;
    uint64_t small_after; /* so many large packets */
};

struct path {
    struct tunnel *tunnel;
    struct session *session;
    void *context; /* of its hooks */
    unsigned slot;
    uint32_t flow;
    struct route route;
    bool proven; /* the peer is known to be at `route`, so more than challenges may go there */
    bool parked; /* the terms allow fewer paths now; it is kept so that no number is used twice */
    nanos route_since;
    nanos peer_loads_until; /* its CLOCK frames show that */

    struct acks acks;
    struct recovery recovery;
    struct bbr *bbr;
    struct pacer pacer;
    struct breaker breaker;
    int64_t datagram_lead; /* bytes by which datagrams are ahead of streams that wait */
    struct ecn_check ecn;
    struct pmtu pmtu;
    struct marking *marking;
    struct exchange *exchange;
    struct path_counters counters;
    uint64_t left_unsettled; /* packets whose fate was still unknown when the traffic left it */
    uint64_t reclaimed;      /* what packets below this number held has gone to another path */

    nanos last_heard, last_sent, last_keepalive; /* of data packets */
    nanos heard_on_route;   /* at a server: like `last_heard`, but not a port probe */
    nanos last_acked;       /* when an ACK last named a higher number; 0 before the first */
    nanos acked_sent;       /* when that packet left */
    nanos unanswered_since; /* when the first eliciting packet after it left, or NEVER */
    bool silent;            /* the peer has stopped acknowledging */
    bool overdue;           /* an ACK is, and that has been reported */
    nanos overdue_from;     /* it is not reported again before then */
    uint64_t silence_end;   /* one past the last packet that was sent into a second without ACKs */
    uint64_t port_probes[PORT_PROBES_REMEMBERED]; /* one past the numbers of the latest */
    bool ping_due;
    unsigned probes_due;

    struct notes notes;
    struct replay replay;
    struct side_channel side;
    struct extra_packets extras;

    nanos interval_end, arrivals_interval_end; /* see PATH_INTERVAL */
    uint64_t gaps_end;  /* gaps in the peer's numbers have been reported up to here */
    uint32_t overflows; /* of the socket, as last seen */
};

/* Frees it, however little of it was set up. */
void path_destroy(struct path *path);

/* Only an acknowledgement shows that both directions work. */
static inline bool path_is_up(const struct path *path)
{
    return path->last_acked && !path->silent && !path->parked;
}

/* For a number that `recovery` still holds. */
static inline const struct sent_packet *path_packet(const struct path *path, uint64_t number)
{
    return ring_at(&path->recovery.packets, number, sizeof(struct sent_packet));
}

/* After an ACK that may have named a higher number. `sent` is when that packet left. */
void path_note_answer(struct path *path, nanos sent, nanos now);

/* When the oldest packet left that is later than all acknowledged, or NEVER. */
nanos path_unacknowledged_since(const struct path *path);

/* Whether this end's traffic fills the path, so that its queue may be our own. */
static inline bool path_is_loaded(const struct path *path, nanos now)
{
    return bbr_load(path->bbr, now) != BBR_LOAD_LIGHT || path->breaker.state != BREAKER_FREE;
}

/* The size of the IP and UDP headers. */
size_t path_ip_overhead(const struct path *path);

/* How long the peer may leave us unanswered before the path counts as silent. */
nanos path_silence_timeout(const struct path *path);

#endif

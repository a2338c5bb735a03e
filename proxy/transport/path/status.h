/* What the transport knows of a session's paths, as plain data. Times are steady. */
#ifndef MARKTUN_PATH_STATUS_H
#define MARKTUN_PATH_STATUS_H

#include "common/route.h"
#include "proxy/transport/path/counters.h"

/* A pair is one of a client's uplinks with one of its server's addresses. Its number is
 * uplink * PEERS_MAX + peer, and a set of them has a bit for each. */
enum { PEERS_MAX = 8, UPLINKS_MAX = 8, PAIRS_MAX = PEERS_MAX * UPLINKS_MAX };

/* What congestion control knows of this end's traffic on a path, in the last second or two. */
struct path_load {
    bool fills;           /* it sends all that the path takes, so a queue may be its own */
    bool overflows;       /* and it loses packets when that queue is full, or to a policer */
    bool tests_rate;      /* or it suspects so, and slows down to find out */
    bool falls_short;     /* datagrams have lately arrived more slowly than they left */
    nanos governed_since; /* datagrams overloaded the path, and are slowed down since; or 0 */
    bool peer_fills;      /* the peer's ACKs say that its traffic fills the other direction */
};

struct path_status {
    unsigned slot;
    uint32_t flow;
    bool active; /* it carries the applications' traffic */
    bool proven; /* the peer is known to be at `route` */
    bool up;     /* an ACK has come, and none is long overdue */
    bool silent; /* the peer has stopped acknowledging */
    bool ecn;
    int pair; /* a client's; -1 if its address or uplink is no longer listed */
    struct route route;
    nanos route_since;

    nanos last_heard;       /* any data packet */
    nanos heard_on_route;   /* at a server: the same, but not a port probe */
    nanos last_acked;       /* when an ACK last named a higher number; 0 before the first */
    nanos acked_sent;       /* when that packet left */
    nanos unanswered_since; /* when the first later packet left that needs an ACK, or NEVER */

    nanos rtt, rtt_variation; /* RFC 9002's estimate */
    nanos rtt_floor;          /* the RTT without a queue */
    nanos ack_timeout;        /* an ACK that takes longer is overdue */
    nanos silence_timeout;    /* and after this long the path is silent */

    struct path_counters counters;

    /* This end's packet numbers: one past the last sent, the highest acknowledged, and the last
     * whose fate is final. */
    uint64_t sent_end, acked_end, settled_end;
    uint64_t
        own_missing; /* the peer's packets that this end lacks, of `counters.packets_expected` */
};

/* What the two ends have agreed on. Zeros without a session. */
struct path_terms {
    unsigned paths;
    uint32_t probe_rate; /* packets a second */
    bool keeps_ports;    /* either end has `steer = no` */
    bool traces;         /* the client traces */
    bool reports;        /* the peer can read path reports */
    bool keys_confirmed; /* the peer has used the keys, and so can answer probes */
};

/* What an end tells its peer about itself, for one path. A HOST_REPORT frame has the first five as
 * varints, and is sent a few times whether it is lost or not. One with fewer than three is ignored,
 * and so are further bytes. The first two count over the path's life, and the rest hold for 5 s.
 *
 * A stall counts once for every 100 ms that it began, or just once in 0.2.0. The cause is 0
 * unknown, 1 own load, 2 packet size, 3 host or 4 path. The flags are 1 if its load fills the path,
 * 2 if that may overload it, 4 if it does, and 8 if its host refused packets. */
struct host_report {
    uint64_t drops;        /* of the peer's packets, by this host */
    uint64_t stalls;       /* times that this end was not run for a while */
    uint64_t cause;        /* of the present loss of its own packets */
    uint64_t flags;        /* what can explain the loss or delay of its own packets */
    uint64_t shared_flags; /* and of either direction, by the load of its other paths */
    bool has_flags;        /* on arrival: those two were there. 0.2.0 sends neither. */
};

#endif

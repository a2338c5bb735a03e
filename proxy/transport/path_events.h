/* What happened on a tunnel's paths. The transport only reports it; whoever listens judges it, and
 * answers with path_commands.h. */
#ifndef MARKTUN_TRANSPORT_PATH_EVENTS_H
#define MARKTUN_TRANSPORT_PATH_EVENTS_H

#include "proxy/transport/path/status.h"

/* Packets are too many for an event each. So a path's counters are offered whenever a packet is the
 * first of an interval. Intervals begin at multiples of this. */
#define PATH_INTERVAL (250 * MILLISECOND)

/* An ACK after this long without one is announced before it is taken. */
#define PATH_RESUMING_AFTER SECOND

enum move_reason { MOVE_SILENCE, MOVE_LOSS, MOVE_DELAY, MOVE_PARKED, MOVE_PEER };

enum path_event_type {
    /* Of the whole tunnel */
    PATH_EVENT_SESSION_STARTED, /* its first path has been opened */
    PATH_EVENT_SESSION_ENDED,   /* its paths have been closed */
    PATH_EVENT_FINAL_COUNTERS,  /* the peer has said what became of the last session's last packets
                                 */
    PATH_EVENT_SHUT_DOWN,       /* there will be no further session */
    PATH_EVENT_PEER_SHUT_DOWN,  /* on purpose; the session ends next */
    PATH_EVENT_PAIRS_CHANGED,   /* a client has other addresses or uplinks */
    PATH_EVENT_SECOND,          /* another has passed */
    PATH_EVENT_HOST_STALLED,    /* this process was not run for a while */
    PATH_EVENT_PATH_REPORT,     /* the peer's, from tunnel_send_path_report */

    /* Of the path in `slot` */
    PATH_EVENT_OPENED,
    PATH_EVENT_REROUTED, /* it has another five-tuple */
    PATH_EVENT_CLOSED,   /* its status can still be read */
    PATH_EVENT_MOVED,    /* the traffic has moved to it */
    PATH_EVENT_INTERVAL, /* the next packet that it counts is the first of an interval */
    PATH_EVENT_ARRIVAL,  /* a packet is out of order, or an interval's first; it is not yet counted
                          */
    PATH_EVENT_DROPPED,  /* this host dropped packets of the peer's */
    PATH_EVENT_LOST,     /* one of this end's is lost for good */
    PATH_EVENT_RESUMING, /* see PATH_RESUMING_AFTER */
    PATH_EVENT_ACKED,    /* an ACK named a higher number */
    PATH_EVENT_OVERDUE,  /* it carries the traffic, one of several, and an ACK is overdue */
    PATH_EVENT_SILENT,
    PATH_EVENT_ONE_WAY, /* a double-marked packet's delay is known */
    PATH_EVENT_HOST_REPORT,
    PATH_EVENT_HOP, /* an ICMP error for its trace probe, or with TTL 0 for a data packet */
    PATH_EVENT_TRACE_REACHED, /* the peer did */
    PATH_EVENT_PORT_ANSWERED, /* the server answered its probe from another port */
};

struct lost_packet {
    uint64_t number;
    size_t size;
    nanos sent, next_sent; /* when it left, and the packet after it */
};

/* Of the path that carried the traffic when its session ended in silence. */
struct final_counters {
    uint64_t lost_outward, lost_inward; /* in that silence */
    uint64_t peer_expected;             /* one past the last that the peer had, from the first */
};

/* It and what it points to last for the call only. */
struct path_event {
    enum path_event_type type;
    unsigned slot;
    nanos time; /* steady */
    union {
        struct final_counters final_counters;
        struct {
            const uint8_t *bytes; /* hostile */
            size_t size;
        } path_report;
        struct {
            unsigned from;
            enum move_reason reason;
        } moved;
        struct {
            uint64_t missing; /* numbers that it skips */
            bool late;        /* it fills an earlier gap */
        } arrival;
        nanos stalled_since; /* at the latest */
        bool shutting_down;  /* for PATH_EVENT_CLOSED */
        uint64_t dropped;    /* packets */
        struct lost_packet lost;
        struct {
            bool answer; /* else it is only for a port probe, and says nothing of the path's port */
            nanos rtt;   /* 0 if it gives no sample */
            nanos held;  /* by the peer, which `rtt` leaves out */
        } ack;           /* for PATH_EVENT_RESUMING, only `answer` */
        struct {
            enum direction direction;
            nanos delay; /* with the clocks' offset */
        } one_way;
        struct host_report host_report; /* hostile */
        struct {
            unsigned ttl;
            const struct expiry *expiry; /* NULL for PATH_EVENT_TRACE_REACHED */
        } hop;
        struct {
            const struct route *route;
            uint64_t token; /* for tunnel_adopt_port */
        } port;
    };
};

/* It may read the tunnel, and give the commands that only ask for packets. */
typedef void path_listener(void *context, const struct path_event *event);

struct tunnel;

/* There is one listener, or none with NULL. Set it before the first session. */
void tunnel_listen(struct tunnel *tunnel, path_listener *listener, void *context);

/* One more, which hears each event afterwards and gives no commands. Set it at any time. */
void tunnel_follow(struct tunnel *tunnel, path_listener *follower, void *context);

#endif

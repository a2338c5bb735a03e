/* A UDP socket that sends and receives in batches, for the tunnel and for applications alike.
 * Every address that it gives or takes is unmapped. */
#ifndef MARKTUN_IO_UDP_SOCKET_H
#define MARKTUN_IO_UDP_SOCKET_H

#include "common/route.h"
#include "proxy/io/loop.h"

/* The batches that all the sockets of a loop share. Zeroed, it is ready. */
struct udp_buffers {
    struct udp_inbox *inbox;
    struct udp_outbox *outbox;
    uint64_t handed_over; /* to applications, in bytes as their socket buffers count them */
    nanos next_yield;     /* to them, of the processor; on the steady clock */
    size_t tunnel_buffer; /* bytes of packets that a tunnel's socket holds; 0 until there is one */
};

void udp_buffers_clear(struct udp_buffers *buffers);

enum udp_use {
    UDP_TUNNEL,      /* never fragments, reads ECN and timestamps, and waits when it is full */
    UDP_LISTENER,    /* applications send to it */
    UDP_TRANSPARENT, /* likewise, at other hosts' addresses, which its routes have as `local` */
    UDP_TARGET,      /* connected to a service */
};

/* None may close the socket. */
struct udp_handlers {
    void (*receive)(void *context, const struct arrival *arrival);
    /* The host would not send these, with this errno. `owner` is their parcels'. */
    void (*refused)(void *context, void *owner, size_t packets, int error);
    /* Optional: the receive buffer overflowed by this many. */
    void (*overflowed)(void *context, uint32_t packets);
    /* Optional: an ICMP error came. */
    void (*unreachable)(void *context, int error);
    /* Optional, for UDP_TUNNEL. */
    void (*expired)(void *context, const struct expiry *expiry);
    /* UDP_TUNNEL: it takes packets again. */
    void (*drained)(void *context);
};

/* Set the first four fields, and zero the rest, before udp_socket_start. */
struct udp_socket {
    enum udp_use use;
    struct udp_buffers *buffers;
    const struct udp_handlers *handlers;
    void *context;

    struct watch *watch;
    bool by_clock; /* while it is busy, `gather` reads it in place of `watch` */
    bool paused;
    struct task gather;
    uint16_t port;
    struct route own; /* what arrivals' routes start from; the user's to set */
    bool learns_local_address;
    bool spacing;       /* it reads one message at a time, so as not to swamp an application */
    bool merged;        /* its last batch held large messages */
    nanos clock_offset; /* wall less steady time, when it was last read */
    size_t capacity;    /* of its receive buffer, in bytes as the kernel counts them */
    bool was_full;      /* at least half, when it was last looked at */
    uint32_t drops,
        drops_when_full; /* the kernel's count: as last seen, and when it was last full */
    uint32_t overflows;  /* the drops that a full buffer explains */
    nanos last_arrival;
    size_t segment_max; /* larger packets are sent singly, without UDP_SEGMENT */
    nanos segment_retry;
    struct udp_outbox *backlog;
};

/* Takes a bound or connected descriptor. False, with it closed and errno set, on failure. */
bool udp_socket_start(struct udp_socket *udp, struct loop *loop, int descriptor);

/* For a socket that leaves its source address to the host. While this is on, each arrival sets
 * `own.local` to the address that it came to, at some cost. */
void udp_learn_local_address(struct udp_socket *udp, bool on);

/* Harmless on a socket that was not started. */
void udp_socket_close(struct udp_socket *udp);

/* While it is paused, what arrives waits in the socket. */
void udp_socket_pause(struct udp_socket *udp, bool paused);

struct udp_parcel {
    size_t size;
    const struct route *route; /* NULL on a connected socket */
    uint8_t traffic_class;
    uint8_t ttl;   /* 0: the usual; else it must be `alone` */
    bool alone;    /* never merged with its neighbours */
    uint32_t mark; /* for the firewall, on a UDP_TRANSPARENT socket; 0: the socket's */
    void *owner;
};

/* Room for one datagram of up to `size` bytes, which is at most DATAGRAM_SIZE_MAX. NULL while the
 * socket is full, and then `drained` follows; or if out of memory. */
uint8_t *udp_reserve(struct udp_socket *udp, size_t size);

/* Queues what was written to that room. */
void udp_commit(struct udp_socket *udp, const struct udp_parcel *parcel);

/* Queues a copy. False where udp_reserve gives NULL. */
bool udp_queue(struct udp_socket *udp, const uint8_t *bytes, const struct udp_parcel *parcel);

/* Sends what is queued. What a `receive` handler queues needs no call. */
void udp_flush(struct udp_buffers *buffers);

/* The owner is going: its packets that wait for room stay, and become nobody's. */
void udp_disown(struct udp_socket *udp, const void *owner);

/* Between the socket's own files. */

/* Any ICMP error that quotes the socket's port, whoever sent it, makes the next call fail once. So
 * a failure is the call's own only if it repeats. Even if errors came in every other gap between
 * two tries, which are a microsecond apart, one call in 16 million would be misjudged. */
enum { UDP_TRIES_MAX = 24 };

enum { UDP_BUFFER_OVERHEAD = 832 }; /* about what the kernel charges for holding a datagram */

enum udp_next_read { UDP_READ_WHEN_READY, UDP_READ_SHORTLY, UDP_READ_NEXT_TURN };
enum udp_next_read udp_receive_ready(struct udp_socket *udp);
void udp_watch(struct udp_socket *udp);
void udp_send_ready(struct udp_socket *udp);
void udp_send_close(struct udp_socket *udp);
void udp_collect_errors(struct udp_socket *udp);
void udp_note_unreachable(struct udp_socket *udp, int error);

#endif

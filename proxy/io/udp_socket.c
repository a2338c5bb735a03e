#include "proxy/io/udp_socket.h"

#include <netinet/udp.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"
#include "proxy/io/sockets.h"

enum {
    /* Modest, so that behind a slow interface the socket fills before the host's queue drops. */
    SEND_BUFFER_SIZE = 1024 * 1024,
    TUNNEL_BUFFER_SIZE = 8 * 1024 * 1024,
    TUNNEL_BUFFER_SMALL = 2 * 1024 * 1024, /* below it, the log says what to raise */
};

enum { FLOWINFO_SEND = 33 }; /* IPV6_FLOWINFO_SEND, which the C libraries' headers lack */

#define GATHER_TIME (200 * MICROSECOND)

void udp_buffers_clear(struct udp_buffers *buffers)
{
    free(buffers->inbox);
    free(buffers->outbox);
    *buffers = (struct udp_buffers){0};
}

/* Without CAP_NET_ADMIN, the kernel cuts these to net.core.rmem_max and wmem_max. */
static void enlarge_buffers(int descriptor, enum udp_use use)
{
    static const size_t receive_sizes[] = {[UDP_TUNNEL] = TUNNEL_BUFFER_SIZE,
                                           [UDP_LISTENER] = 4 * MIB,
                                           [UDP_TRANSPARENT] = 4 * MIB,
                                           [UDP_TARGET] = 2 * MIB};
    int size = (int)receive_sizes[use];
    if (!socket_set(descriptor, SOL_SOCKET, SO_RCVBUFFORCE, size))
        socket_set(descriptor, SOL_SOCKET, SO_RCVBUF, size);
    if (!socket_set(descriptor, SOL_SOCKET, SO_SNDBUFFORCE, SEND_BUFFER_SIZE))
        socket_set(descriptor, SOL_SOCKET, SO_SNDBUF, SEND_BUFFER_SIZE);
}

static size_t capacity_of(int descriptor)
{
    int size = 0;
    socklen_t length = sizeof size;
    getsockopt(descriptor, SOL_SOCKET, SO_RCVBUF, &size, &length);
    return (size_t)size;
}

static void note_tunnel_buffer(struct udp_buffers *buffers, size_t capacity)
{
    /* The kernel doubles what it grants, for its own overhead. The limit may be raised while older
     * sockets live on, so the least counts. */
    if (!capacity || (buffers->tunnel_buffer && buffers->tunnel_buffer <= capacity / 2))
        return;
    buffers->tunnel_buffer = capacity / 2;
    if (buffers->tunnel_buffer < TUNNEL_BUFFER_SMALL)
        log_message(LOG_WARNING,
                    "a tunnel's socket may buffer only %zu KiB, which slows fast streams and can "
                    "drop bursts of datagrams; raise it with: sysctl -w net.core.rmem_max=%d",
                    buffers->tunnel_buffer / KIB, TUNNEL_BUFFER_SIZE);
}

/* An IPv6 socket needs the IPv4 options too, for its IPv4 peers. An IPv4 socket refuses the IPv6
 * ones, which does no harm. */
static void set_tunnel_options(int descriptor)
{
    socket_set(descriptor, SOL_SOCKET, SO_TIMESTAMPNS, 1);
    socket_set(descriptor, IPPROTO_IP, IP_RECVTOS, 1);
    socket_set(descriptor, IPPROTO_IPV6, IPV6_RECVTCLASS, 1);
    /* The transport finds the MTU by probing, so a forged ICMP message must not lower it. */
    socket_set(descriptor, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE);
    socket_set(descriptor, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE);
    socket_set(descriptor, IPPROTO_IPV6, IPV6_DONTFRAG, 1);
    /* ICMP errors then give the flow label that the kernel chose. */
    socket_set(descriptor, IPPROTO_IPV6, FLOWINFO_SEND, 1);
}

/* Else the kernel hides a drop in the host's own queue, which would read as loss on the path, and
 * the ICMP errors that it thinks may pass, such as that of a host that is down. */
static void ask_for_all_errors(int descriptor)
{
    socket_set(descriptor, IPPROTO_IP, IP_RECVERR, 1);
    socket_set(descriptor, IPPROTO_IPV6, IPV6_RECVERR, 1);
}

static bool is_wildcard(const struct address *address)
{
    if (address->any.sa_family == AF_INET)
        return address->v4.sin_addr.s_addr == INADDR_ANY;
    return IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr);
}

void udp_note_unreachable(struct udp_socket *udp, int error)
{
    if (error && udp->handlers->unreachable)
        udp->handlers->unreachable(udp->context, error);
}

void udp_watch(struct udp_socket *udp)
{
    watch_set(udp->watch, (udp->by_clock ? 0 : UV_READABLE) | (udp->backlog ? UV_WRITABLE : 0));
}

static void receive(struct udp_socket *udp)
{
    if (udp->paused) {
        udp->by_clock = true;
        udp_watch(udp);
        return;
    }
    enum udp_next_read next = udp_receive_ready(udp);
    udp->by_clock = next != UDP_READ_WHEN_READY;
    udp_watch(udp);
    if (next == UDP_READ_NEXT_TURN)
        task_wake(&udp->gather);
    else if (next == UDP_READ_SHORTLY)
        task_wake_by(&udp->gather, clock_steady() + GATHER_TIME);
}

static void on_gathered(struct task *task)
{
    receive(CONTAINER_OF(task, struct udp_socket, gather));
}

void udp_socket_pause(struct udp_socket *udp, bool paused)
{
    udp->paused = paused;
    if (!paused && udp->by_clock)
        task_wake(&udp->gather);
}

static void on_ready(void *context, int events)
{
    struct udp_socket *udp = context;
    /* An error hides the other events, and a stream of errors must not starve them. */
    if (events & WATCH_ERROR)
        udp_collect_errors(udp);
    if (events & (UV_WRITABLE | WATCH_ERROR))
        udp_send_ready(udp);
    if (events & (UV_READABLE | WATCH_ERROR))
        receive(udp);
}

bool udp_socket_start(struct udp_socket *udp, struct loop *loop, int descriptor)
{
    enlarge_buffers(descriptor, udp->use);
    udp->capacity = capacity_of(descriptor);
    socket_set(descriptor, SOL_SOCKET, SO_RXQ_OVFL, 1);
    socket_set(descriptor, SOL_UDP, UDP_GRO, 1);
    if (udp->use == UDP_TUNNEL) {
        set_tunnel_options(descriptor);
        note_tunnel_buffer(udp->buffers, udp->capacity);
    }
    if (udp->use == UDP_TUNNEL || udp->use == UDP_TARGET)
        ask_for_all_errors(descriptor);
    if (udp->use == UDP_TRANSPARENT) {
        socket_set(descriptor, IPPROTO_IP, IP_RECVORIGDSTADDR, 1);
        socket_set(descriptor, IPPROTO_IPV6, IPV6_RECVORIGDSTADDR, 1);
    }

    /* A client's socket is not bound yet, and leaves its source address to the routing table. */
    struct address local = socket_local_address(descriptor);
    udp->port = address_port(&local);
    if (udp->use == UDP_TUNNEL && !is_wildcard(&local))
        udp->own.local = local;
    if (udp->port && is_wildcard(&local)) {
        socket_set(descriptor, IPPROTO_IP, IP_PKTINFO, 1);
        socket_set(descriptor, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    }

    /* A kernel that lacks the option would ignore it in a message, and send one huge datagram. */
    udp->segment_max = socket_set(descriptor, SOL_UDP, UDP_SEGMENT, 0) ? SIZE_MAX : 0;
    udp->segment_retry = NEVER;
    task_init(&udp->gather, loop, on_gathered);
    udp->watch = watch_open(loop, descriptor, UV_READABLE, on_ready, udp);
    return udp->watch != NULL;
}

void udp_learn_local_address(struct udp_socket *udp, bool on)
{
    udp->learns_local_address = on;
    udp->port = address_port(&udp->own.local);
    if (udp->own.remote.any.sa_family == AF_INET)
        socket_set(udp->watch->descriptor, IPPROTO_IP, IP_PKTINFO, on);
    else
        socket_set(udp->watch->descriptor, IPPROTO_IPV6, IPV6_RECVPKTINFO, on);
}

void udp_socket_close(struct udp_socket *udp)
{
    if (!udp->watch)
        return;
    task_cancel(&udp->gather);
    udp_send_close(udp);
    watch_close(udp->watch);
    udp->watch = NULL;
}

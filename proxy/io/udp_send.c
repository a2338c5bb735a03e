#include "proxy/io/udp_socket.h"

#include <errno.h>
#include <netinet/udp.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"

enum {
    OUTBOX_SIZE = 128 * 1024,
    BURST_COUNT = 64,
    MESSAGES_PER_CALL = 64,
    /* What every kernel with UDP_SEGMENT takes at once, and a device then takes without splitting
     * it in software. */
    BURST_PACKETS_MAX = 64,
    BURST_SIZE_MAX = 65400,
    CONTROL_SIZE = 96, /* a TTL takes the place of a segment size, and a mark that of a class */
};

/* How long UDP_SEGMENT stays off after a route refused it. */
#define SEGMENT_RETRY_AFTER (60 * SECOND)

/* Packets that can leave as one message: all of one size, except that the last may be shorter. */
struct burst {
    uint8_t *bytes;
    size_t size, segment, packets;
    struct route route;
    uint8_t traffic_class, ttl;
    uint32_t mark;
    bool closed;
    void *owner;
};

struct udp_outbox {
    struct udp_socket *udp; /* whose packets it holds; NULL when it is empty */
    size_t used;
    size_t first, count; /* of the bursts: those before `first` are gone */
    struct burst bursts[BURST_COUNT];
    uint8_t bytes[OUTBOX_SIZE];
};

struct message_parts {
    struct iovec vector;
    size_t packets;
    alignas(struct cmsghdr) uint8_t control[CONTROL_SIZE];
};

/* The arguments of one sendmmsg. */
struct call {
    unsigned count;
    struct mmsghdr messages[MESSAGES_PER_CALL];
    struct message_parts parts[MESSAGES_PER_CALL];
};

static void add_control(struct msghdr *message, int level, int type, const void *value, size_t size)
{
    uint8_t *at = (uint8_t *)message->msg_control + message->msg_controllen;
    struct cmsghdr header = {.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memset(at, 0, CMSG_SPACE(size));
    memcpy(at, &header, sizeof header);
    memcpy(at + CMSG_LEN(0), value, size);
    message->msg_controllen += CMSG_SPACE(size);
}

/* On an IPv6 socket, an IPv4 destination takes the IPv4 path and its options. */
static void add_route(struct msghdr *message, struct burst *burst, const struct route *own)
{
    struct address *remote = &burst->route.remote;
    const struct address *local = &burst->route.local;
    if (remote->any.sa_family == AF_UNSPEC)
        return;
    message->msg_name = remote;
    message->msg_namelen = address_length(remote);

    bool v4 = remote->any.sa_family == AF_INET;
    int traffic_class = burst->traffic_class;
    if (traffic_class)
        add_control(message, v4 ? IPPROTO_IP : IPPROTO_IPV6, v4 ? IP_TOS : IPV6_TCLASS,
                    &traffic_class, sizeof traffic_class);
    int ttl = burst->ttl;
    if (ttl)
        add_control(message, v4 ? IPPROTO_IP : IPPROTO_IPV6, v4 ? IP_TTL : IPV6_HOPLIMIT, &ttl,
                    sizeof ttl);
    /* A bound socket has its source. A client leaves it to the routing table, so that it can roam.
     */
    if (own->local.any.sa_family != AF_UNSPEC || own->socket ||
        local->any.sa_family != remote->any.sa_family)
        return;
    if (v4) {
        struct in_pktinfo source = {.ipi_spec_dst = local->v4.sin_addr};
        add_control(message, IPPROTO_IP, IP_PKTINFO, &source, sizeof source);
    } else {
        struct in6_pktinfo source = {local->v6.sin6_addr, local->v6.sin6_scope_id};
        add_control(message, IPPROTO_IPV6, IPV6_PKTINFO, &source, sizeof source);
    }
}

static void add_message(struct call *call, const struct udp_socket *udp, struct burst *burst,
                        size_t offset, size_t packets)
{
    struct message_parts *parts = &call->parts[call->count];
    struct msghdr *message = &call->messages[call->count++].msg_hdr;
    parts->vector =
        (struct iovec){burst->bytes + offset, MIN(burst->size - offset, packets * burst->segment)};
    parts->packets = packets;
    *message =
        (struct msghdr){.msg_iov = &parts->vector, .msg_iovlen = 1, .msg_control = parts->control};
    add_route(message, burst, &udp->own);
    if (burst->mark)
        add_control(message, SOL_SOCKET, SO_MARK, &burst->mark, sizeof burst->mark);
    if (packets > 1) {
        uint16_t segment = (uint16_t)burst->segment;
        add_control(message, SOL_UDP, UDP_SEGMENT, &segment, sizeof segment);
    }
}

static void build_call(struct call *call, struct udp_outbox *outbox)
{
    call->count = 0;
    for (size_t i = outbox->first; i < outbox->count; i++) {
        struct burst *burst = &outbox->bursts[i];
        size_t step = burst->segment <= outbox->udp->segment_max ? burst->packets : 1;
        for (size_t done = 0; done < burst->packets; done += step) {
            if (call->count == MESSAGES_PER_CALL)
                return;
            add_message(call, outbox->udp, burst, done * burst->segment, step);
        }
    }
}

static void remove_message(struct udp_outbox *outbox, const struct message_parts *parts)
{
    struct burst *burst = &outbox->bursts[outbox->first];
    burst->bytes += parts->vector.iov_len;
    burst->size -= parts->vector.iov_len;
    burst->packets -= parts->packets;
    if (burst->packets == 0)
        outbox->first++;
}

/* A send also fails, once, to report an ICMP error about some earlier packet. */
static bool may_be_earlier_error(int error)
{
    return error != EAGAIN && error != ENOBUFS && error != ENOMEM && error != EPERM &&
           error != EINVAL && error != EIO;
}

/* The first message failed: send its packets another way, or give them up. */
static void handle_failure(struct udp_outbox *outbox, const struct message_parts *parts, int error)
{
    struct udp_socket *udp = outbox->udp;
    const struct burst *burst = &outbox->bursts[outbox->first];
    if (parts->packets > 1 && (error == EIO || error == EINVAL || error == EMSGSIZE)) {
        /* EIO is a route that cannot segment. The others may only object to this size. */
        udp->segment_max = error == EIO ? 0 : burst->segment - 1;
        udp->segment_retry = clock_steady() + SEGMENT_RETRY_AFTER;
        return;
    }
    udp->handlers->refused(udp->context, burst->owner, parts->packets, error);
    remove_message(outbox, parts);
}

static int make_call(struct udp_socket *udp, struct call *call)
{
    int sent = sendmmsg(udp->watch->descriptor, call->messages, call->count, 0);
    if (sent >= 0 || !may_be_earlier_error(errno))
        return sent;
    int error = errno;
    for (int tries = 1; sent < 0 && may_be_earlier_error(errno) && tries < UDP_TRIES_MAX; tries++)
        sent = sendmmsg(udp->watch->descriptor, call->messages, call->count, 0);
    if (sent >= 0)
        udp_note_unreachable(udp, error);
    return sent;
}

/* False if a tunnel's socket is full; the rest is then still in the outbox. */
static bool send_runs(struct udp_outbox *outbox)
{
    struct udp_socket *udp = outbox->udp;
    if (udp->segment_retry != NEVER && clock_steady() >= udp->segment_retry) {
        udp->segment_max = SIZE_MAX;
        udp->segment_retry = NEVER;
    }
    struct call call;
    for (build_call(&call, outbox); call.count > 0; build_call(&call, outbox)) {
        int sent = make_call(udp, &call);
        if (sent < 0 && errno == EAGAIN && udp->use == UDP_TUNNEL)
            return false;
        if (sent < 0)
            handle_failure(outbox, &call.parts[0], errno);
        for (int i = 0; i < sent; i++)
            remove_message(outbox, &call.parts[i]);
    }
    return true;
}

static void empty_outbox(struct udp_outbox *outbox)
{
    outbox->udp = NULL;
    outbox->used = outbox->first = outbox->count = 0;
}

void udp_flush(struct udp_buffers *buffers)
{
    struct udp_outbox *outbox = buffers->outbox;
    if (!outbox || !outbox->udp)
        return;
    if (send_runs(outbox)) {
        empty_outbox(outbox);
        return;
    }
    /* These packets are numbered, so dropping them would read as loss. The full socket keeps the
     * whole outbox, and the others get a new one. */
    outbox->udp->backlog = outbox;
    buffers->outbox = NULL;
    udp_watch(outbox->udp);
}

void udp_send_ready(struct udp_socket *udp)
{
    struct udp_outbox *outbox = udp->backlog;
    if (!outbox || !send_runs(outbox))
        return;
    udp->backlog = NULL;
    if (udp->buffers->outbox) {
        free(outbox);
    } else {
        empty_outbox(outbox);
        udp->buffers->outbox = outbox;
    }
    udp_watch(udp);
    udp->handlers->drained(udp->context);
}

void udp_send_close(struct udp_socket *udp)
{
    if (udp->buffers->outbox && udp->buffers->outbox->udp == udp)
        udp_flush(udp->buffers);
    free(udp->backlog);
    udp->backlog = NULL;
}

void udp_disown(struct udp_socket *udp, const void *owner)
{
    udp_flush(udp->buffers);
    for (size_t i = 0; udp->backlog && i < udp->backlog->count; i++)
        if (udp->backlog->bursts[i].owner == owner)
            udp->backlog->bursts[i].owner = NULL;
}

uint8_t *udp_reserve(struct udp_socket *udp, size_t size)
{
    struct udp_buffers *buffers = udp->buffers;
    struct udp_outbox *outbox = buffers->outbox;
    if (outbox &&
        (outbox->udp != udp || outbox->count == BURST_COUNT || outbox->used + size > OUTBOX_SIZE))
        udp_flush(buffers);
    if (udp->backlog)
        return NULL;
    if (!buffers->outbox) {
        buffers->outbox = malloc(sizeof *buffers->outbox);
        if (!buffers->outbox)
            return NULL;
        empty_outbox(buffers->outbox);
    }
    return buffers->outbox->bytes + buffers->outbox->used;
}

static bool can_extend(const struct burst *burst, const struct udp_parcel *parcel)
{
    if (burst->closed || parcel->alone || parcel->size == 0 || parcel->size > burst->segment ||
        parcel->owner != burst->owner || parcel->traffic_class != burst->traffic_class ||
        parcel->mark != burst->mark)
        return false;
    return !parcel->route || (address_equal(&parcel->route->remote, &burst->route.remote) &&
                              address_equal(&parcel->route->local, &burst->route.local));
}

void udp_commit(struct udp_socket *udp, const struct udp_parcel *parcel)
{
    struct udp_outbox *outbox = udp->buffers->outbox;
    if (outbox->count == 0 || !can_extend(&outbox->bursts[outbox->count - 1], parcel)) {
        outbox->bursts[outbox->count++] = (struct burst){.bytes = outbox->bytes + outbox->used,
                                                         .segment = parcel->size,
                                                         .traffic_class = parcel->traffic_class,
                                                         .ttl = parcel->ttl,
                                                         .mark = parcel->mark,
                                                         .owner = parcel->owner};
        if (parcel->route)
            outbox->bursts[outbox->count - 1].route = *parcel->route;
    }
    struct burst *burst = &outbox->bursts[outbox->count - 1];
    burst->size += parcel->size;
    burst->packets++;
    burst->closed = parcel->alone || parcel->size < burst->segment;
    outbox->used += parcel->size;
    outbox->udp = udp;
    if (udp->use != UDP_TUNNEL)
        udp->buffers->handed_over += parcel->size + UDP_BUFFER_OVERHEAD;
    /* A full burst leaves at once, so that the peer works on it while the next is made. */
    if (burst->packets == BURST_PACKETS_MAX || burst->size + burst->segment > BURST_SIZE_MAX)
        udp_flush(udp->buffers);
}

bool udp_queue(struct udp_socket *udp, const uint8_t *bytes, const struct udp_parcel *parcel)
{
    uint8_t *room = udp_reserve(udp, parcel->size);
    if (!room)
        return false;
    if (parcel->size)
        memcpy(room, bytes, parcel->size);
    udp_commit(udp, parcel);
    return true;
}

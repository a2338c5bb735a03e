#include "proxy/io/udp_socket.h"

#include <errno.h>
#include <netinet/udp.h>
#include <sched.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"

enum {
    SLOT_COUNT = 32,
    /* With large messages, fewer slots keep the batch in the cache and the rest untouched. */
    SLOT_COUNT_MERGED = 2,
    MERGED_SIZE = 8 * 1024,
    /* Not a power of two, or the starts of all slots would compete for the same cache lines. */
    SLOT_SIZE = 65536 + 1600,
    CONTROL_SIZE = 256,
    /* What one socket may take before every other has had its turn. */
    MESSAGES_PER_TURN = 128,
    BYTES_PER_TURN = 512 * 1024,
    GATHER_MESSAGES = 4,
    HANDOVER_MAX = 64 * 1024, /* a third of the usual receive buffer */
    YIELD_SHARE = 4,          /* long yields take at most one part in this many of the time */
};

/* Places in the answer to SO_MEMINFO, from linux/sock_diag.h. */
enum { MEMINFO_HELD = 0, MEMINFO_CAPACITY = 1, MEMINFO_DROPS = 8, MEMINFO_COUNT };

/* If the wall clock has moved further than this against the steady one, it was set, and old
 * timestamps mean nothing. Otherwise they hold however long this process was held up. */
#define STEP_MIN (100 * MILLISECOND)

#define SPACING_AGE_MAX (10 * MILLISECOND)
#define READING_TIME_MAX MILLISECOND

struct slot {
    struct iovec vector;
    struct address remote;
    alignas(struct cmsghdr) uint8_t control[CONTROL_SIZE];
};

struct udp_inbox {
    struct mmsghdr messages[SLOT_COUNT];
    struct slot slots[SLOT_COUNT];
    uint8_t bytes[SLOT_COUNT][SLOT_SIZE];
};

/* What the kernel says about a message. */
struct envelope {
    struct route route;
    nanos wall;
    int segment;
    int traffic_class;
    uint32_t drops;
};

static void ready_slot(struct udp_inbox *inbox, size_t index)
{
    struct slot *slot = &inbox->slots[index];
    slot->vector = (struct iovec){inbox->bytes[index], SLOT_SIZE};
    slot->remote = (struct address){0};
    inbox->messages[index].msg_hdr = (struct msghdr){.msg_name = &slot->remote,
                                                     .msg_namelen = sizeof slot->remote,
                                                     .msg_iov = &slot->vector,
                                                     .msg_iovlen = 1,
                                                     .msg_control = slot->control,
                                                     .msg_controllen = sizeof slot->control};
}

static struct udp_inbox *get_inbox(struct udp_buffers *buffers)
{
    if (!buffers->inbox) {
        buffers->inbox = malloc(sizeof *buffers->inbox);
        for (size_t i = 0; buffers->inbox && i < SLOT_COUNT; i++)
            ready_slot(buffers->inbox, i);
    }
    return buffers->inbox;
}

static bool read_control(const struct cmsghdr *control, int level, int type, void *out, size_t size)
{
    if (control->cmsg_level != level || control->cmsg_type != type ||
        control->cmsg_len < CMSG_LEN(size))
        return false;
    memcpy(out, CMSG_DATA(control), size);
    return true;
}

/* For a broadcast, IPv4 names an address that can answer. No reply can leave from a group. */
static void read_local_address(const struct cmsghdr *control, uint16_t port, struct address *local)
{
    struct in_pktinfo v4;
    struct in6_pktinfo v6;
    if (read_control(control, IPPROTO_IP, IP_PKTINFO, &v4, sizeof v4) && v4.ipi_spec_dst.s_addr) {
        *local =
            address_from_bytes((const uint8_t *)&v4.ipi_spec_dst, sizeof v4.ipi_spec_dst, port);
    } else if (read_control(control, IPPROTO_IPV6, IPV6_PKTINFO, &v6, sizeof v6) &&
               !IN6_IS_ADDR_V4MAPPED(&v6.ipi6_addr) && !IN6_IS_ADDR_MULTICAST(&v6.ipi6_addr)) {
        *local = address_from_bytes(v6.ipi6_addr.s6_addr, sizeof v6.ipi6_addr, port);
        if (IN6_IS_ADDR_LINKLOCAL(&v6.ipi6_addr))
            local->v6.sin6_scope_id = v6.ipi6_ifindex;
    }
    read_control(control, IPPROTO_IP, IP_ORIGDSTADDR, &local->v4, sizeof local->v4);
    read_control(control, IPPROTO_IPV6, IPV6_ORIGDSTADDR, &local->v6, sizeof local->v6);
}

static void read_envelope(struct udp_socket *udp, struct msghdr *message, struct envelope *out)
{
    *out = (struct envelope){.route = udp->own, .drops = udp->drops};
    out->route.remote = address_unmapped(message->msg_name);
    for (struct cmsghdr *at = CMSG_FIRSTHDR(message); at; at = CMSG_NXTHDR(message, at)) {
        struct timespec time;
        uint8_t tos;
        if (read_control(at, SOL_SOCKET, SCM_TIMESTAMPNS, &time, sizeof time))
            out->wall = time.tv_sec * SECOND + time.tv_nsec;
        if (read_control(at, IPPROTO_IP, IP_TOS, &tos, sizeof tos))
            out->traffic_class = tos;
        read_control(at, IPPROTO_IPV6, IPV6_TCLASS, &out->traffic_class, sizeof out->traffic_class);
        read_control(at, SOL_UDP, UDP_GRO, &out->segment, sizeof out->segment);
        read_control(at, SOL_SOCKET, SO_RXQ_OVFL, &out->drops, sizeof out->drops);
        read_local_address(at, udp->port, &out->route.local);
    }
    if (udp->learns_local_address)
        udp->own.local = out->route.local;
}

/* The kernel stamps with the wall clock only. */
static struct instant arrival_time(struct udp_socket *udp, nanos wall, struct instant now)
{
    nanos age = now.wall - wall;
    if (age < 0 || (age > STEP_MIN && llabs(now.wall - now.steady - udp->clock_offset) > STEP_MIN))
        age = 0;
    else
        udp->clock_offset = now.wall - now.steady;
    udp->last_arrival = MAX(udp->last_arrival, now.steady - age);
    return (struct instant){udp->last_arrival, now.wall - age};
}

static void count_overflows(struct udp_socket *udp, uint32_t drops)
{
    int32_t dropped = (int32_t)(drops - udp->drops);
    int32_t overflowed = MIN(dropped, (int32_t)(udp->drops_when_full - udp->drops));
    if (dropped > 0)
        udp->drops = drops;
    if ((int32_t)(udp->drops_when_full - udp->drops) < 0)
        udp->drops_when_full = udp->drops;
    if (overflowed <= 0)
        return;
    udp->overflows += (uint32_t)overflowed;
    if (udp->handlers->overflowed)
        udp->handlers->overflowed(udp->context, (uint32_t)overflowed);
}

static void deliver(struct udp_socket *udp, struct mmsghdr *message, struct instant now)
{
    struct envelope envelope;
    read_envelope(udp, &message->msg_hdr, &envelope);
    if (envelope.drops != udp->drops)
        count_overflows(udp, envelope.drops);
    if (message->msg_hdr.msg_flags & MSG_TRUNC)
        return;

    struct arrival arrival = {.bytes = message->msg_hdr.msg_iov->iov_base,
                              .ecn = (enum ecn)(envelope.traffic_class & ECN_CE),
                              .route = &envelope.route,
                              .time = arrival_time(udp, envelope.wall, now),
                              .overflows = udp->overflows};
    size_t left = message->msg_len;
    size_t segment = envelope.segment > 0 ? (size_t)envelope.segment : left;
    do {
        arrival.size = MIN(left, segment);
        udp->handlers->receive(udp->context, &arrival);
        arrival.bytes += arrival.size;
        left -= arrival.size;
    } while (left > 0);
}

/* Returns the bytes in the batch. */
static size_t deliver_batch(struct udp_socket *udp, struct udp_inbox *inbox, size_t count)
{
    struct instant now = clock_now();
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++) {
        bytes += inbox->messages[i].msg_len;
        deliver(udp, &inbox->messages[i], now);
        if (i == 0 && udp->use == UDP_TUNNEL)
            loop_note_arrival(udp->watch->loop, udp->last_arrival, false);
        ready_slot(inbox, i);
    }
    udp->merged = bytes > count * MERGED_SIZE;
    return bytes;
}

/* One that waits for this processor would get it only when our time slice ends, and by then its
 * socket has overflowed. A yield that takes long went to other work, so those are kept rare. */
static void let_applications_read(struct udp_buffers *buffers)
{
    udp_flush(buffers);
    nanos before = clock_steady();
    if (before < buffers->next_yield)
        return;
    sched_yield();
    nanos taken = clock_steady() - before;
    if (taken > READING_TIME_MAX)
        buffers->next_yield = before + YIELD_SHARE * MIN(taken, SPACING_AGE_MAX);
}

static size_t read_batch(struct udp_socket *udp, struct udp_inbox *inbox, unsigned wanted)
{
    for (int tries = 0; tries < UDP_TRIES_MAX; tries++) {
        int count = recvmmsg(udp->watch->descriptor, inbox->messages, wanted, 0, NULL);
        if (count >= 0 || errno == EAGAIN || errno == EINTR)
            return (size_t)MAX(count, 0);
        udp_note_unreachable(udp, errno);
    }
    return 0;
}

/* The kernel's count of drops includes packets with a bad checksum, which the path spoilt. So it is
 * believed only for a time in which the socket was full. A drop shows in the first message after
 * it, when the socket may be empty again, so this looks whenever a batch hints at a backlog. */
static void check_fullness(struct udp_socket *udp, const struct udp_inbox *inbox, size_t count,
                           bool drained)
{
    size_t taken = 0;
    for (size_t i = 0; i < count; i++)
        taken += inbox->messages[i].msg_len + UDP_BUFFER_OVERHEAD;
    if (!udp->was_full && drained && taken < udp->capacity / 4)
        return;
    uint32_t memory[MEMINFO_COUNT] = {0};
    socklen_t size = sizeof memory;
    if (getsockopt(udp->watch->descriptor, SOL_SOCKET, SO_MEMINFO, memory, &size) != 0)
        return;
    bool full = memory[MEMINFO_HELD] + taken >= memory[MEMINFO_CAPACITY] / 2;
    if (full || udp->was_full)
        udp->drops_when_full = memory[MEMINFO_DROPS];
    udp->was_full = full;
}

enum udp_next_read udp_receive_ready(struct udp_socket *udp)
{
    struct udp_inbox *inbox = get_inbox(udp->buffers);
    uint64_t handed_before = udp->buffers->handed_over;
    uint64_t yields = 0;
    size_t messages = 0;
    size_t bytes = 0;
    bool drained = !inbox;
    bool space = false;
    while (!drained && !space && messages < MESSAGES_PER_TURN && bytes < BYTES_PER_TURN) {
        unsigned wanted = udp->merged ? SLOT_COUNT_MERGED : SLOT_COUNT;
        wanted = udp->spacing ? 1 : wanted;
        size_t count = read_batch(udp, inbox, wanted);
        drained = count < wanted;
        if (count == 0)
            break;
        check_fullness(udp, inbox, count, drained);
        messages += count;
        bytes += deliver_batch(udp, inbox, count);
        if (udp->buffers->handed_over - handed_before < HANDOVER_MAX * (1 + yields))
            continue;
        /* A backlog handed over at once would overflow an application's socket, so it is spread
         * out, unless that would let it grow old. */
        space = clock_steady() - udp->last_arrival < SPACING_AGE_MAX;
        if (!space)
            let_applications_read(udp->buffers);
        yields++;
    }
    udp_flush(udp->buffers);
    udp->spacing = udp->buffers->handed_over - handed_before >= HANDOVER_MAX / 4;
    if (udp->use == UDP_TUNNEL && !drained)
        loop_note_arrival(udp->watch->loop, udp->last_arrival, true);
    if (udp->use == UDP_TUNNEL)
        return space ? UDP_READ_SHORTLY : UDP_READ_WHEN_READY;
    /* Waking for each datagram of a flood costs more than carrying it, and slows its sender too. So
     * a socket that had several waiting is left to fill for a moment, as a NIC would. */
    if (!drained)
        return UDP_READ_NEXT_TURN;
    return messages >= GATHER_MESSAGES ? UDP_READ_SHORTLY : UDP_READ_WHEN_READY;
}

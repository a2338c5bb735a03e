/* A socket's queue of ICMP errors: see IP_RECVERR in ip(7). */
#include "proxy/io/udp_socket.h"

#include <errno.h>
#include <string.h>

#include "common/bytes.h"
#include "proxy/io/sockets.h"

enum { ERRORS_PER_TURN = 64, QUOTE_MAX = 256, CONTROL_SIZE = 512 };
enum { ORIGIN_ICMP = 2, ORIGIN_ICMP6 = 3, ICMP_TIME_EXCEEDED = 11, ICMP6_TIME_EXCEEDED = 3 };
enum { ICMP_UNREACHABLE = 3, ICMP6_UNREACHABLE = 1 };

/* Bits for the codes of "destination unreachable" that a filter gives (RFC 1812 and RFC 4443). */
enum {
    ICMP_FILTER_CODES = 1 << 2 | 1 << 9 | 1 << 10 | 1 << 13,
    ICMP6_FILTER_CODES = 1 << 1 | 1 << 5 | 1 << 6
};

/* Extensions follow the first 128 bytes of a short datagram, such as a trace probe (RFC 4884). */
enum { EXTENSION_OFFSET = 128, EXTENSION_VERSION = 2, CLASS_MPLS = 1, FLOW_LABEL_MASK = 0xFFFFF };

/* struct sock_extended_err, whose header musl lacks, and the address that follows it. */
struct queued_error {
    uint32_t number;
    uint8_t origin, type, code, pad;
    uint32_t info, data;
    struct address offender;
};

/* False for what says nothing of the route, such as "packet too big". */
static bool classify(const struct queued_error *error, struct expiry *expiry)
{
    bool v6 = error->origin == ORIGIN_ICMP6;
    if (!v6 && error->origin != ORIGIN_ICMP)
        return false;
    if (error->type == (v6 ? ICMP6_TIME_EXCEEDED : ICMP_TIME_EXCEEDED)) {
        expiry->kind = ICMP_TTL_EXCEEDED;
        return error->code == 0;
    }
    bool filtered =
        error->code < 16 && (v6 ? ICMP6_FILTER_CODES : ICMP_FILTER_CODES) >> error->code & 1;
    /* A router that calls the port closed has a filter, since only the host could know. */
    struct address host = expiry->router;
    host.v4.sin_port = expiry->route->remote.v4.sin_port; /* where IPv6 has it too */
    if (error->number == ECONNREFUSED)
        expiry->kind =
            address_equal(&host, &expiry->route->remote) ? ICMP_PORT_CLOSED : ICMP_PROHIBITED;
    else
        expiry->kind = filtered ? ICMP_PROHIBITED : ICMP_NO_ROUTE;
    return error->type == (v6 ? ICMP6_UNREACHABLE : ICMP_UNREACHABLE) && error->number != EMSGSIZE;
}

/* The kernel leaves out the quoted IP and UDP headers. */
static bool has_mpls_extension(const struct expiry *expiry)
{
    size_t at = EXTENSION_OFFSET - (expiry->route->remote.any.sa_family == AF_INET ? 28U : 48U);
    if (at + 4 > expiry->size || expiry->bytes[at] >> 4 != EXTENSION_VERSION)
        return false;
    for (at += 4; at + 4 <= expiry->size; at += MAX(bytes_load16(expiry->bytes + at), 4U)) {
        if (expiry->bytes[at + 2] == CLASS_MPLS)
            return true;
    }
    return false;
}

static bool read_cause(struct msghdr *message, struct expiry *expiry)
{
    for (struct cmsghdr *at = CMSG_FIRSTHDR(message); at; at = CMSG_NXTHDR(message, at)) {
        if ((at->cmsg_level != IPPROTO_IP || at->cmsg_type != IP_RECVERR) &&
            (at->cmsg_level != IPPROTO_IPV6 || at->cmsg_type != IPV6_RECVERR))
            continue;
        struct queued_error error = {0};
        memcpy(&error, CMSG_DATA(at), MIN(at->cmsg_len - CMSG_LEN(0), sizeof error));
        expiry->router = address_unmapped(&error.offender);
        return classify(&error, expiry);
    }
    return false;
}

/* False once the queue is empty. */
static bool take_error(struct udp_socket *udp)
{
    uint8_t quote[QUOTE_MAX];
    union {
        struct cmsghdr header;
        uint8_t bytes[CONTROL_SIZE];
    } control;
    struct address destination = {0};
    struct iovec vector = {quote, sizeof quote};
    struct msghdr message = {.msg_name = &destination,
                             .msg_namelen = sizeof destination,
                             .msg_iov = &vector,
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    ssize_t size = recvmsg(udp->watch->descriptor, &message, MSG_ERRQUEUE);
    if (size < 0)
        return false;
    uint32_t flow_label = 0;
    if (destination.any.sa_family == AF_INET6) {
        flow_label = ntohl(destination.v6.sin6_flowinfo) & FLOW_LABEL_MASK;
        destination.v6.sin6_flowinfo = 0;
    }
    struct route route = udp->own;
    route.remote = address_unmapped(&destination);
    struct expiry expiry = {
        .bytes = quote, .size = (size_t)size, .route = &route, .flow_label = flow_label};
    expiry.labelled = has_mpls_extension(&expiry);
    if (udp->handlers->expired && read_cause(&message, &expiry))
        udp->handlers->expired(udp->context, &expiry);
    return true;
}

void udp_collect_errors(struct udp_socket *udp)
{
    udp_note_unreachable(udp, socket_take_error(udp->watch->descriptor));
    for (int i = 0; i < ERRORS_PER_TURN && udp->use != UDP_LISTENER && take_error(udp); i++)
        continue;
}

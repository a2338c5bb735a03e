/* A socket's queue of ICMP errors: see IP_RECVERR in ip(7). */
#include "proxy/io/udp_socket.h"

#include <errno.h>
#include <string.h>

#include "proxy/io/sockets.h"

enum { ERRORS_PER_TURN = 64, QUOTE_MAX = 64, CONTROL_SIZE = 512 };
enum { ORIGIN_ICMP = 2, ORIGIN_ICMP6 = 3, ICMP_TIME_EXCEEDED = 11, ICMP6_TIME_EXCEEDED = 3 };

/* struct sock_extended_err, whose header musl lacks, and the address that follows it. */
struct queued_error {
    uint32_t number;
    uint8_t origin, type, code, pad;
    uint32_t info, data;
    struct address offender;
};

/* False unless a router says that the TTL ran out, or a host that the port is closed. */
static bool read_cause(struct msghdr *message, struct expiry *expiry)
{
    for (struct cmsghdr *at = CMSG_FIRSTHDR(message); at; at = CMSG_NXTHDR(message, at)) {
        if ((at->cmsg_level != IPPROTO_IP || at->cmsg_type != IP_RECVERR) &&
            (at->cmsg_level != IPPROTO_IPV6 || at->cmsg_type != IPV6_RECVERR))
            continue;
        struct queued_error error = {0};
        memcpy(&error, CMSG_DATA(at), MIN(at->cmsg_len - CMSG_LEN(0), sizeof error));
        expiry->router = address_unmapped(&error.offender);
        expiry->port_closed = error.number == ECONNREFUSED;
        if (expiry->port_closed)
            return true;
        return error.code == 0 &&
               ((error.origin == ORIGIN_ICMP && error.type == ICMP_TIME_EXCEEDED) ||
                (error.origin == ORIGIN_ICMP6 && error.type == ICMP6_TIME_EXCEEDED));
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
    struct route route = udp->own;
    route.remote = address_unmapped(&destination);
    struct expiry expiry = {.bytes = quote, .size = (size_t)size, .route = &route};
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

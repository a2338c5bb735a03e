#include "proxy/io/locality.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include <linux/rtnetlink.h>

#include "proxy/io/sockets.h"

struct question {
    struct nlmsghdr header;
    struct rtmsg route;
    struct rtattr mark_attribute;
    uint32_t mark;
    struct rtattr destination_attribute;
    uint8_t destination[16];
};

/* The start of an answer; the rest is cut off. */
struct answer {
    struct nlmsghdr header;
    union {
        struct rtmsg route;
        int error;
    };
};

static enum locality read_answer(const struct answer *answer)
{
    if (answer->header.nlmsg_type == RTM_NEWROUTE)
        return answer->route.rtm_type == RTN_UNICAST ? LOCALITY_ELSEWHERE : LOCALITY_HERE;
    /* No route, or one of the types unreachable, prohibit and blackhole. */
    bool leads_nowhere = answer->header.nlmsg_type == NLMSG_ERROR &&
                         (answer->error == -ENETUNREACH || answer->error == -EHOSTUNREACH ||
                          answer->error == -EACCES || answer->error == -EINVAL);
    return leads_nowhere ? LOCALITY_ELSEWHERE : LOCALITY_UNKNOWN;
}

enum locality locality_find(struct locality_probe *probe, const struct address *address)
{
    if (!probe->open)
        probe->descriptor =
            socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_ROUTE);
    probe->open = probe->descriptor >= 0;
    if (!probe->open)
        return LOCALITY_UNKNOWN;

    size_t size;
    const uint8_t *host = address_host(address, &size);
    struct question question = {
        .header = {.nlmsg_len = (uint32_t)(offsetof(struct question, destination) + size),
                   .nlmsg_type = RTM_GETROUTE,
                   .nlmsg_flags = NLM_F_REQUEST},
        .route = {.rtm_family = (uint8_t)address->any.sa_family,
                  .rtm_dst_len = (uint8_t)(8 * size)},
        .mark_attribute = {RTA_LENGTH(sizeof question.mark), RTA_MARK},
        .mark = sockets_mark(),
        .destination_attribute = {(uint16_t)RTA_LENGTH(size), RTA_DST}};
    memcpy(question.destination, host, size);
    /* The kernel has answered by the time that the send returns. */
    struct answer answer;
    if (send(probe->descriptor, &question, question.header.nlmsg_len, 0) >= 0 &&
        recv(probe->descriptor, &answer, sizeof answer, 0) == (ssize_t)sizeof answer)
        return read_answer(&answer);
    locality_close(probe);
    return LOCALITY_UNKNOWN;
}

void locality_close(struct locality_probe *probe)
{
    if (probe->open)
        close(probe->descriptor);
    probe->open = false;
}

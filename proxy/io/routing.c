#include "proxy/io/routing.h"

#include <fcntl.h>
#include <linux/rtnetlink.h>
#include <stdio.h>
#include <unistd.h>

enum { MESSAGE_SIZE = 1024, RP_FILTER_STRICT = 1 };

union message {
    struct nlmsghdr header;
    uint8_t bytes[MESSAGE_SIZE];
};

struct found_route {
    unsigned interface; /* 0: there is no route */
    struct address source;
};

static void add_attribute(union message *message, unsigned short type, const void *value,
                          size_t size)
{
    struct rtattr attribute = {(unsigned short)RTA_LENGTH(size), type};
    memcpy(message->bytes + message->header.nlmsg_len, &attribute, sizeof attribute);
    memcpy(message->bytes + message->header.nlmsg_len + RTA_LENGTH(0), value, size);
    message->header.nlmsg_len += (uint32_t)RTA_SPACE(size);
}

/* Returns the length of the address in bits. */
static uint8_t add_address(union message *message, unsigned short type,
                           const struct address *address)
{
    size_t size;
    const uint8_t *host = address_host(address, &size);
    add_attribute(message, type, host, size);
    return (uint8_t)(8 * size);
}

static struct found_route read_route(const union message *message, size_t size)
{
    struct found_route route = {0};
    struct rtattr attribute;
    for (size_t at = NLMSG_SPACE(sizeof(struct rtmsg)); at + sizeof attribute <= size;
         at += RTA_ALIGN(attribute.rta_len)) {
        memcpy(&attribute, message->bytes + at, sizeof attribute);
        if (attribute.rta_len < sizeof attribute || attribute.rta_len > size - at)
            break;
        const uint8_t *value = message->bytes + at + sizeof attribute;
        size_t length = attribute.rta_len - sizeof attribute;
        if (attribute.rta_type == RTA_OIF && length == sizeof route.interface)
            memcpy(&route.interface, value, length);
        if (attribute.rta_type == RTA_PREFSRC)
            route.source = address_from_bytes(value, length, 0);
    }
    return route;
}

/* As `ip route get TO from FROM oif INTERFACE`; the last two are optional. */
static struct found_route ask(int netlink, const struct address *to, const struct address *from,
                              unsigned interface, unsigned flags)
{
    struct rtmsg request = {.rtm_family = (uint8_t)to->any.sa_family, .rtm_flags = flags};
    union message message = {.bytes = {0}};
    message.header = (struct nlmsghdr){.nlmsg_len = NLMSG_SPACE(sizeof request),
                                       .nlmsg_type = RTM_GETROUTE,
                                       .nlmsg_flags = NLM_F_REQUEST};
    request.rtm_dst_len = add_address(&message, RTA_DST, to);
    if (from && from->any.sa_family)
        request.rtm_src_len = add_address(&message, RTA_SRC, from);
    if (interface)
        add_attribute(&message, RTA_OIF, &interface, sizeof interface);
    memcpy(message.bytes + NLMSG_HDRLEN, &request, sizeof request);
    /* The kernel has answered by the time that `send` returns. */
    ssize_t size = send(netlink, &message, message.header.nlmsg_len, 0) < 0
                       ? -1
                       : recv(netlink, &message, sizeof message, MSG_DONTWAIT);
    if (size < (ssize_t)sizeof message.header || message.header.nlmsg_type != RTM_NEWROUTE)
        return (struct found_route){0};
    return read_route(&message, (size_t)size);
}

static int read_rp_filter(const char *interface)
{
    char path[sizeof "/proc/sys/net/ipv4/conf//rp_filter" + IF_NAMESIZE];
    snprintf(path, sizeof path, "/proc/sys/net/ipv4/conf/%s/rp_filter", interface);
    char digit = '0';
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file >= 0) {
        (void)!read(file, &digit, 1);
        close(file);
    }
    return digit - '0';
}

/* The higher of the two settings holds. */
static bool filters_strictly(unsigned interface)
{
    char name[IF_NAMESIZE];
    if (!if_indextoname(interface, name))
        return false;
    int own = read_rp_filter(name);
    int all = read_rp_filter("all");
    return MAX(own, all) == RP_FILTER_STRICT;
}

struct uplink_routing routing_of_uplink(const struct uplink *uplink, const struct address *remote)
{
    struct uplink_routing routing = {.source = uplink->address};
    int netlink = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
    if (netlink < 0)
        return routing;
    bool tied = uplink->interface[0];
    routing.own = tied ? if_nametoindex(uplink->interface)
                       : ask(netlink, &uplink->address, NULL, 0, RTM_F_FIB_MATCH).interface;
    if (routing.own) {
        struct found_route out = ask(netlink, remote, &uplink->address, tied ? routing.own : 0, 0);
        routing.leaves_by = out.interface;
        routing.source = tied ? out.source : uplink->address;
    }
    /* The filter looks up the way back without the socket's tie. It accepts any next hop of a
     * multipath route, whose match names no single interface. */
    if (routing.leaves_by && routing.leaves_by == routing.own && remote->any.sa_family == AF_INET) {
        unsigned back = ask(netlink, remote, &routing.source, 0, RTM_F_FIB_MATCH).interface;
        bool unrouted = !back && !ask(netlink, remote, &routing.source, 0, 0).interface;
        routing.answers_filtered =
            (unrouted || (back && back != routing.own)) && filters_strictly(routing.own);
    }
    close(netlink);
    return routing;
}

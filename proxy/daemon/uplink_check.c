#include "proxy/daemon/uplink_check.h"

#include <stdio.h>

#include "proxy/io/routing.h"
#include "proxy/transport/tunnel.h"

enum { FIRST_TABLE = 100 }; /* of those that the advice uses */

static const char *name_of(unsigned interface, char name[IF_NAMESIZE])
{
    return if_indextoname(interface, name) ? name : "?";
}

/* An address may be meant to leave by another interface, as one on loopback is. It is a fault where
 * the packets of an uplink on some other interface leave that way too. */
static bool takes_another_uplink(const struct uplink_routing *routings, size_t count, size_t index)
{
    const struct uplink_routing *routing = &routings[index];
    bool takes = false;
    for (size_t i = 0; routing->leaves_by && routing->leaves_by != routing->own && i < count; i++)
        takes |= routings[i].own != routing->own && routings[i].leaves_by == routing->leaves_by;
    return takes;
}

void uplink_check(const struct uplink *uplinks, size_t count, const struct address *server,
                  char warning[UPLINK_WARNING_SIZE])
{
    struct uplink_routing routings[UPLINKS_MAX] = {0};
    for (size_t i = 0; i < count; i++)
        if (uplink_reaches(&uplinks[i], server))
            routings[i] = routing_of_uplink(&uplinks[i], server);
    *warning = '\0';
    for (size_t i = 0; i < count && !*warning; i++) {
        bool strays = takes_another_uplink(routings, count, i);
        if (!strays && !routings[i].answers_filtered)
            continue;
        char source[ADDRESS_TEXT_SIZE];
        char own_name[IF_NAMESIZE];
        char other_name[IF_NAMESIZE];
        const char *own = name_of(routings[i].own, own_name);
        const char *ip = server->any.sa_family == AF_INET6 ? "ip -6" : "ip";
        address_format_host(&routings[i].source, source);
        if (strays)
            snprintf(warning, UPLINK_WARNING_SIZE,
                     "bind: packets from %s leave by %s, not by %s; add a source rule: %s rule add "
                     "from %s table %zu; %s route add default via GATEWAY dev %s table %zu",
                     source, name_of(routings[i].leaves_by, other_name), own, ip, source,
                     FIRST_TABLE + i, ip, own, FIRST_TABLE + i);
        else
            snprintf(warning, UPLINK_WARNING_SIZE,
                     "bind: rp_filter = 1 drops the answers that come in on %s; add a source rule "
                     "for %s, or run: sysctl -w net/ipv4/conf/%s/rp_filter=2",
                     own, source, own);
    }
}

/* Where a client's packets leave its host. */
#ifndef MARKTUN_COMMON_UPLINK_H
#define MARKTUN_COMMON_UPLINK_H

#include <net/if.h>
#include <string.h>

#include "common/address.h"

/* A local address or an interface. Zeroed, it is any. */
struct uplink {
    struct address address; /* with port 0 */
    char interface[IF_NAMESIZE];
};

static inline bool uplink_equal(const struct uplink *a, const struct uplink *b)
{
    return address_equal(&a->address, &b->address) && strcmp(a->interface, b->interface) == 0;
}

/* An address sends only to its own family. */
static inline bool uplink_reaches(const struct uplink *uplink, const struct address *remote)
{
    sa_family_t family = uplink->address.any.sa_family;
    return !family || family == remote->any.sa_family;
}

/* Returns `text`, or the interface's name. */
static inline const char *uplink_format(const struct uplink *uplink, char text[ADDRESS_TEXT_SIZE])
{
    return uplink->address.any.sa_family ? address_format_host(&uplink->address, text)
                                         : uplink->interface;
}

#endif

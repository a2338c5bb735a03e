/* Where a client's packets leave its host. */
#ifndef MARKTUN_COMMON_UPLINK_H
#define MARKTUN_COMMON_UPLINK_H

#include <net/if.h>

#include "common/address.h"

/* A local address or an interface. Zeroed, it is any. */
struct uplink {
    struct address address; /* with port 0 */
    char interface[IF_NAMESIZE];
};

#endif

/* Asks the kernel's routing table whether an address is this host's. It needs no privilege, and
 * takes no lock that another process could hold. */
#ifndef MARKTUN_IO_LOCALITY_H
#define MARKTUN_IO_LOCALITY_H

#include "common/address.h"

enum locality {
    LOCALITY_UNKNOWN, /* the kernel could not be asked */
    LOCALITY_HERE,    /* what is sent to it is delivered on this host, perhaps as a broadcast */
    LOCALITY_ELSEWHERE,
};

/* Zeroed, it is ready. */
struct locality_probe {
    bool open;
    int descriptor;
};

enum locality locality_find(struct locality_probe *probe, const struct address *address);

void locality_close(struct locality_probe *probe);

#endif

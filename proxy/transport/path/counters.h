/* What is counted of each path, over its life. */
#ifndef MARKTUN_PATH_COUNTERS_H
#define MARKTUN_PATH_COUNTERS_H

#include "common/basics.h"

enum { PATH_LARGE_PACKET = 600 }; /* bytes; larger ones count as large */

/* Of data packets. Only `packets_lost` can fall, when a packet turns up after all. */
struct path_counters {
    uint64_t packets_sent, packets_received, bytes_sent, bytes_received;
    uint64_t packets_settled;  /* sent, and known to be delivered or lost */
    uint64_t packets_lost;     /* of those; `local_drops` are among them */
    uint64_t packets_expected; /* numbers that the peer has used, as far as seen */
    uint64_t local_drops;      /* refused by this host's socket */
    uint64_t
        silence_lost; /* of those lost: in a second without ACKs, which was known only after it */
    uint64_t large_sent, large_settled;
    uint64_t ce_received, ce_echoed, ect0_echoed, ect1_echoed;
};

#endif

/* T_Max of the Delay bit, on which clients and observers agree (RFC 9506, section 2.2.3). */
#ifndef MARKTUN_COMMON_DELAY_BIT_H
#define MARKTUN_COMMON_DELAY_BIT_H

#include "common/basics.h"

#define DELAY_T_MAX_P SECOND
#define DELAY_T_MAX_MARGIN (100 * MILLISECOND)

/* Observers reject a round trip of 0.9 T_Max_p, so this leaves 400 ms for the path. */
#define DELAY_HIDDEN_MAX (500 * MILLISECOND)

/* How long after the last sample a client with this RTT generates a new one. */
static inline nanos delay_t_max(nanos rtt)
{
    return MIN(2 * MIN(rtt, DELAY_T_MAX_P) + DELAY_T_MAX_MARGIN, DELAY_T_MAX_P);
}

#endif

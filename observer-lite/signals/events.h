/* L and E marks tell of packets that passed about one RTT earlier (RFC 9506, section 3.3.2.1). This
 * remembers one direction's counts for that long, so that both describe the same packets. */
#ifndef MARKTUN_SIGNALS_EVENTS_H
#define MARKTUN_SIGNALS_EVENTS_H

#include "observer-lite/signals/tally.h"

enum aligned {
    /* What was seen of the packets themselves. */
    ALIGNED_SEEN,
    ALIGNED_SENT,
    ALIGNED_LOST,
    ALIGNED_Q_SENT,
    ALIGNED_Q_LOST,
    ALIGNED_CE,
    ALIGNED_ECN_CAPABLE,
    /* What their sender said of them later. */
    ALIGNED_L_SEEN,
    ALIGNED_L_SENT, /* with an estimate of the marks that were lost on their way here */
    ALIGNED_E,
    ALIGNED_ECN_ECHOED,
    ALIGNED_COUNT,
    ALIGNED_FIRST_MARK = ALIGNED_L_SEEN,
};

struct checkpoint {
    nanos time;
    int64_t counts[ALIGNED_COUNT];
};

enum { CHECKPOINT_COUNT = 8 };

/* Zeroed, it starts at the first checkpoint. */
struct alignment {
    nanos next_due;
    uint64_t taken;
    bool has_baseline;
    struct checkpoint origin;
    struct checkpoint recent[CHECKPOINT_COUNT];
    struct checkpoint settling, settled; /* the sender has had time to report `settled` */
};

/* Call it when `next_due` has come. `rtt` is 0 while unknown. */
void alignment_record(struct alignment *alignment, const struct checkpoint *now, nanos rtt,
                      uint32_t q_block);

/* The clock has been set by this much. */
void alignment_shift(struct alignment *alignment, nanos step);

/* The marks up to now, with the other counts of one RTT earlier. */
struct checkpoint alignment_read(const struct alignment *alignment, const struct checkpoint *now,
                                 nanos rtt);

/* The part of a count from alignment_read that the sender may not have marked yet. */
int64_t alignment_unsettled(const struct alignment *alignment, const struct checkpoint *read,
                            enum aligned count);

#endif

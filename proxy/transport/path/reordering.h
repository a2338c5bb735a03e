/* How far packets have been overtaken of late, which is how long a missing one must be awaited. */
#ifndef MARKTUN_PATH_REORDERING_H
#define MARKTUN_PATH_REORDERING_H

#include "common/containers/ranges.h"

enum { REORDERING_LOSSES = 128 };

struct reordering_depth {
    uint64_t packets;
    nanos time; /* beyond the RTT */
};

/* Zeroed, it has seen none. */
struct reordering {
    struct reordering_depth depths[2]; /* the deepest of this term, and of the last */
    nanos term_began;

    /* Packets that were given up, by rising number: one that yet arrives has most to teach. */
    struct {
        uint64_t number;
        nanos sent;
    } losses[REORDERING_LOSSES];
    uint64_t first_loss, end_loss;
};

/* With a margin. It falls back 5 to 10 s after the reordering ends. */
struct reordering_depth reordering_allowance(const struct reordering *reordering);

/* Once for each ACK, before its packets. */
void reordering_age(struct reordering *reordering, nanos now);

/* A packet was acknowledged after later ones. */
void reordering_on_late(struct reordering *reordering, struct reordering_depth depth);

/* A lost packet's record is about to go. */
void reordering_on_given_up(struct reordering *reordering, uint64_t number, nanos sent);

/* An ACK names numbers whose records have gone. Packets sent at `due` are now an RTT old. */
void reordering_on_old_range(struct reordering *reordering, struct range range, uint64_t acked_end,
                             nanos due);

#endif

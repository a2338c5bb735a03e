/* The times at which a point cannot vouch for one direction of a flow. */
#ifndef MARKTUN_JOIN_BLIND_H
#define MARKTUN_JOIN_BLIND_H

#include "common/basics.h"

enum blind_kind {
    BLIND_EARLY,  /* its capture had not begun */
    BLIND_LATE,   /* its capture had ended */
    BLIND_MISSED, /* it missed packets that are known to have gone on */
    BLIND_UNSURE, /* it saw nothing, and whether the path or the point was at fault is unknown */
};

struct blind_episode {
    enum blind_kind kind;
    nanos start, end;
};

enum { BLIND_EPISODES_MAX = 12 };

/* Zeroed, it is empty. */
struct blind_episodes {
    struct blind_episode list[BLIND_EPISODES_MAX];
    size_t count;
};

/* Keeps them in the order of time. Episodes of one kind that touch become one, as do the closest
 * two when there is no room. */
void blind_add(struct blind_episodes *episodes, struct blind_episode episode);

/* Whether the point was running, and yet blind, at some moment of this time. */
bool blind_missed_in(const struct blind_episodes *episodes, nanos start, nanos end);

/* How much of this time they cover, or -1 if none touches it. */
nanos blind_overlap(const struct blind_episodes *episodes, nanos start, nanos end);

#endif

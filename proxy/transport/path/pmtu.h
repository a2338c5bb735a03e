/* Path MTU discovery by probing (RFC 8899). Sizes are those of UDP payloads. */
#ifndef MARKTUN_PATH_PMTU_H
#define MARKTUN_PATH_PMTU_H

#include "common/basics.h"

enum {
    PMTU_FIRST = 1200, /* nearly every path carries it */
    PMTU_BASE = 548,   /* what is left of the 576 bytes that every path must */
};

enum pmtu_state {
    PMTU_SETTLED,
    PMTU_SEARCHING, /* for a larger size */
    PMTU_VERIFYING, /* that the size in use still passes */
};

struct pmtu {
    size_t size; /* in use */
    bool proven; /* a packet of that size has passed */
    size_t base, ceiling;
    enum pmtu_state state;
    size_t trying, too_big;
    bool rechecking;   /* this search repeats one that settled */
    unsigned failures; /* rounds in which a small probe passed and the large ones did not */
    unsigned to_send;  /* probes left of this round */
    unsigned rounds;
    size_t small_size; /* of the probe that ends this round */
    bool small_passed;
    nanos grace; /* after its echo, for those of the large ones that it may have overtaken */
    nanos deadline, rest;
    unsigned strikes;   /* large data packets lost in a row */
    size_t strike_size; /* the smallest of them */
    size_t passed_size; /* of the latest large data packet acknowledged, and when it left */
    nanos passed_sent;
    uint64_t fallbacks;
};

/* Starts at PMTU_FIRST, or the ceiling if less, and searches at once. */
void pmtu_init(struct pmtu *pmtu, size_t ceiling);

/* Starts again if the ceiling is another. */
void pmtu_set_ceiling(struct pmtu *pmtu, size_t ceiling);

/* The size of the probe to send now, or 0. `small` is the size of the smallest probe there is, and
 * `timeout` how long an answer may take. Nothing is due before `deadline`. */
size_t pmtu_next_probe(struct pmtu *pmtu, nanos now, nanos timeout, size_t small);

/* A probe of this size was answered. */
void pmtu_on_echo(struct pmtu *pmtu, size_t size, nanos now);

/* The fates of data packets raise and clear the suspicion of a black hole. */
void pmtu_on_acked(struct pmtu *pmtu, size_t size, nanos sent);
void pmtu_on_lost(struct pmtu *pmtu, size_t size, nanos sent);

/* Probes may have been lost for another reason than their size: searches again. */
void pmtu_doubt(struct pmtu *pmtu);

/* Goes back to the base size, and searches from there. */
void pmtu_fall_back(struct pmtu *pmtu);

/* The size for a packet that probes after a timeout. Once those go unanswered too, it is one that
 * passes anywhere, since only an answer can show that large packets are lost. */
static inline size_t pmtu_cautious_size(const struct pmtu *pmtu, unsigned timeouts)
{
    return timeouts > 1 || !pmtu->proven ? pmtu->base : MIN(pmtu->size, (size_t)PMTU_FIRST);
}

#endif

/* The Alternate-Marking colour and double mark (RFC 9341). Times are Unix times. */
#ifndef MARKTUN_MARKING_COLOUR_H
#define MARKTUN_MARKING_COLOUR_H

#include "common/header.h"

struct colour {
    nanos period;
    int64_t doubled; /* the last block that got its double mark */
    nanos from;      /* `mark` holds, and no double mark is due, for `span` from this time */
    uint64_t span;
    uint16_t mark;
    double double_delay; /* 0 to 1: when, within its window, a double mark gets a packet */
};

void colour_start(struct colour *colour, nanos period);

static inline bool colour_is_current(const struct colour *colour, nanos wall)
{
    return (uint64_t)wall - (uint64_t)colour->from < colour->span;
}

/* Brings `mark` up to date. Returns MARK_DOUBLE for the first packet in a block's middle half. */
uint16_t colour_on_send(struct colour *colour, nanos wall);

/* How long until a double mark needs a packet of its own, which only every `stride`th block gets.
 */
nanos colour_time_to_double(const struct colour *colour, nanos wall, int64_t stride);

#endif

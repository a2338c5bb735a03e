/* What the reader of a capture has learnt about the capture itself, so far. */
#ifndef MARKTUN_MEASURE_TAP_QUALITY_H
#define MARKTUN_MEASURE_TAP_QUALITY_H

#include "common/basics.h"

/* Zeroed, it knows of no fault. */
struct tap_quality {
    nanos resolution; /* the coarsest tick in its times; 0 if unknown, NEVER if they stand still */
    bool has_ties;    /* some frames of one sender have the same time */
    uint64_t dropped; /* frames of any kind that the capture says it missed */
    nanos dropped_at; /* the packet time at which it last said so */
    uint64_t clock_steps; /* times that its clock was set back */
    uint64_t disorders;   /* places where its frames could not be put in order */
};

#endif

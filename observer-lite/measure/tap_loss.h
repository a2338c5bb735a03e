/* Splits one direction's loss at a tap. Gaps in the packet numbers were lost before this point. The
 * sender marks a packet with L for each that it lost anywhere, so the other marks were lost beyond
 * it, and gaps that no mark confirms were dropped by the capture. */
#ifndef MARKTUN_MEASURE_TAP_LOSS_H
#define MARKTUN_MEASURE_TAP_LOSS_H

#include "observer-lite/incidents/detector.h"
#include "observer-lite/measure/tap_outage.h"

struct tap_loss {
    bool lossy;       /* it has gaps or marks to account for */
    uint64_t owed[2]; /* marks for upstream losses, of this period and the last */
    nanos period_end;
    double unconfirmed;   /* gaps that the sender has not marked */
    double recent_marks;  /* a sum that fades */
    double capture_drops; /* gaps that it never will: the least that the capture has missed */
    nanos blind_until;    /* the capture misses packets, so gaps mean nothing */
    struct loss_detector upstream, downstream;
};

/* It must be zeroed. */
void tap_loss_start(struct tap_loss *loss, enum direction direction);

/* Takes the final bucket that began at `start`. With `ending`, the sender has had no time to mark
 * its gaps. */
void tap_loss_add(struct tap_loss *loss, const struct series *series, nanos start,
                  const struct tap_outage *outage, const struct tap_view *view, bool ending,
                  struct incident_sink *sink);

#endif

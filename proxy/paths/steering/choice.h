/* Compares the path in use with the others, by their scores over the same time.
 *
 * A path that seems better by the margin becomes the candidate, and is probed harder. The traffic
 * moves once the candidate at its worst beats the path in use at its best, as far as chance goes.
 */
#ifndef MARKTUN_STEERING_CHOICE_H
#define MARKTUN_STEERING_CHOICE_H

#include "proxy/paths/path_set.h"
#include "proxy/paths/steering/damping.h"
#include "proxy/paths/steering/score.h"

enum choice_action { CHOICE_STAY, CHOICE_PROBE, CHOICE_MOVE };

struct choice {
    enum choice_action action;
    int slot; /* of the best other path; -1 if none is up, and the rest is then zeros */
    struct path_figures in_use, other; /* as they were compared */
    double gain, margin;               /* by how much the other scores better, and has to */
    nanos window;                      /* the time over which loss was compared */
    double probe_rate;                 /* packets a second that the candidate needs */
};

/* `candidate` is the slot that is being probed, or -1. */
struct choice choice_make(const struct path_set *paths, const struct damping *damping,
                          int candidate, nanos now);

/* The best of these slots by score and margin, or -1. For a move that cannot wait for proof. */
int choice_among(const struct path_set *paths, uint64_t slots, const struct damping *damping,
                 nanos now);

/* The path in use is probed at this rate too while there is a candidate, as it may be idle. */
#define CHOICE_PROBE_RATE_MIN 100.0

#endif

/* How much better a path must score to be moved to. As in BGP's route flap damping (RFC 2439), each
 * move adds a penalty that decays. The margin has a ceiling, so a path that is clearly worse than
 * another is always left. */
#ifndef MARKTUN_STEERING_DAMPING_H
#define MARKTUN_STEERING_DAMPING_H

#include "common/basics.h"
#include "proxy/transport/frames/limits.h"

/* In units of the score. The least is half of the tenth of an RTT that users are promised. */
#define MARGIN_MIN 0.05
#define MARGIN_MAX 2.0

/* Zeroed, there is no penalty. Each is kept as the time at which it will have decayed. */
struct damping {
    nanos of_path[PATHS_MAX], of_tunnel;
};

/* The traffic has left the path: `by_score`, or else because it had to. */
void damping_on_move(struct damping *damping, unsigned slot, bool by_score, nanos now);

/* For a move to that path. */
double damping_margin(const struct damping *damping, unsigned slot, nanos now);

#endif

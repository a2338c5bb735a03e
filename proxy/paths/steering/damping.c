#include "proxy/paths/steering/damping.h"

#include <math.h>

/* A penalty multiplies the margin by this, and takes one of the times below to decay. */
#define PENALTY_FACTOR 4.0
enum { PENALTIES_MAX = 4 };

#define PATH_DECAY (300 * SECOND)

/* The path in use bears our load, and so may look worse than any idle one. A penalty on single
 * paths would then send the traffic round them all, so the tunnel has one too. Its decay keeps such
 * moves to about one an hour. */
#define TUNNEL_DECAY (3600 * SECOND)

static void penalise(nanos *decayed_at, nanos decay, nanos now)
{
    *decayed_at = MIN(MAX(*decayed_at, now) + decay, now + PENALTIES_MAX * decay);
}

static double penalties(nanos decayed_at, nanos decay, nanos now)
{
    return (double)MAX(decayed_at - now, 0) / (double)decay;
}

void damping_on_move(struct damping *damping, unsigned slot, bool by_score, nanos now)
{
    penalise(&damping->of_path[slot], PATH_DECAY, now);
    if (by_score)
        penalise(&damping->of_tunnel, TUNNEL_DECAY, now);
}

double damping_margin(const struct damping *damping, unsigned slot, nanos now)
{
    double count = penalties(damping->of_path[slot], PATH_DECAY, now) +
                   penalties(damping->of_tunnel, TUNNEL_DECAY, now);
    return MIN(MARGIN_MIN * pow(PENALTY_FACTOR, count), MARGIN_MAX);
}

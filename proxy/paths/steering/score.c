#include "proxy/paths/steering/score.h"

#include <math.h>

/* Hosts add delay of their own, so on a LAN a ratio of RTTs means little to an application. */
#define RTT_OFFSET (5 * MILLISECOND)

/* No probing of a few seconds could show that a path loses less than this. */
#define LOSS_IGNORED 0.003

double score_of(const struct path_figures *figures)
{
    double loss = 0;
    for (size_t way = 0; way < 2; way++)
        loss += MAX(figures->loss[way] - LOSS_IGNORED, 0);
    return log((double)(figures->rtt + RTT_OFFSET)) + 2 * log1p(100 * loss);
}

/* The root of a count of rare events has a standard deviation of a half, whatever its mean. */
double loss_bound(double lost, uint64_t sent, double sigmas)
{
    if (sent == 0)
        return sigmas > 0;
    double root = MAX(sqrt(lost) + sigmas / 2, 0);
    return MIN(root * root / (double)sent, 1);
}

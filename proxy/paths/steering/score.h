/* A path's score: the natural log of its RTT, plus twice that of one plus its loss in per cent.
 * Lower is better, and only differences count. One of 0.1 is a tenth more RTT, and one of 2 is 2%
 * loss against none. Two paths that both lose much score alike, as they may well share the cause.
 */
#ifndef MARKTUN_STEERING_SCORE_H
#define MARKTUN_STEERING_SCORE_H

#include "common/basics.h"

/* What a score is made of. */
struct path_figures {
    nanos rtt;
    double loss[2]; /* the share of the packets, by direction */
};

double score_of(const struct path_figures *figures);

/* The share of packets lost, moved by `sigmas` standard deviations of chance: down if that is
 * negative. With no packets it is 0, or 1 for an upper bound. */
double loss_bound(double lost, uint64_t sent, double sigmas);

#endif

/* Which direction a rise of the RTT is in, from the one-way delays of double-marked packets. They
 * include the clocks' offset, so only their changes mean anything. */
#ifndef MARKTUN_FAULTS_ONE_WAY_DELAYS_H
#define MARKTUN_FAULTS_ONE_WAY_DELAYS_H

#include "observer-lite/incidents/incident.h"

enum { ONE_WAY_PERIODS = 10 };

/* The least delay of each direction in each few seconds of the last minute. Zeroed, it is empty. */
struct one_way_delays {
    struct one_way_period {
        nanos first_at; /* when its first sample was taken; 0 if it has none */
        nanos least;
    } periods[2][ONE_WAY_PERIODS];
};

void one_way_delays_add(struct one_way_delays *delays, enum direction direction, nanos delay,
                        nanos now);

/* A bit for each enum direction that has a good part of the incident's rise; 0 if it cannot be
 * told. */
unsigned one_way_delays_blame(const struct one_way_delays *delays, const struct incident *incident);

#endif

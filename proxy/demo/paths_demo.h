/* Spoils the route that two real proxies use, twice, and prints where their traffic goes.
 *
 *   traffic <-> client proxy <-> junction of four routes <-> server proxy <-> traffic */
#ifndef MARKTUN_DEMO_PATHS_DEMO_H
#define MARKTUN_DEMO_PATHS_DEMO_H

#include "common/basics.h"

/* False if it could not run, data was damaged, or the traffic stayed on a bad route. It treats
 * signals as demo_run does. */
bool paths_demo_run(uint64_t seed);

#endif

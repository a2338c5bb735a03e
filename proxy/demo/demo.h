/* Runs a scenario and prints truth beside measurement.
 *
 *   traffic <-> client proxy <-> relay, network and observers <-> server proxy <-> traffic */
#ifndef MARKTUN_DEMO_DEMO_H
#define MARKTUN_DEMO_DEMO_H

#include "proxy/demo/scenario.h"

/* False if it could not run, data was damaged, or an estimate was out of tolerance. It takes over
 * SIGINT, SIGTERM and SIGHUP, and ends the process by that signal once it has cleaned up. */
bool demo_run(const struct scenario *scenario);

#endif

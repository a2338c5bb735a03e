/* Steps that the transport's tests share. They run on one segment with an RTT of 40 ms. */
#ifndef MARKTUN_TESTS_SCENE_H
#define MARKTUN_TESTS_SCENE_H

#include "tests/sim/traffic.h"

/* 20 ms and 20 Mbit/s. */
extern const struct leg_settings scene_leg;

/* A world that has not started, so that its settings can still change. */
struct world *scene_create(uint64_t seed);

/* Starts it, and runs until the flow is up and has found its MTU. */
void scene_start(struct world *world);

/* An endless transfer in both directions, already at speed. */
struct transfer *scene_add_bulk(struct world *world);

/* Fails the test unless both ends of the transfer read more within `limit`, and nothing is wrong.
 */
void scene_expect_progress(struct world *world, struct transfer *transfer, nanos limit);

/* Fails the test unless a new small transfer completes within `limit`. */
void scene_expect_service(struct world *world, enum role opener, nanos limit);

#endif

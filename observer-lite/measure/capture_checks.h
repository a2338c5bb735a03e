/* Leaves out the figures that a capture cannot support, and says why. */
#ifndef MARKTUN_MEASURE_CAPTURE_CHECKS_H
#define MARKTUN_MEASURE_CAPTURE_CHECKS_H

#include "observer-lite/measure/ratios.h"

enum { CAPTURE_WARNINGS_MAX = 3 };

/* Whether so many of the flow's packets are missing from the capture, or are so far out of order,
 * that only the share of those with a mark means anything. The flow must be settled. */
bool capture_cannot_follow(const struct observed_flow *flow);

/* Whether the capture's clock is too coarse for an RTT of this length. */
bool capture_cannot_time(const struct observed_flow *flow, nanos rtt);

/* Takes figures out of the report, whose own arrays these are, and adds warnings to it. */
void capture_checks_apply(const struct observed_flow *flow, const struct ratios ratios[2],
                          struct flow_report *report, struct figure *figures,
                          struct flow_warning *warnings);

#endif

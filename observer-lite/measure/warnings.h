/* Says where one direction's figures cannot be taken at face value, and why. */
#ifndef MARKTUN_MEASURE_WARNINGS_H
#define MARKTUN_MEASURE_WARNINGS_H

#include "observer-lite/measure/ratios.h"

enum { WARNINGS_PER_DIRECTION_MAX = 7 };

/* Returns how many it wrote. */
size_t warnings_find(struct flow_warning warnings[WARNINGS_PER_DIRECTION_MAX],
                     const struct one_way *way, const struct ratios *ratios,
                     enum direction direction);

/* Whether the packet numbers show bursts or reordering that Q's blocks cannot. */
bool warnings_doubt_q(const struct one_way *way, const struct ratios *ratios);

#endif

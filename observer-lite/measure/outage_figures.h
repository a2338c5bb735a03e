/* Keeps an outage out of the wrong figures, and puts it in the right ones. */
#ifndef MARKTUN_MEASURE_OUTAGE_FIGURES_H
#define MARKTUN_MEASURE_OUTAGE_FIGURES_H

#include "observer-lite/measure/flow.h"

/* An outage's losses show only after it. This moves an interval's `best` figures that they would
 * falsify to the end, and returns how many remain before them. There must be room for one more,
 * which says that the outage's side lost all; `*count` grows by it. */
size_t outage_figures_of_interval(const struct observed_flow *flow, nanos start,
                                  struct figure *figures, size_t *count);

/* Counts the packets of an outage that has not ended in a summary's `best` figures. */
void outage_figures_of_summary(const struct observed_flow *flow, struct figure *figures,
                               size_t count);

#endif

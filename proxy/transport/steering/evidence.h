/* Whether counts of lost packets show that one path is better than another. */
#ifndef MARKTUN_STEERING_EVIDENCE_H
#define MARKTUN_STEERING_EVIDENCE_H

#include "proxy/transport/path/history.h"

/* The chance that `a` would have lost this few or fewer if it were as lossy as `b`. */
double evidence_chance_of_fewer(struct loss_count a, struct loss_count b);

/* `a` loses under half as much as `b`, and not by chance. */
bool evidence_is_better(struct loss_count a, struct loss_count b);

/* `a` is unlikely to lose under half as much as `b`. */
bool evidence_is_no_better(struct loss_count a, struct loss_count b);

/* `a` may well lose more than `b`, by enough to matter. */
bool evidence_may_be_worse(struct loss_count a, struct loss_count b);

#endif

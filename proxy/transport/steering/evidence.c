#include "proxy/transport/steering/evidence.h"

#include <math.h>

/* A trial looks at its counts many times, so one look must be stricter than the trial need be. */
#define CHANCE_MAX 1e-4

#define LOSS_THAT_MATTERS 0.003

enum { EXACT_TERMS_MAX = 200 };

/* Given all the losses, each fell on `a` with the chance of its share of the packets. */
double evidence_chance_of_fewer(struct loss_count a, struct loss_count b)
{
    if (a.packets <= 0 || b.packets <= 0)
        return 1;
    double share = (double)a.packets / (double)(a.packets + b.packets);
    double all = (double)(a.lost + b.lost);
    if (a.lost > EXACT_TERMS_MAX)
        return erfc((all * share - (double)a.lost) / sqrt(2 * all * share * (1 - share))) / 2;
    double log_term = all * log1p(-share);
    double sum = 0;
    for (int64_t i = 0; i <= a.lost; i++) {
        sum += exp(log_term);
        if (i < a.lost)
            log_term += log((all - (double)i) / (double)(i + 1) * share / (1 - share));
    }
    return MIN(sum, 1);
}

bool evidence_is_better(struct loss_count a, struct loss_count b)
{
    return loss_count_ratio(a) < loss_count_ratio(b) / 2 &&
           evidence_chance_of_fewer(a, b) < CHANCE_MAX;
}

bool evidence_is_no_better(struct loss_count a, struct loss_count b)
{
    double half = (double)a.packets * loss_count_ratio(b) / 2;
    return a.lost >= 3 && (double)a.lost > half + sqrt(half);
}

bool evidence_may_be_worse(struct loss_count a, struct loss_count b)
{
    return (double)a.lost > (double)a.packets * (1.5 * loss_count_ratio(b) + LOSS_THAT_MATTERS) + 1;
}

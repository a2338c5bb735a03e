#include "observer-lite/output/html_parts.h"

#define HEAVY_LOSS 0.001
#define SEVERE_LOSS 0.01

enum look html_loss_look(const struct join_leg *leg)
{
    const struct figure *loss = join_leg_figure(leg, METRIC_LOSS);
    if (!loss)
        return LOOK_UNKNOWN;
    if (!join_leg_surely_loses(leg))
        return LOOK_CLEAN;
    if (loss->value < HEAVY_LOSS)
        return LOOK_SLIGHT;
    return loss->value < SEVERE_LOSS ? LOOK_HEAVY : LOOK_SEVERE;
}

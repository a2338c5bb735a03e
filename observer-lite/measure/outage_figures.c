#include "observer-lite/measure/outage_figures.h"

#include <string.h>

static bool is_best_loss(const struct figure *figure)
{
    return figure->key.metric == METRIC_LOSS && figure->key.method == METHOD_BEST;
}

size_t outage_figures_of_interval(const struct observed_flow *flow, nanos start,
                                  struct figure *figures, size_t *count)
{
    const struct tap_outage *outage = &flow->detection.outage;
    bool unanswered = tap_outage_is_unanswered(outage, &flow->detection.view);
    const struct incident *open = &outage->present.incident;
    if (open->id && open->start <= start) {
        uint64_t packets = 0;
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++)
            packets +=
                (uint64_t)(flow->ways[way].events.packets - flow->origins[way].events.packets);
        struct figure all = {{METRIC_LOSS, open->span, open->direction, METHOD_BEST},
                             .value = 1,
                             .high = 1,
                             .n = packets};
        all.low = (double)packets / ((double)packets + 3.84);
        memmove(figures + 1, figures, (*count)++ * sizeof *figures);
        figures[0] = all;
    }
    size_t dated = *count;
    for (size_t i = *count; i-- > (size_t)(open->id && open->start <= start);) {
        struct figure figure = figures[i];
        if (!is_best_loss(&figure))
            continue;
        const struct tap_outage_way *way = &outage->ways[figure.key.direction];
        if (way->gap_closed >= start ||
            (figure.key.span != SPAN_UPSTREAM && (unanswered || way->marks_to >= start))) {
            memmove(figures + i, figures + i + 1, (--dated - i) * sizeof *figures);
            figures[dated] = figure;
        }
    }
    return dated;
}

void outage_figures_of_summary(const struct observed_flow *flow, struct figure *figures,
                               size_t count)
{
    const struct tap_silence *silence = &flow->detection.outage.present;
    for (struct figure *figure = figures; silence->incident.id && figure < figures + count;
         figure++) {
        enum direction direction = figure->key.direction;
        bool toward = (silence->side == SPAN_SERVER_SIDE) == (direction == DIRECTION_C2S);
        if (!is_best_loss(figure))
            continue;
        if (silence->side == SPAN_ROUND_TRIP || toward) {
            /* They went unanswered. Whether they arrived is not known, so `low` stays. */
            double share = (double)silence->ways[direction].passed / (double)MAX(figure->n, 1);
            share = figure->key.span == SPAN_UPSTREAM ? 0 : share;
            figure->value = MIN(figure->value + share, 1);
            figure->high = MIN(figure->high + share, 1);
        } else if (silence->incident.direction == DIRECTION_BOTH &&
                   figure->key.span != SPAN_DOWNSTREAM) {
            figure->high = 1; /* how many the silent side has sent is unknown */
        }
    }
}

#include "observer-lite/signals/spin.h"

#define FIRST_WAIT (5 * MILLISECOND)
#define WAIT_MAX (25 * MILLISECOND)

static nanos waiting_interval(const struct spin_rtt *spin)
{
    return spin->typical ? MIN(spin->typical / 4, WAIT_MAX) : FIRST_WAIT;
}

bool spin_rtt_see(struct spin_rtt *spin, enum direction direction, nanos time, bool value,
                  bool ordered, struct rtt_samples *samples)
{
    struct spin_wave *wave = &spin->waves[direction];
    const struct spin_wave *opposite = &spin->waves[direction_opposite(direction)];
    bool changed = wave->seen && value != wave->value;
    bool late = wave->suppressed;
    nanos period = time - wave->edge;
    wave->suppressed =
        changed && !ordered && wave->has_edge && period >= 0 && period < waiting_interval(spin);
    if (wave->suppressed)
        return false;
    wave->seen = true;
    wave->value = value;
    if (!changed)
        return false;

    /* A change that outlasts the waiting interval was a real edge: the RTT is shorter than was
     * thought, and this edge's time is wrong. */
    if (wave->has_edge && period > 0)
        spin->typical =
            late || !spin->typical ? period : spin->typical + (period - spin->typical) / 4;
    if (wave->has_edge && !late && !wave->edge_late)
        rtt_samples_put(samples, RTT_ROUND_TRIP + direction, period);
    if (opposite->has_edge && !late && !opposite->edge_late &&
        spin_answers(direction, value, opposite->value) &&
        (!wave->has_edge || opposite->edge >= wave->edge))
        rtt_samples_put(samples, RTT_HALF + direction, time - opposite->edge);
    wave->has_edge = true;
    wave->edge_late = late;
    wave->edge = time;
    return true;
}

#include "observer-lite/signals/spin.h"

#define FIRST_WAIT (5 * MILLISECOND)
#define WAIT_MAX (25 * MILLISECOND)

static nanos waiting_interval(const struct spin_rtt *spin)
{
    return spin->typical ? MIN(spin->typical / 4, WAIT_MAX) : FIRST_WAIT;
}

/* Turns the wave over. `late`: the waiting interval has hidden the edge's true time. */
static void take_edge(struct spin_rtt *spin, enum direction direction, nanos time, bool late,
                      struct rtt_samples *samples)
{
    struct spin_wave *wave = &spin->waves[direction];
    const struct spin_wave *opposite = &spin->waves[direction_opposite(direction)];
    nanos period = time - wave->edge;
    bool value = !wave->value;
    bool answered = !wave->has_edge || opposite->edge >= wave->edge;
    if (wave->has_edge && period > 0)
        spin->typical =
            late || !spin->typical ? period : spin->typical + (period - spin->typical) / 4;
    if (wave->has_edge && !late && !wave->edge_late)
        rtt_samples_put(samples, RTT_ROUND_TRIP + direction, period);
    if (opposite->has_edge && !late && !opposite->edge_late &&
        spin_answers(direction, value, opposite->value) && answered)
        rtt_samples_put(samples, RTT_HALF + direction, time - opposite->edge);
    spin->edges += opposite->has_edge;
    spin->unanswered += opposite->has_edge && !answered && time - opposite->edge < 8 * period;
    *wave = (struct spin_wave){
        .seen = true, .value = value, .has_edge = true, .edge_late = late, .edge = time};
}

/* Whether the suppressed change of `wave` came in its turn, after an edge the other way. */
static bool changed_in_turn(const struct spin_wave *wave, const struct spin_wave *opposite)
{
    return wave->suppressed && opposite->has_edge && wave->edge <= opposite->edge &&
           opposite->edge <= wave->suppressed_at;
}

/* The first waiting interval is a guess, and may be many RTTs. A change inside it was no straggler
 * if the other end answers it, or if it lasts. True if that makes an edge of this packet's wave. */
static bool take_first_edges(struct spin_rtt *spin, enum direction direction, nanos time,
                             struct rtt_samples *samples)
{
    enum { LASTING_PACKETS = 3 };
    enum direction back = direction_opposite(direction);
    const struct spin_wave *wave = &spin->waves[direction];
    const struct spin_wave *opposite = &spin->waves[back];
    if (!wave->suppressed) {
        if (changed_in_turn(opposite, wave) &&
            spin_answers(direction, !wave->value, !opposite->value))
            take_edge(spin, back, opposite->suppressed_at, false, samples);
        return false;
    }
    bool outlasts_wait = time - wave->edge >= FIRST_WAIT;
    bool lasts = outlasts_wait
                     ? wave->suppressed_count > 1
                     : wave->suppressed_count >= LASTING_PACKETS &&
                           2 * (time - wave->suppressed_at) >= wave->suppressed_at - wave->edge;
    if (wave->wavered ||
        !(opposite->seen ? outlasts_wait && changed_in_turn(wave, opposite) : lasts))
        return false;
    take_edge(spin, direction, wave->suppressed_at, false, samples);
    return true;
}

bool spin_rtt_see(struct spin_rtt *spin, enum direction direction, nanos time, bool value,
                  bool ordered, struct rtt_samples *samples)
{
    struct spin_wave *wave = &spin->waves[direction];
    if (!wave->seen || value == wave->value) {
        wave->wavered |= wave->suppressed;
        wave->suppressed = false;
        wave->seen = true;
        wave->value = value;
        return false;
    }
    if (!ordered && !spin->typical && take_first_edges(spin, direction, time, samples))
        return true;
    nanos period = time - wave->edge;
    if (!ordered && wave->has_edge && period >= 0 && period < waiting_interval(spin)) {
        wave->suppressed_at = wave->suppressed ? wave->suppressed_at : time;
        wave->suppressed_count = wave->suppressed ? wave->suppressed_count + 1 : 1;
        wave->suppressed = true;
        return false;
    }
    /* A change that outlasts the waiting interval was a real edge: the RTT is shorter than was
     * thought, and this edge's time is wrong. */
    take_edge(spin, direction, time, wave->suppressed, samples);
    return true;
}

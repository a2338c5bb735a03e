#include "observer-lite/signals/vec.h"

void vec_rtt_see(struct vec_rtt *vec, enum direction direction, nanos time, uint16_t marks,
                 struct rtt_samples *samples)
{
    struct vec_edge *edge = &vec->edges[direction];
    struct vec_edge *opposite = &vec->edges[direction_opposite(direction)];
    int count = (marks & MARK_VEC) >> MARK_VEC_SHIFT;
    bool spin = marks & MARK_SPIN;
    /* The spin values show when this point missed the edge that the count speaks of. */
    if (count == 3 && edge->valid && edge->spin != spin)
        rtt_samples_put(samples, RTT_ROUND_TRIP + direction, time - edge->time);
    if (count >= 2 && opposite->valid && !opposite->answered &&
        spin_answers(direction, spin, opposite->spin))
        rtt_samples_put(samples, RTT_HALF + direction, time - opposite->time);
    opposite->answered = true;
    *edge = (struct vec_edge){.valid = count > 0, .spin = spin, .time = time};
}

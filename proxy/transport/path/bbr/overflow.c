#include "proxy/transport/path/bbr/overflow.h"

#define LEAST_QUEUE (MILLISECOND / 2)
#define LEAST_LOSSES 3

static void fade(struct overflow *overflow, nanos now)
{
    nanos seconds = (now - overflow->faded_at) / SECOND;
    if (seconds <= 0)
        return;
    int divisor = 1 << MIN(seconds, 30);
    for (size_t i = 0; i < 2; i++) {
        overflow->acked[i] /= divisor;
        overflow->lost[i] /= divisor;
    }
    overflow->peak /= divisor;
    overflow->faded_at = now;
}

void overflow_on_ack(struct overflow *overflow, nanos now, nanos queue, double acked, double lost)
{
    fade(overflow, now);
    overflow->peak = MAX(overflow->peak, queue);
    bool high = queue > MAX(overflow->peak / 2, LEAST_QUEUE);
    overflow->acked[high] += acked;
    overflow->lost[high] += lost;
}

/* A queue that never falls leaves nothing to compare with, and counts as full. */
bool overflow_is_seen(const struct overflow *overflow)
{
    const double *acked = overflow->acked;
    const double *lost = overflow->lost;
    return lost[1] >= LEAST_LOSSES && lost[1] * (acked[0] + 1) > 8 * lost[0] * acked[1] &&
           (lost[1] * acked[0] >= LEAST_LOSSES * acked[1] || acked[0] < acked[1] / 8);
}

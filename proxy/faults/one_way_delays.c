#include "proxy/faults/one_way_delays.h"

#include <stdlib.h>

#define PERIOD (5 * SECOND)

void one_way_delays_add(struct one_way_delays *delays, enum direction direction, nanos delay,
                        nanos now)
{
    struct one_way_period *period = &delays->periods[direction][now / PERIOD % ONE_WAY_PERIODS];
    if (llabs(delay) > INT64_MAX / 8) /* the peer's clock may say anything */
        return;
    if (period->first_at && period->first_at / PERIOD == now / PERIOD)
        period->least = MIN(period->least, delay);
    else
        *period = (struct one_way_period){now, delay};
}

/* The least since the incident began, less the least before. NEVER if either is unknown. */
static nanos rise_of(const struct one_way_period *periods, nanos start)
{
    nanos before = NEVER;
    nanos after = NEVER;
    for (const struct one_way_period *period = periods; period < periods + ONE_WAY_PERIODS;
         period++) {
        if (period->first_at > start + 2 * SECOND) /* a sample is a block's length old */
            after = MIN(after, period->least);
        else if (period->first_at && period->first_at < start)
            before = MIN(before, period->least);
    }
    return before == NEVER || after == NEVER ? NEVER : after - before;
}

/* The two rises count only if they add up to the RTT's, since a clock may have stepped. */
unsigned one_way_delays_blame(const struct one_way_delays *delays, const struct incident *incident)
{
    nanos rises[2] = {rise_of(delays->periods[0], incident->start),
                      rise_of(delays->periods[1], incident->start)};
    nanos total = incident->rtt - incident->rtt_before;
    nanos slack = total / 3;
    if (rises[0] == NEVER || rises[1] == NEVER || llabs(rises[0] + rises[1] - total) > slack ||
        MIN(rises[0], rises[1]) < -slack)
        return 0;
    return (rises[0] > slack ? 1U : 0U) | (rises[1] > slack ? 2U : 0U);
}

#include "proxy/marking/colour.h"

void colour_start(struct colour *colour, nanos period)
{
    *colour = (struct colour){.period = period, .doubled = -1};
}

uint16_t colour_on_send(struct colour *colour, nanos wall)
{
    nanos period = colour->period;
    int64_t block = MAX(wall, 0) / period;
    nanos offset = MAX(wall, 0) % period;
    bool early = offset < period / 4;
    colour->mark = block & 1 ? MARK_COLOUR : 0;
    colour->from = wall;
    colour->span = (uint64_t)((early ? period / 4 : period) - offset);
    if (early || offset >= period * 3 / 4 || colour->doubled == block)
        return 0;
    colour->doubled = block;
    return MARK_DOUBLE;
}

nanos colour_time_to_double(const struct colour *colour, nanos wall, int64_t stride)
{
    nanos period = colour->period;
    wall = MAX(wall, 0);
    int64_t block = wall / period;
    if (colour->doubled == block || wall % period >= period * 3 / 4)
        block++;
    if (stride > 1)
        block = (block + stride - 1) / stride * stride;
    /* Waiting for the middle gives the application's packets a chance to carry it. Each tunnel
     * waits up to a sixth of the period more, or a hub's thousands of paths would all send at once.
     */
    nanos delay = (nanos)(colour->double_delay * (double)period / 6);
    return MAX(block * period + period / 2 + delay - wall, 0);
}

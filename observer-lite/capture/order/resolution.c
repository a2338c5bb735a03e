#include "observer-lite/capture/order/resolution.h"

#include <stdlib.h>

enum { FRAMES_MIN = 16, TIES_SHARE = 4 };

static nanos common_divisor(nanos a, nanos b)
{
    while (b) {
        nanos rest = a % b;
        a = b;
        b = rest;
    }
    return a;
}

/* A tick such as 1/64 s leaves no common divisor once it is rounded, but many frames share a time.
 */
static nanos tick_of(const struct tick_evidence *clock)
{
    if (clock->frames < FRAMES_MIN)
        return 0;
    if (!clock->divisor)
        return NEVER;
    /* Few clocks tick this fast but slower than microseconds, while many senders keep such a pace.
     */
    if (!clock->sender_tied && clock->divisor < MILLISECOND)
        return MIN(clock->divisor, MICROSECOND);
    return clock->ties * TIES_SHARE >= clock->frames ? clock->least : clock->divisor;
}

void resolution_see(struct resolution *resolution, const struct decoded_packet *packet,
                    struct tap_quality *quality)
{
    struct tick_evidence *clock = &resolution->clocks[packet->place % RESOLUTION_CLOCKS];
    if ((clock->tick && clock->least && clock->least <= MICROSECOND) ||
        packet->flags & (DECODED_TIME_ONLY | DECODED_UNTIMED | DECODED_BEHIND))
        return;
    uint64_t identity =
        decoded_sender(packet) ^ (uint64_t)packet->header.number << 32 ^ packet->fingerprint;
    nanos step = clock->frames ? llabs(packet->time - clock->time) : 0;
    if (clock->frames && !step && identity == clock->identity)
        return; /* a copy */
    if (clock->frames && !step && decoded_sender(packet) == clock->sender)
        clock->sender_tied = quality->has_ties = true;
    clock->sender = decoded_sender(packet);
    clock->time = packet->time;
    clock->identity = identity;
    clock->ties += clock->frames++ && !step;
    if (step && (!clock->least || step < clock->least))
        clock->least = step;
    if (!clock->divisor || clock->divisor > MICROSECOND)
        clock->divisor = common_divisor(step, clock->divisor);

    nanos tick = tick_of(clock);
    if (tick == clock->tick)
        return;
    clock->tick = tick;
    quality->resolution = 0;
    for (size_t i = 0; i < RESOLUTION_CLOCKS; i++)
        quality->resolution = MAX(quality->resolution, resolution->clocks[i].tick);
}

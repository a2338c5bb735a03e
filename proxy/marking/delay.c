#include "proxy/marking/delay.h"

#include "common/delay_bit.h"

/* After this many samples in a row came to nothing, the client falls back to T_Max_p. A long run of
 * shorter gaps is then always a real RTT, which lets an observer join or recover at any time. */
enum { QUICK_GENERATIONS_MAX = 3 };

static nanos t_max(const struct delay *delay, const struct probe *probe)
{
    if (!delay->rtts[1] || delay->generated >= QUICK_GENERATIONS_MAX)
        return DELAY_T_MAX_P;
    nanos rtt = MAX(delay->rtts[0], delay->rtts[1]);
    return delay_t_max(MAX(rtt, probe->rtt + delay->additional));
}

static nanos generation_time(const struct delay *delay, const struct probe *probe)
{
    if (delay->server)
        return NEVER;
    if (!delay->sent)
        return 0;
    nanos time = MAX(delay->sent + t_max(delay, probe), delay->not_before);
    if (probe->allowed_from == NEVER)
        return time;
    /* Without a token it would most likely be dropped when it came back. */
    return MAX(MIN(probe->allowed_from, delay->sent + DELAY_T_MAX_P), time);
}

void delay_on_sample(struct delay *delay, nanos arrived)
{
    delay->holding = true;
    delay->due = arrived + delay->additional;
}

/* If the RTT jumps beyond T_Max, an old sample is still on its way when the next is generated, and
 * both would bounce for ever. One of the two comes back in half an RTT or less. */
static bool is_stray(const struct delay *delay, const struct probe *probe)
{
    return delay->due - delay->additional - delay->sent < probe->rtt * 6 / 10;
}

static bool reflect(struct delay *delay, const struct probe *probe, nanos now)
{
    delay->holding = false;
    if (!delay->server) {
        if (is_stray(delay, probe))
            return false;
        /* Observers have an RTT, and so a T_Max of their own, only once a reflection is back. */
        if (delay->rtts[1] || delay->generated == 0)
            delay->rtts[1] = delay->rtts[0];
        delay->rtts[0] = MAX(delay->due - delay->sent, 1);
    }
    return probe_is_prompt(probe, delay->additional, delay->due, now);
}

uint16_t delay_on_send(struct delay *delay, struct probe *probe, nanos now)
{
    if (delay->holding && now < delay->due && delay->additional)
        return 0;
    bool returned = delay->holding;
    if (returned && reflect(delay, probe, now)) {
        delay->generated = 0;
    } else if (now >= generation_time(delay, probe)) {
        delay->generated = (uint8_t)MIN(delay->generated + 1, QUICK_GENERATIONS_MAX);
    } else {
        /* Spin edges must not use up each train before the next sample is due. */
        if (returned && !delay->server && !probe_is_allowed(probe, delay->due))
            probe->allowed_from = MAX(probe->allowed_from, generation_time(delay, probe));
        return 0;
    }
    delay->sent = now;
    return MARK_DELAY;
}

nanos delay_next_event(const struct delay *delay, const struct probe *probe)
{
    return delay->holding ? delay->due : generation_time(delay, probe);
}

nanos delay_deadline(const struct delay *delay, const struct probe *probe)
{
    if (!delay->holding)
        return MAX(generation_time(delay, probe), probe->allowed_from);
    if (probe_is_allowed(probe, delay->due))
        return delay->due;
    return MAX(generation_time(delay, probe), probe->allowed_from);
}

#include "proxy/paths/history.h"

static void begin_second(struct history *history, const struct loss_count counts[2])
{
    history->seconds[history->current % COUNT_OF(history->seconds)] =
        (struct history_second){.at_start = {counts[0], counts[1]}};
}

void history_restart(struct history *history, const struct loss_count counts[2])
{
    history->current = 0;
    begin_second(history, counts);
}

void history_next_second(struct history *history, const struct loss_count counts[2])
{
    history->current++;
    begin_second(history, counts);
}

static unsigned kept(const struct history *history, unsigned age)
{
    return (unsigned)MIN(MIN(age, HISTORY_SECONDS), history->current);
}

const struct history_second *history_at(const struct history *history, unsigned age)
{
    return &history->seconds[(history->current - kept(history, age)) % COUNT_OF(history->seconds)];
}

nanos history_least_rtt(const struct history *history, unsigned seconds)
{
    nanos least = NEVER;
    for (unsigned age = 0; age <= kept(history, seconds); age++) {
        const struct history_second *second = history_at(history, age);
        if (second->rtt_count > 0)
            least = MIN(least, second->rtt_least);
    }
    return least == NEVER ? 0 : least;
}

nanos history_mean_rtt(const struct history *history, unsigned seconds)
{
    nanos sum = 0;
    nanos count = 0;
    for (unsigned age = 0; age <= kept(history, seconds); age++) {
        const struct history_second *second = history_at(history, age);
        if (second->rtt_count > 0) {
            sum += second->rtt_sum / second->rtt_count;
            count++;
        }
    }
    return count > 0 ? sum / count : 0;
}

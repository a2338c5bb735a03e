#include "proxy/paths/incidents/recent.h"

#include "common/calendar.h"

#define SHORT_WINDOW (10 * SECOND)

static struct recent_minute *minute_at(struct recent_minutes *recent, nanos now)
{
    struct recent_minute *minute = &recent->minutes[now / MINUTE % (RECENT_MINUTES + 1)];
    if (minute->number != now / MINUTE)
        *minute = (struct recent_minute){.number = now / MINUTE};
    return minute;
}

void recent_add_packets(struct recent_minutes *recent, enum direction direction, uint64_t sent,
                        uint64_t lost, nanos now)
{
    struct recent_minute *minute = minute_at(recent, now);
    minute->sent[direction] += sent;
    minute->lost[direction] += lost;
}

void recent_add_rtt(struct recent_minutes *recent, nanos rtt, nanos now)
{
    struct recent_minute *minute = minute_at(recent, now);
    minute->rtt_sum += (float)rtt;
    minute->rtt_count++;
}

struct recent_figures recent_read(const struct recent_minutes *recent, nanos now)
{
    struct recent_figures figures = {0};
    double rtt_sum = 0;
    uint32_t rtt_count = 0;
    for (size_t i = 0; i < COUNT_OF(recent->minutes); i++) {
        const struct recent_minute *minute = &recent->minutes[i];
        if (now / MINUTE - minute->number > RECENT_MINUTES)
            continue;
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            figures.sent[way] += minute->sent[way];
            figures.lost[way] += minute->lost[way];
        }
        rtt_sum += (double)minute->rtt_sum;
        rtt_count += minute->rtt_count;
    }
    figures.rtt = rtt_count ? (nanos)(rtt_sum / rtt_count) : 0;
    return figures;
}

uint64_t recent_read_path(const struct series *series, bool silent, const struct incident *outage,
                          nanos now, struct recent_figures figures[RECENT_WINDOWS])
{
    bool one_way = outage && outage->direction != DIRECTION_BOTH;
    if (silent && !one_way)
        return 0;
    struct series_sum sum = series_total(series, now - SHORT_WINDOW, NEVER);
    struct recent_figures *seconds = &figures[RECENT_10_SECONDS];
    *seconds = (struct recent_figures){
        one_way ? 0 : sum.rtt_mean, {sum.sent[0], sum.sent[1]}, {sum.lost[0], sum.lost[1]}};
    if (!one_way)
        return 0;
    double within = (double)SHORT_WINDOW / (double)MAX(incident_length(outage), SHORT_WINDOW);
    for (enum recent_window window = 0; window < RECENT_WINDOWS; window++) {
        uint64_t lost =
            window == RECENT_10_SECONDS ? (uint64_t)(within * (double)outage->lost) : outage->lost;
        figures[window].sent[outage->direction] += lost;
        figures[window].lost[outage->direction] += lost;
    }
    return outage->lost;
}

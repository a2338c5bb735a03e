#include "proxy/monitor/path_facts.h"

#include <stdio.h>

#define MINUTE_LENGTH (SERIES_SUMS * SERIES_SUM_LENGTH)

/* On a path that is down, counts have stopped, and must not read as no loss. */
static struct packet_count count_of(const struct managed_path *path, const struct series_sum *sum,
                                    enum direction direction, bool outward, enum reach reach)
{
    struct packet_count count = {sum->sent[direction], sum->lost[direction]};
    if (path->status.up || (!outward && reach == REACH_THROUGH))
        return count;
    if (!outward || reach != REACH_BLACK_HOLED)
        return (struct packet_count){0};
    uint64_t unanswered =
        path->status.counters.packets_sent - path->status.counters.packets_settled;
    return (struct packet_count){count.packets + unanswered, count.lost + unanswered};
}

static void take_view(const struct managed_path *path, struct path_facts *facts)
{
    struct path_view view;
    bool seen = manager_view(path, &view);
    for (size_t i = 0; seen && i < 2; i++) {
        const struct way_view *way = &view.ways[i];
        facts->ways[i] = (struct way_facts){.reach = way->reach,
                                            .source = way->source,
                                            .destination = way->destination,
                                            .flow_label = way->flow_label,
                                            .hops = *way->hops,
                                            .traced_at = way->traced_at};
        snprintf(facts->ways[i].device, IF_NAMESIZE, "%s", way->device);
        facts->tracing |= way->tracing;
    }
}

size_t path_facts_take(const struct path_set *paths, nanos now, struct path_facts facts[PATHS_MAX])
{
    size_t count = 0;
    PATH_SET_FOR_EACH (path, paths) {
        const struct path_status *status = &path->status;
        struct series_sum minute = series_total(&path->series, now - MINUTE_LENGTH, NEVER);
        struct series_sum lately = series_total(&path->series, now - SERIES_SUM_LENGTH, NEVER);
        struct path_facts *fact = &facts[count++];
        *fact = (struct path_facts){.slot = status->slot,
                                    .flow = status->flow,
                                    .up = status->up,
                                    .active = status->active,
                                    .route = status->route,
                                    .rtt = status->up ? minute.rtt_mean : 0,
                                    .rtt_now = status->up ? lately.rtt_mean : 0,
                                    .now = {!status->up, !status->up}};
        take_view(path, fact);
        for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
            struct way_facts *way = &fact->ways[direction];
            bool outward = direction == path_set_outward(paths);
            way->minute = count_of(path, &minute, direction, outward, way->reach);
            way->packets =
                outward ? status->counters.packets_sent : status->counters.packets_expected;
            fact->now.packets += status->up ? lately.sent[direction] : 0;
            fact->now.lost += status->up ? lately.lost[direction] : 0;
        }
    }
    return count;
}

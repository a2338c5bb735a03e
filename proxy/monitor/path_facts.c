#include "proxy/monitor/path_facts.h"

static struct loss_count of_last(const struct managed_path *path, bool outward, unsigned seconds)
{
    return loss_count_since(path_count(path, outward),
                            history_at(&path->history, seconds)->at_start[outward]);
}

/* On a path that is down, counts have stopped, and must not read as no loss. */
static struct loss_count of_minute(const struct managed_path *path, bool outward, enum light light)
{
    struct loss_count count = of_last(path, outward, HISTORY_SECONDS);
    if (path->status.up || (!outward && light == LIGHT_THROUGH))
        return count;
    if (!outward || light != LIGHT_DARK)
        return (struct loss_count){0};
    int64_t unanswered =
        (int64_t)(path->status.counters.packets_sent - path->status.counters.packets_settled);
    return (struct loss_count){count.packets + unanswered, count.lost + unanswered};
}

size_t path_facts_take(const struct path_set *paths, struct path_facts facts[PATHS_MAX])
{
    size_t count = 0;
    PATH_SET_FOR_EACH (path, paths) {
        unsigned slot = path->status.slot;
        struct path_facts *fact = &facts[count++];
        *fact = (struct path_facts){.slot = slot,
                                    .flow = path->status.flow,
                                    .up = path->status.up,
                                    .active = path->status.active,
                                    .route = path->status.route};
        manager_get_findings(path->manager, slot, &fact->findings);
        for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
            bool outward = direction == path_set_outward(paths);
            fact->minute[direction] = of_minute(path, outward, fact->findings.light[direction]);
            fact->packets[direction] = outward ? path->status.counters.packets_sent
                                               : path->status.counters.packets_expected;
            fact->now.packets += path->status.up ? of_last(path, outward, 1).packets : 1;
            fact->now.lost += path->status.up ? of_last(path, outward, 1).lost : 1;
        }
        fact->rtt = path->status.up ? history_mean_rtt(&path->history, HISTORY_SECONDS) : 0;
        fact->rtt_now = path->status.up ? history_mean_rtt(&path->history, 1) : 0;
    }
    return count;
}

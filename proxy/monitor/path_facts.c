#include "proxy/monitor/path_facts.h"

static struct loss_count of_last(const struct path_status *path, bool outward, unsigned seconds)
{
    return loss_count_since(path->counts[outward],
                            history_at(path->history, seconds)->at_start[outward]);
}

/* On a path that is down, counts have stopped, and must not read as no loss. */
static struct loss_count of_minute(const struct path_status *path, bool outward, enum light light)
{
    struct loss_count count = of_last(path, outward, HISTORY_SECONDS);
    if (path->up || (!outward && light == LIGHT_THROUGH))
        return count;
    if (!outward || light != LIGHT_DARK)
        return (struct loss_count){0};
    int64_t unanswered = (int64_t)(path->counters.packets_sent - path->counters.packets_settled);
    return (struct loss_count){count.packets + unanswered, count.lost + unanswered};
}

size_t path_facts_take(const struct tunnel *tunnel, bool server, struct path_facts facts[PATHS_MAX])
{
    size_t count = 0;
    for (unsigned slot = 0; slot < PATHS_MAX; slot++) {
        struct path_status path;
        if (!tunnel_get_path(tunnel, slot, &path))
            continue;
        struct path_facts *fact = &facts[count++];
        *fact = (struct path_facts){.slot = slot,
                                    .flow = path.flow,
                                    .up = path.up,
                                    .active = path.active,
                                    .route = path.route};
        tunnel_get_findings(tunnel, slot, &fact->findings);
        for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
            bool outward = (direction == DIRECTION_S2C) == server;
            fact->minute[direction] = of_minute(&path, outward, fact->findings.light[direction]);
            fact->packets[direction] =
                outward ? path.counters.packets_sent : path.counters.packets_expected;
            fact->now.packets += path.up ? of_last(&path, outward, 1).packets : 1;
            fact->now.lost += path.up ? of_last(&path, outward, 1).lost : 1;
        }
        fact->rtt = path.up ? history_mean_rtt(path.history, HISTORY_SECONDS) : 0;
        fact->rtt_now = path.up ? history_mean_rtt(path.history, 1) : 0;
    }
    return count;
}

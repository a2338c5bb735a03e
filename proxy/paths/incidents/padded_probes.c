#include "proxy/paths/incidents/padded_probes.h"

#define ACTIVE_INTERVAL SECOND
#define SPARE_INTERVAL (4 * SECOND)

enum {
    PROBE_RATE_MIN = 4,        /* below it, the marks use up all that is allowed */
    CAPPED_RATE_MIN = 1000000, /* bits a second; the probes would take over 1% of less */
};

/* The spares take turns, since their probes together would overflow a slow link's queue. */
static nanos next_turn(const struct path_status *status, unsigned paths, nanos after)
{
    if (status->active)
        return after + ACTIVE_INTERVAL;
    nanos turn = SPARE_INTERVAL * status->slot / MAX(paths, 1);
    return (after + SPARE_INTERVAL * 3 / 2 - turn) / SPARE_INTERVAL * SPARE_INTERVAL + turn;
}

nanos padded_probes_plan(struct padded_probes *probes, const struct path_status *status,
                         const struct path_terms *terms, uint64_t max_rate, nanos now)
{
    if (!probes->next)
        probes->next = now + ACTIVE_INTERVAL;
    /* Any large packet will do. A probe waits for another packet, which must not delay the next. */
    if (status->counters.large_sent != probes->large_sent)
        probes->next =
            next_turn(status, terms->paths, CLAMP(probes->next, now - ACTIVE_INTERVAL / 2, now));
    probes->large_sent = status->counters.large_sent;
    bool allowed =
        terms->probe_rate >= PROBE_RATE_MIN && (!max_rate || max_rate >= CAPPED_RATE_MIN);
    return allowed && !status->silent ? probes->next : NEVER;
}

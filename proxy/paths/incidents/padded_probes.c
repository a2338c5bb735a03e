#include "proxy/paths/incidents/padded_probes.h"

#define ACTIVE_INTERVAL SECOND
#define SPARE_INTERVAL (4 * SECOND)

/* One is as large as seventeen other probes, so these would be most of an idle tunnel's bytes. */
#define ACTIVE_INTERVAL_SPARING (2 * SECOND)
#define SPARE_INTERVAL_SPARING (24 * SECOND)

enum {
    PROBE_RATE_MIN = 4,        /* below it, the marks use up all that is allowed */
    CAPPED_RATE_MIN = 1000000, /* bits a second; the probes would take over 1% of less */
};

/* The spares take turns, since their probes together would overflow a slow link's queue. */
static nanos next_turn(const struct path_status *status, unsigned paths, bool sparingly,
                       nanos after)
{
    if (status->active)
        return after + (sparingly ? ACTIVE_INTERVAL_SPARING : ACTIVE_INTERVAL);
    nanos interval = sparingly ? SPARE_INTERVAL_SPARING : SPARE_INTERVAL;
    nanos turn = interval * status->slot / MAX(paths, 1);
    return (after + interval * 3 / 2 - turn) / interval * interval + turn;
}

nanos padded_probes_plan(struct padded_probes *probes, const struct path_status *status,
                         const struct path_terms *terms, uint64_t max_rate, bool sparingly,
                         nanos now)
{
    if (!probes->next)
        probes->next = now + ACTIVE_INTERVAL;
    /* Any large packet will do. A probe waits for another packet, which must not delay the next. */
    if (status->counters.large_sent != probes->large_sent)
        probes->next = next_turn(status, terms->paths, sparingly,
                                 CLAMP(probes->next, now - ACTIVE_INTERVAL / 2, now));
    if (!sparingly && probes->next > now + 2 * SPARE_INTERVAL)
        probes->next = next_turn(status, terms->paths, false, now);
    probes->large_sent = status->counters.large_sent;
    bool allowed =
        terms->probe_rate >= PROBE_RATE_MIN && (!max_rate || max_rate >= CAPPED_RATE_MIN);
    return allowed && !status->silent ? probes->next : NEVER;
}

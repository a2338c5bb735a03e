#include "proxy/paths/probing.h"

#include "proxy/paths/incidents/detection.h"
#include "proxy/transport/path_commands.h"
#include "proxy/transport/tunnel.h"

#define OVERLOAD_NOTICE "overload"

/* A ceiling of 8 gives over 5 packets a second each way. A loss of 3% then takes one within 40 s in
 * all but two cases of a thousand, and within 6 s on average, and the first loss raises a doubt. */
enum { SPARE_RATE_MIN = 8 };
#define SPARE_SHARE 0.4

#define LOSS_MEMORY (30 * SECOND)

/* The marks send in trains, which may run this many packets ahead of the allowance. */
enum { DEBT_MAX = 8 };

void probing_set_overload(struct probing *probing, struct tunnel *tunnel, unsigned halvings)
{
    probing->halvings = halvings;
    char text[] = {halvings ? (char)('0' + halvings) : '\0', '\0'};
    tunnel_post_notice(tunnel, NOTICE_TUNNEL, OVERLOAD_NOTICE, text);
}

unsigned probing_peers_halvings(const struct tunnel *tunnel)
{
    const char *text = tunnel_read_notice(tunnel, NOTICE_TUNNEL, OVERLOAD_NOTICE);
    if (!text || *text < '0' || *text > '9')
        return 0;
    return MIN((unsigned)(*text - '0'), PROBING_HALVINGS_MAX);
}

/* Of the network: the tunnel's own load and the hosts' trouble need no placing. */
static bool has_incident(const struct managed_path *path)
{
    const struct incident *open[] = {
        detection_open_incident(path, INCIDENT_LOSS, DIRECTION_C2S),
        detection_open_incident(path, INCIDENT_LOSS, DIRECTION_S2C),
        detection_open_incident(path, INCIDENT_DELAY, DIRECTION_BOTH),
        detection_open_incident(path, INCIDENT_OUTAGE, DIRECTION_BOTH)};
    bool has = false;
    for (size_t i = 0; i < COUNT_OF(open); i++)
        has |= open[i] && open[i]->cause != CAUSE_OWN_LOAD && open[i]->cause != CAUSE_HOST;
    return has;
}

static bool has_unproven_loss(const struct managed_path *path, nanos now)
{
    if (!path->status.up || !detection_has_doubt(path) || has_incident(path))
        return false;
    struct series_sum sum = series_evidence(&path->series, now - LOSS_MEMORY, NEVER);
    return sum.lost[DIRECTION_C2S] || sum.lost[DIRECTION_S2C];
}

void probing_review(struct probing *probing, struct tunnel *tunnel, struct path_set *paths,
                    nanos now)
{
    uint32_t ceiling = paths->terms.probe_rate;
    uint32_t spare = MIN(ceiling, MAX((uint32_t)(SPARE_SHARE * ceiling), SPARE_RATE_MIN));
    unsigned peers = probing_peers_halvings(tunnel);
    unsigned halvings = MAX(probing->halvings, peers);
    paths->overloaded = halvings > 0;
    /* A fault on one path is placed, and escaped, by what the others show. */
    bool all_fully = now < probing->full_until;
    PATH_SET_FOR_EACH (path, paths)
        all_fully = all_fully || has_incident(path);
    probing->topped_up = 0;
    PATH_SET_FOR_EACH (path, paths) {
        if (ceiling && !halvings && !paths->server && !path->status.active &&
            has_unproven_loss(path, now))
            probing->topped_up |= UINT64_C(1) << path->status.slot;
        bool doubted = all_fully || detection_has_doubt(path);
        uint32_t rate = (doubted || path->status.active ? ceiling : spare) >> halvings;
        tunnel_limit_probes(tunnel, path->status.slot, MAX(rate, 1), now);
        path->probed_sparingly = paths->terms.paths > 1 && (!doubted || halvings);
    }
}

nanos probing_tick(struct probing *probing, struct tunnel *tunnel, const struct path_set *paths,
                   nanos now)
{
    if (!probing->topped_up || !paths->terms.probe_rate)
        return NEVER;
    if (now < probing->next_ping)
        return probing->next_ping;
    PATH_SET_FOR_EACH (path, paths) {
        unsigned slot = path->status.slot;
        uint16_t sent = (uint16_t)path->status.counters.packets_sent;
        int credit = (int16_t)(uint16_t)(probing->allowance[slot] + 1 - sent);
        credit = CLAMP(credit, -DEBT_MAX, 1);
        probing->allowance[slot] = (uint16_t)(sent + credit);
        if (credit > 0 && probing->topped_up >> slot & 1)
            tunnel_ping(tunnel, slot);
    }
    probing->next_ping = now + SECOND / paths->terms.probe_rate;
    return probing->next_ping;
}

#include "proxy/paths/manager_state.h"

#define LARGE_INTERVAL SECOND
#define SPARE_LARGE_INTERVAL (4 * SECOND)
#define WORD_INTERVAL SECOND /* while it names a cause, which the peer would else forget */

enum {
    PROBE_RATE_MIN = 4,        /* below it, the marks use up all that is allowed */
    CAPPED_RATE_MIN = 1000000, /* bits a second; large probes would take over 1% of less */
    WORD_REPEATS = 4,
};

static bool sends_large(const struct managed_path *path)
{
    uint64_t cap = path->manager->settings->max_rate;
    return path->manager->paths.terms.probe_rate >= PROBE_RATE_MIN &&
           (!cap || cap >= CAPPED_RATE_MIN) && !path->status.silent;
}

static nanos large_interval(const struct managed_path *path)
{
    return path == path->manager->paths.active ? LARGE_INTERVAL : SPARE_LARGE_INTERVAL;
}

/* The spares take turns, since their large probes together would overflow a slow link's queue. */
static nanos next_turn(const struct managed_path *path, nanos after)
{
    nanos interval = large_interval(path);
    if (path == path->manager->paths.active)
        return after + interval;
    nanos turn = interval * path->status.slot / path->manager->paths.terms.paths;
    return (after + interval * 3 / 2 - turn) / interval * interval + turn;
}

void filler_plan(struct managed_path *path, nanos now)
{
    struct path_watch *watch = path->watch;
    struct tunnel *tunnel = path->manager->tunnel;
    const struct loss_detector *outward = &watch->losses[outward_of(path)];
    watch->own.cause = outward->loss.id ? outward->loss.cause : CAUSE_UNKNOWN;
    bool changed = memcmp(&watch->own, &watch->told, sizeof watch->own) != 0;
    if (changed || (watch->own.cause != CAUSE_UNKNOWN && now >= watch->next_word)) {
        tunnel_send_host_report(tunnel, path->status.slot, &watch->own, changed ? WORD_REPEATS : 1);
        watch->told = watch->own;
        watch->next_word = now + WORD_INTERVAL;
    }
    /* A probe waits for another packet, which must not make the next one later. */
    nanos sent = CLAMP(watch->next_large, now - large_interval(path) / 2, now);
    if (path->status.counters.large_sent != watch->large_before)
        watch->next_large = next_turn(path, sent);
    watch->large_before = path->status.counters.large_sent;
    tunnel_send_padded_probe(tunnel, path->status.slot,
                             sends_large(path) ? watch->next_large : NEVER);
    tunnel_send_small_probes(tunnel, path->status.slot,
                             cause_needs_small_packets(&outward->stretch.evidence));
}

void filler_on_host_report(struct managed_path *path, const struct host_report *report, nanos now)
{
    struct path_watch *watch = path->watch;
    struct host_report *peers = &watch->peers;
    path_watch_add_credit(path, outward_of(path), report->drops - MIN(peers->drops, report->drops),
                          now);
    if (report->stalls > peers->stalls)
        watch->paused = now;
    *peers =
        (struct host_report){MAX(report->drops, peers->drops), MAX(report->stalls, peers->stalls),
                             report->cause < CAUSE_COUNT ? report->cause : CAUSE_UNKNOWN};
    watch->peers_since = now;
}

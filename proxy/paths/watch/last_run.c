#include "proxy/paths/manager_state.h"

#define RECKONING_WAIT (3 * SECOND)

static void tell(struct path_manager *manager, const struct incident *incident, bool news)
{
    path_watch_tell(manager, (struct path_incident){.incident = *incident}, news);
}

static void tell_news(void *manager, const struct incident *incident)
{
    tell(manager, incident, true);
}

static void tell_progress(void *manager, const struct incident *incident)
{
    tell(manager, incident, false);
}

static void update(struct path_manager *manager, struct incident latest, bool last)
{
    struct incident *outage = &manager->watch.last_run.outage;
    struct incident_sink sink = {manager, tell_news, tell_progress, 0};
    if (outage->id)
        incident_update(outage, &latest, last, &sink);
    if (last)
        outage->id = 0;
}

void last_run_finish(struct path_manager *manager)
{
    update(manager, manager->watch.last_run.outage, true);
}

void last_run_keep(struct managed_path *path, const struct incident *outage, nanos now)
{
    struct path_manager *manager = path->manager;
    last_run_finish(manager);
    manager->watch.last_run = (struct last_run){
        .sent_by_notice = path->watch->sent_by_notice, .ended = now, .outage = *outage};
}

void last_run_each_second(struct path_manager *manager, nanos now)
{
    struct incident latest = manager->watch.last_run.outage;
    if (!manager->paths.active)
        manager->watch.ripe = now;
    if (!latest.end)
        latest.seen = now;
    if (latest.id)
        update(manager, latest, latest.end && now - latest.end >= RECKONING_WAIT);
}

void last_run_on_next(struct path_manager *manager, nanos now)
{
    struct last_run *last = &manager->watch.last_run;
    struct incident latest = last->outage;
    latest.end = latest.seen = now;
    update(manager, latest, false);
}

void last_run_reckon(struct path_manager *manager, const struct final_counters *final)
{
    const struct last_run *last = &manager->watch.last_run;
    uint64_t out = final->lost_outward;
    uint64_t in = final->lost_inward;
    if (!last->outage.id)
        return;
    struct incident latest = last->outage;
    enum direction outward = path_set_outward(&manager->paths);
    bool only_in =
        latest.direction == DIRECTION_BOTH && final->peer_expected > last->sent_by_notice;
    recent_add_packets(&manager->watch.recent, outward, latest.start, last->ended, 0, out);
    recent_add_packets(&manager->watch.recent, !outward, latest.start, last->ended, in, in);
    if (only_in) {
        latest.direction = !outward;
        latest.span = SPAN_END_TO_END;
    }
    latest.sent = latest.lost = (only_in ? 0 : out) + (latest.direction == outward ? 0 : in);
    latest.cause = latest.cause == CAUSE_UNKNOWN && in ? CAUSE_PATH : latest.cause;
    update(manager, latest, true);
}

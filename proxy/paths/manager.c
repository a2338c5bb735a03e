#include "proxy/paths/manager_state.h"

#include <stdlib.h>

static void renew(struct managed_path *path, nanos now)
{
    tunnel_get_path(path->manager->tunnel, path->status.slot, &path->status);
    path->load = tunnel_get_load(path->manager->tunnel, path->status.slot, now);
}

const struct path_set *manager_paths(struct path_manager *manager, nanos now)
{
    manager->paths.terms = tunnel_get_terms(manager->tunnel);
    PATH_SET_FOR_EACH (path, &manager->paths)
        renew(path, now);
    return &manager->paths;
}

static void free_path(struct managed_path *path)
{
    if (!path)
        return;
    free(path->detection);
    free(path->trace);
    free(path);
}

/* Without memory, the path works but is not measured. */
static void open_path(struct path_manager *manager, unsigned slot, nanos now)
{
    struct managed_path *path = calloc(1, sizeof *path);
    manager->paths.terms = tunnel_get_terms(manager->tunnel);
    if (!path)
        return;
    path->manager = manager;
    path->status.slot = slot;
    renew(path, now);
    if (!detection_start(path, now)) {
        free_path(path);
        return;
    }
    manager->paths.by_slot[slot] = path;
    if (path->status.active)
        manager->paths.active = path;
}

static void close_path(struct managed_path *path)
{
    struct path_set *paths = &path->manager->paths;
    paths->by_slot[path->status.slot] = NULL;
    if (paths->active == path)
        paths->active = NULL;
    free_path(path);
}

static void on_move(struct path_manager *manager, const struct path_event *event)
{
    struct managed_path *left = manager->paths.by_slot[event->moved.from];
    manager->paths.active = manager->paths.by_slot[event->slot];
    manager_paths(manager, event->time);
    if (manager->paths.active)
        manager->paths.active->used_at = event->time;
    if (!left)
        return;
    left->left_at = event->time;
    steering_on_move(&manager->steering, left, event->moved.reason, event->time);
}

/* These come for nearly every ACK, and so must be quick. */
static void on_ack(struct managed_path *path, const struct path_event *event)
{
    struct path_manager *manager = path->manager;
    if (event->ack.rtt)
        bucket_add_rtt(series_at(&path->series, event->time), event->ack.rtt);
    if (!event->ack.answer || !steering_awaits_answer(&manager->steering, &path->status))
        return;
    renew(path, event->time);
    steering_on_answer(&manager->steering, &path->status, event->ack.held, event->time);
    manager->due = 0;
}

static void on_path_event(struct managed_path *path, const struct path_event *event)
{
    struct path_manager *manager = path->manager;
    nanos now = event->time;
    renew(path, now);
    detection_on_event(path, event);
    switch (event->type) {
    case PATH_EVENT_CLOSED:
        close_path(path);
        break;
    case PATH_EVENT_OVERDUE:
    case PATH_EVENT_SILENT:
        steering_on_silence(&manager->steering, &manager->paths, &path->status, now);
        manager->due = 0;
        break;
    case PATH_EVENT_PORT_ANSWERED:
        steering_on_port_answer(&manager->steering, &path->status, event->port.route,
                                event->port.token, now);
        manager->due = 0;
        break;
    case PATH_EVENT_ONE_WAY:
        if (path->trace)
            one_way_delays_add(&path->trace->delays, event->one_way.direction, event->one_way.delay,
                               now);
        break;
    case PATH_EVENT_HOP:
    case PATH_EVENT_TRACE_REACHED:
        tracer_on_answer(&manager->tracing, &manager->paths, path, event);
        manager->due = 0;
        break;
    default:
        break;
    }
}

static void settle_last_session(struct path_manager *manager, const struct path_event *event,
                                struct incident_sink *sink)
{
    const struct final_counters *final = &event->final_counters;
    const struct managed_path *path = manager->paths.active;
    enum direction outward = path_set_outward(&manager->paths);
    recent_add_packets(&manager->recent, outward, final->lost_outward, final->lost_outward,
                       event->time);
    recent_add_packets(&manager->recent, !outward, final->lost_inward, final->lost_inward,
                       event->time);
    last_session_settle(&manager->last_session, final, outward,
                        path && detection_peer_has_stalled(path), sink);
}

static void on_event(void *context, const struct path_event *event)
{
    struct path_manager *manager = context;
    struct managed_path *path = manager->paths.by_slot[event->slot];
    if (event->type == PATH_EVENT_ACKED) {
        if (path)
            on_ack(path, event);
        return;
    }
    struct incident_sink sink = journal_sink(&manager->journal, 0, 0, false);
    switch (event->type) {
    case PATH_EVENT_SESSION_STARTED:
        steering_start(&manager->steering, manager->tunnel, event->time);
        last_session_on_next(&manager->last_session, event->time, &sink);
        break;
    case PATH_EVENT_SESSION_ENDED:
        manager_reset_tracing(manager);
        manager->paths.terms = (struct path_terms){0};
        break;
    case PATH_EVENT_FINAL_COUNTERS:
        settle_last_session(manager, event, &sink);
        break;
    case PATH_EVENT_SHUT_DOWN:
        last_session_finish(&manager->last_session, &sink);
        break;
    case PATH_EVENT_PAIRS_CHANGED:
        steering_on_new_pairs(&manager->steering);
        manager->due = 0;
        break;
    case PATH_EVENT_SECOND:
        manager->new_second = true;
        manager->due = 0;
        break;
    case PATH_EVENT_HOST_STALLED:
        detection_on_stall(&manager->paths, event->stalled_since, event->time);
        break;
    case PATH_EVENT_PATH_REPORT:
        reporting_receive(&manager->tracing, &manager->paths, event->path_report.bytes,
                          event->path_report.size, event->time);
        break;
    case PATH_EVENT_OPENED:
        open_path(manager, event->slot, event->time);
        break;
    case PATH_EVENT_MOVED:
        on_move(manager, event);
        break;
    default:
        if (path)
            on_path_event(path, event);
    }
}

struct path_manager *manager_create(struct tunnel *tunnel, const struct manager_hooks *hooks)
{
    struct path_manager *manager = calloc(1, sizeof *manager);
    if (!manager)
        return NULL;
    manager->tunnel = tunnel;
    manager->settings = tunnel_get_settings(tunnel);
    manager->hooks = *hooks;
    manager->journal = (struct journal){.tell = manager_tell_incident, .context = manager};
    manager->paths.server = manager->settings->server;
    manager_reset_tracing(manager);
    manager->in_faults = faults_add_tunnel(hooks->faults, manager->settings->name,
                                           manager->settings->server, manager_path_source(manager));
    tunnel_listen(tunnel, on_event, manager);
    return manager;
}

void manager_destroy(struct path_manager *manager)
{
    if (!manager)
        return;
    tunnel_listen(manager->tunnel, NULL, NULL);
    for (size_t slot = 0; slot < PATHS_MAX; slot++)
        free_path(manager->paths.by_slot[slot]);
    faults_remove_tunnel(manager->in_faults);
    journal_clear(&manager->journal);
    free(manager);
}

static void each_second(struct path_manager *manager, struct instant now)
{
    PATH_SET_FOR_EACH (path, &manager->paths) {
        detection_advance(path, now.steady);
    }
    struct incident_sink sink = journal_sink(&manager->journal, 0, 0, false);
    last_session_each_second(&manager->last_session, now.steady, &sink);
    probing_review(&manager->probing, manager->tunnel, &manager->paths, now.steady);
    manager_trace_each_second(manager, now.steady);
}

void manager_tick(struct path_manager *manager, struct instant now)
{
    struct path_set *paths = &manager->paths;
    if (now.steady < manager->due && !steering_wants_review(&manager->steering, paths, now.steady))
        return;
    journal_set_clock(&manager->journal, now);
    manager->due = NEVER;
    manager_paths(manager, now.steady);
    if (manager->new_second)
        each_second(manager, now);
    manager->new_second = false;
    if (!paths->active)
        return;
    nanos probing = probing_tick(&manager->probing, manager->tunnel, paths, now.steady);
    manager->due = MIN(manager->due, probing);
    nanos steering = steering_tick(&manager->steering, paths, now.steady);
    nanos tracing = paths->active ? tracing_tick(&manager->tracing, paths, now.steady) : NEVER;
    manager->due = MIN(manager->due, MIN(steering, tracing));
}

void manager_note_stall(struct path_manager *manager, nanos since, nanos now)
{
    detection_on_stall(&manager->paths, since, now);
}

bool manager_set_overload(struct path_manager *manager, unsigned halvings)
{
    if (halvings == manager->probing.halvings)
        return false;
    probing_set_overload(&manager->probing, manager->tunnel, halvings);
    return true;
}

void manager_probe_fully(struct path_manager *manager, nanos until)
{
    manager->probing.full_until = MAX(manager->probing.full_until, until);
}

nanos manager_deadline(const struct path_manager *manager)
{
    return manager->due;
}

uint64_t manager_get_recent(const struct path_manager *manager, nanos now,
                            struct recent_figures figures[RECENT_WINDOWS])
{
    const struct managed_path *path = manager->paths.active;
    figures[RECENT_10_SECONDS] = (struct recent_figures){0};
    figures[RECENT_15_MINUTES] = recent_read(&manager->recent, now);
    if (!path)
        return 0;
    return recent_read_path(&path->series, path->status.silent || detection_awaits_losses(path),
                            detection_open_incident(path, INCIDENT_OUTAGE, DIRECTION_BOTH), now,
                            figures);
}

#include "proxy/transport/tunnel_state.h"

#include <sodium.h>
#include <stdlib.h>

enum { SETTLE_PACKETS_MAX = 1024 };

/* A handshake that was held up must not set the timers for long. This is RFC 9002's first guess. */
#define FIRST_RTT_MAX (333 * MILLISECOND)

static struct marking_settings marking_settings_of(const struct path *path)
{
    const struct tunnel_settings *settings = &path->tunnel->settings;
    return (struct marking_settings){.server = settings->server,
                                     .enabled = path->run->terms.marks,
                                     .q_log2 = path->run->terms.q_log2,
                                     .period_index = path->run->terms.period_index,
                                     .probe_rate = path->run->terms.probe_rate,
                                     .hidden_delay = settings->hidden_delay,
                                     .grease = settings->grease,
                                     .seed = path->tunnel->marking_seed};
}

static struct exchange_settings exchange_settings_of(const struct path *path)
{
    return (struct exchange_settings){path->tunnel->settings.server, path->run->terms.marks,
                                      path->run->terms.period_index};
}

static void log_disagreement(struct run *run, const struct session *session)
{
    uint16_t own = session->proposed.marks;
    uint16_t peers = session->peer_marks & MARKS_ALL;
    if (own == run->own_marks && peers == run->peer_marks)
        return;
    run->own_marks = own;
    run->peer_marks = peers;
    char text[MARKS_TEXT_SIZE];
    const char *name = run->tunnel->settings.name;
    if (own & ~peers)
        log_message(LOG_INFO, "tunnel %s: marks that this end wants and the peer does not: %s",
                    name, marks_format(own & (uint16_t)~peers, text));
    if (peers & ~own)
        log_message(LOG_INFO, "tunnel %s: marks that the peer wants and this end does not: %s",
                    name, marks_format(peers & (uint16_t)~own, text));
}

static void log_fewer_paths(const struct run *run, const struct session *session)
{
    const struct tunnel_settings *settings = &run->tunnel->settings;
    unsigned paths = session->terms.paths;
    if (settings->server || paths >= session->proposed.paths || paths == run->terms.paths)
        return;
    log_message(LOG_WARNING, "tunnel %s: keeping %u of %u paths: %s", settings->name, paths,
                session->proposed.paths,
                session->peer_paths ? "the server's `paths` allows no more"
                                    : "the server runs a version that knows of only one");
}

static void take_session(struct run *run, struct session *session, nanos now)
{
    struct run_keys *keys = &run->keys;
    log_fewer_paths(run, session);
    run->terms = session->terms;
    cipher_destroy(keys->seal);
    cipher_destroy(keys->open[run->terms.key_phase]);
    keys->seal = session->seal;
    keys->open[run->terms.key_phase] = session->open;
    session->seal = session->open = NULL;
    keys->since = now;
    keys->volume = 0;
    keys->confirmed = false;
    keys->asked = false;
    run->identities = session->identities;
    run->peer_is_first_release = session->peer_paths == 0;
    keys->stale =
        !terms_are_current(&session->proposed, &run->tunnel->settings) || identity_is_outdated(run);
    log_disagreement(run, session);
}

static void apply_terms(struct path *path)
{
    const struct terms *terms = &path->run->terms;
    /* A whole Q block: L must not report what Q takes for reordering. */
    path->recovery.settle_packets = MIN(UINT64_C(1) << terms->q_log2, SETTLE_PACKETS_MAX);
    pmtu_set_ceiling(&path->pmtu, terms->mtu - path_ip_overhead(path));
}

static void on_blocks(void *context, const struct block *sent, const struct block *received)
{
    const struct path *path = context;
    if (sent->double_marked > 0 && received->double_marked > 0)
        path_raise(path,
                   &(struct path_event){PATH_EVENT_ONE_WAY, .time = path->last_heard,
                                        .one_way = {sent->direction, received->double_marked -
                                                                         sent->double_marked}});
    if (path->tunnel->hooks.blocks)
        path->tunnel->hooks.blocks(path->context, sent, received);
}

/* NULL if out of memory. */
static struct path *create_path(struct run *run, unsigned slot, const struct route *route,
                                nanos rtt, nanos now)
{
    struct tunnel *tunnel = run->tunnel;
    const struct tunnel_hooks *hooks = &tunnel->hooks;
    void *context =
        hooks->path_context ? hooks->path_context(hooks->context, slot) : hooks->context;
    struct path *path = context || !hooks->path_context ? calloc(1, sizeof *path) : NULL;
    if (!path)
        return NULL;
    uint64_t first = tunnel->settings.first_number;
    rtt = MAX(rtt, MICROSECOND);
    path->tunnel = tunnel;
    path->run = run;
    path->context = context;
    path->slot = slot;
    path->flow = run->terms.flow ^ slot;
    path->unanswered_since = path->fillers.due = path->fillers.padded_due = NEVER;
    path->gaps_end = first;
    path->route = *route;
    path->route_since = path->last_sent = path->last_heard = now;
    acks_init(&path->acks, first);
    struct recovery_callbacks callbacks = path_recovery_callbacks(path);
    recovery_init(&path->recovery, &callbacks, first, MIN(rtt, FIRST_RTT_MAX));
    if (slot > 0)
        recovery_set_limit(&path->recovery, RECOVERY_PACKETS_SPARE);
    apply_terms(path);
    path->bbr = bbr_create(path->pmtu.size, rtt, now, randombytes_random());

    struct marking_settings marking = marking_settings_of(path);
    struct exchange_settings exchange = exchange_settings_of(path);
    path->marking = marking_create(&marking, first, now);
    path->exchange = exchange_create(&exchange, on_blocks, path);
    if (path->bbr && path->marking && path->exchange && recovery_prepare(&path->recovery))
        return path;
    path_destroy(path);
    return NULL;
}

struct run *run_create(struct tunnel *tunnel, struct session *session, const struct route *route,
                       nanos rtt, nanos now)
{
    struct run *run = calloc(1, sizeof *run);
    if (!run) {
        session_free(session);
        return NULL;
    }
    run->tunnel = tunnel;
    run->started = run->last_heard = now;
    list_init(&run->probes.queue);
    tunnel->pairs.reaching = 0;
    reassembly_init(&run->reassembly, tunnel->datagrams.account.pool);
    take_session(run, session, now);
    run->active = run->paths[0] = create_path(run, 0, route, rtt, now);
    if (!run->active) {
        run_destroy(run);
        return NULL;
    }
    /* The handshake has gone both ways. */
    run->active->proven = true;
    run->active->last_acked = now;
    return run;
}

void run_destroy(struct run *run)
{
    struct tunnel_counters *counters = &run->tunnel->counters;
    reassembly_expire(&run->reassembly, NEVER);
    counters->datagrams_dropped += run->reassembly.dropped;
    if (run->active)
        paths_add_counters(run, counters);
    for (size_t slot = 0; slot < PATHS_MAX; slot++) {
        if (!run->paths[slot])
            continue;
        counters->mtu_fallbacks += run->paths[slot]->pmtu.fallbacks;
        path_destroy(run->paths[slot]);
    }
    probes_clear(&run->probes);
    cipher_destroy(run->keys.seal);
    cipher_destroy(run->keys.open[0]);
    cipher_destroy(run->keys.open[1]);
    free(run);
}

void path_start_flow(const struct path *path, nanos now)
{
    path_raise(path, &(struct path_event){PATH_EVENT_OPENED, .time = now});
    if (path->tunnel->hooks.flow_started)
        path->tunnel->hooks.flow_started(path->context, path->flow);
}

static void end_flow(struct path *path, nanos now)
{
    path_raise(path, &(struct path_event){PATH_EVENT_CLOSED, .time = now});
    if (path == path->run->active)
        final_counters_keep(path);
    if (path->tunnel->hooks.flow_ended)
        path->tunnel->hooks.flow_ended(path->context, path->flow);
}

void run_end_flows(const struct run *run, nanos now)
{
    FOR_EACH_PATH (path, run)
        end_flow(path, now);
}

struct path *run_open_path(struct run *run, unsigned slot, const struct route *route, nanos now)
{
    if (!run->paths[slot])
        run->paths[slot] = create_path(run, slot, route, run->active->recovery.rtt.smoothed, now);
    struct path *path = run->paths[slot];
    if (!path)
        return NULL;
    path->route = *route;
    path->parked = path->proven = path->silent = false;
    path->last_heard = now;
    path->last_acked = 0;
    path->unanswered_since = NEVER;
    recovery_restart_rtt(&path->recovery);
    path->route_since = now;
    path_start_flow(path, now);
    paths_stir(run);
    return path;
}

static void park(struct path *path, nanos now)
{
    if (path == path->run->active)
        paths_move(path->run->paths[0], MOVE_PARKED, now);
    path_reclaim(path);
    end_flow(path, now);
    path->parked = true;
}

void run_rekey(struct run *run, struct session *session, nanos now)
{
    take_session(run, session, now);
    for (size_t slot = 0; slot < PATHS_MAX; slot++) {
        struct path *path = run->paths[slot];
        if (!path)
            continue;
        apply_terms(path);
        struct marking_settings marking = marking_settings_of(path);
        struct exchange_settings exchange = exchange_settings_of(path);
        marking_configure(path->marking, &marking, now);
        exchange_configure(path->exchange, &exchange);
        if (slot >= run->terms.paths && !path->parked)
            park(path, now);
    }
    paths_stir(run);
}

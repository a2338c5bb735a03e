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
                                     .enabled = path->session->terms.marks,
                                     .q_log2 = path->session->terms.q_log2,
                                     .period_index = path->session->terms.period_index,
                                     .probe_rate = path->session->terms.probe_rate,
                                     .hidden_delay = settings->hidden_delay,
                                     .grease = settings->grease,
                                     .seed = path->tunnel->marking_seed};
}

static struct exchange_settings exchange_settings_of(const struct path *path)
{
    return (struct exchange_settings){path->tunnel->settings.server, path->session->terms.marks,
                                      path->session->terms.period_index};
}

static void log_unequal_dscp(struct session *session, const struct handshake_result *result)
{
    uint8_t own = result->proposed.dscp;
    uint8_t peers = result->terms.tells_dscp ? result->terms.dscp : own;
    if (own != peers && (own != session->own_dscp || peers != session->peer_dscp))
        log_message(LOG_WARNING,
                    "tunnel %s: dscp is %u here and %u at the peer, so the network may treat the "
                    "two directions differently",
                    session->tunnel->settings.name, own, peers);
    session->own_dscp = own;
    session->peer_dscp = peers;
}

static void log_disagreement(struct session *session, const struct handshake_result *result)
{
    uint16_t own = result->proposed.marks;
    uint16_t peers = result->peer_marks & MARKS_ALL;
    if (own == session->own_marks && peers == session->peer_marks)
        return;
    session->own_marks = own;
    session->peer_marks = peers;
    char text[MARKS_TEXT_SIZE];
    const char *name = session->tunnel->settings.name;
    if (own & ~peers)
        log_message(LOG_INFO, "tunnel %s: marks that this end wants and the peer does not: %s",
                    name, marks_format(own & (uint16_t)~peers, text));
    if (peers & ~own)
        log_message(LOG_INFO, "tunnel %s: marks that the peer wants and this end does not: %s",
                    name, marks_format(peers & (uint16_t)~own, text));
}

static void log_fewer_paths(const struct session *session, const struct handshake_result *result)
{
    const struct tunnel_settings *settings = &session->tunnel->settings;
    unsigned paths = result->terms.paths;
    if (settings->server || paths >= result->proposed.paths || paths == session->terms.paths)
        return;
    log_message(LOG_WARNING, "tunnel %s: keeping %u of %u paths: %s", settings->name, paths,
                result->proposed.paths,
                result->peer_paths ? "the server's `paths` allows no more"
                                   : "the server runs a version that knows of only one");
}

static void take_result(struct session *session, struct handshake_result *result, nanos now)
{
    struct session_keys *keys = &session->keys;
    log_fewer_paths(session, result);
    session->terms = result->terms;
    cipher_destroy(keys->seal);
    cipher_destroy(keys->open[session->terms.key_phase]);
    keys->seal = result->seal;
    keys->open[session->terms.key_phase] = result->open;
    result->seal = result->open = NULL;
    keys->since = now;
    keys->volume = 0;
    keys->confirmed = false;
    keys->asked = false;
    session->identities = result->identities;
    session->tunnel->streams.peer_reads_addressing =
        session->tunnel->datagrams.peer_reads_addressing =
            session->terms.features & FEATURE_ADDRESSING;
    session->peer_is_first_release = result->peer_paths == 0;
    keys->stale = !terms_are_current(&result->proposed, &session->tunnel->settings) ||
                  identity_is_outdated(session);
    log_disagreement(session, result);
    log_unequal_dscp(session, result);
}

static void apply_terms(struct path *path)
{
    const struct terms *terms = &path->session->terms;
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
static struct path *create_path(struct session *session, unsigned slot, const struct route *route,
                                nanos rtt, nanos now)
{
    struct tunnel *tunnel = session->tunnel;
    const struct tunnel_hooks *hooks = &tunnel->hooks;
    void *context =
        hooks->path_context ? hooks->path_context(hooks->context, slot) : hooks->context;
    struct path *path = context || !hooks->path_context ? calloc(1, sizeof *path) : NULL;
    if (!path)
        return NULL;
    uint64_t first = tunnel->settings.first_number;
    rtt = MAX(rtt, MICROSECOND);
    path->tunnel = tunnel;
    path->session = session;
    path->context = context;
    path->slot = slot;
    path->flow = session->terms.flow ^ slot;
    path->unanswered_since = path->extras.due = path->extras.padded_due = NEVER;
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

struct session *session_create(struct tunnel *tunnel, struct handshake_result *result,
                               const struct route *route, nanos rtt, nanos now)
{
    struct session *session = calloc(1, sizeof *session);
    if (!session) {
        handshake_result_free(result);
        return NULL;
    }
    session->tunnel = tunnel;
    session->started = session->last_heard = now;
    list_init(&session->probes.queue);
    tunnel->pairs.reaching = 0;
    reassembly_init(&session->reassembly, tunnel->datagrams.account.pool);
    take_result(session, result, now);
    session->active = session->paths[0] = create_path(session, 0, route, rtt, now);
    if (!session->active) {
        session_destroy(session);
        return NULL;
    }
    /* The handshake has gone both ways. */
    session->active->proven = true;
    session->active->last_acked = now;
    return session;
}

void session_destroy(struct session *session)
{
    struct tunnel_counters *counters = &session->tunnel->counters;
    reassembly_expire(&session->reassembly, NEVER);
    counters->datagrams_dropped += session->reassembly.dropped;
    if (session->active)
        moves_add_counters(session, counters);
    for (size_t slot = 0; slot < PATHS_MAX; slot++) {
        if (!session->paths[slot])
            continue;
        counters->mtu_fallbacks += session->paths[slot]->pmtu.fallbacks;
        path_destroy(session->paths[slot]);
    }
    probes_clear(&session->probes);
    cipher_destroy(session->keys.seal);
    cipher_destroy(session->keys.open[0]);
    cipher_destroy(session->keys.open[1]);
    free(session);
}

void path_start_flow(const struct path *path, nanos now)
{
    path_raise(path, &(struct path_event){PATH_EVENT_OPENED, .time = now});
    if (path->tunnel->hooks.flow_started)
        path->tunnel->hooks.flow_started(path->context, path->flow);
}

static void end_flow(struct path *path, nanos now)
{
    path_raise(path, &(struct path_event){PATH_EVENT_CLOSED, .time = now,
                                          .shutting_down = path->tunnel->shut_down});
    if (path == path->session->active)
        final_counters_keep(path);
    if (path->tunnel->hooks.flow_ended)
        path->tunnel->hooks.flow_ended(path->context, path->flow);
}

void session_end_flows(const struct session *session, nanos now)
{
    FOR_EACH_PATH (path, session)
        end_flow(path, now);
}

struct path *session_open_path(struct session *session, unsigned slot, const struct route *route,
                               nanos now)
{
    if (!session->paths[slot])
        session->paths[slot] =
            create_path(session, slot, route, session->active->recovery.rtt.smoothed, now);
    struct path *path = session->paths[slot];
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
    spares_wake(session);
    return path;
}

static void park(struct path *path, nanos now)
{
    if (path == path->session->active)
        moves_make(path->session->paths[0], MOVE_PARKED, now);
    path_reclaim(path);
    end_flow(path, now);
    path->parked = true;
}

void session_rekey(struct session *session, struct handshake_result *result, nanos now)
{
    take_result(session, result, now);
    for (size_t slot = 0; slot < PATHS_MAX; slot++) {
        struct path *path = session->paths[slot];
        if (!path)
            continue;
        apply_terms(path);
        struct marking_settings marking = marking_settings_of(path);
        struct exchange_settings exchange = exchange_settings_of(path);
        marking_configure(path->marking, &marking, now);
        exchange_configure(path->exchange, &exchange);
        if (slot >= session->terms.paths && !path->parked)
            park(path, now);
    }
    spares_wake(session);
}

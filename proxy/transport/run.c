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

static void take_session(struct run *run, struct session *session, nanos now)
{
    struct run_keys *keys = &run->keys;
    run->terms = session->terms;
    cipher_destroy(keys->seal);
    cipher_destroy(keys->open[run->terms.key_phase]);
    keys->seal = session->seal;
    keys->open[run->terms.key_phase] = session->open;
    session->seal = session->open = NULL;
    keys->since = now;
    keys->volume = 0;
    keys->confirmed = false;
    keys->stale = !terms_are_current(&session->proposed, &run->tunnel->settings);
    log_disagreement(run, session);
}

static void apply_terms(struct path *path)
{
    const struct terms *terms = &path->run->terms;
    /* A whole Q block: L must not report what Q takes for reordering. */
    path->recovery.settle_packets = MIN(UINT64_C(1) << terms->q_log2, SETTLE_PACKETS_MAX);
    pmtu_set_ceiling(&path->pmtu, terms->mtu - path_ip_overhead(path));
    path->unanswered_since = NEVER;
    path->silent = false;
}

/* NULL if out of memory. */
static struct path *create_path(struct run *run, uint32_t flow, const struct route *route,
                                nanos rtt, nanos now)
{
    struct path *path = calloc(1, sizeof *path);
    if (!path)
        return NULL;
    struct tunnel *tunnel = run->tunnel;
    uint64_t first = tunnel->settings.first_number;
    rtt = MAX(rtt, MICROSECOND);
    path->tunnel = tunnel;
    path->run = run;
    path->flow = flow;
    path->route = *route;
    path->last_sent = path->last_heard = now;
    acks_init(&path->acks, first);
    struct recovery_callbacks callbacks = path_recovery_callbacks(path);
    recovery_init(&path->recovery, &callbacks, first, MIN(rtt, FIRST_RTT_MAX));
    apply_terms(path);
    bbr_init(&path->bbr, path->pmtu.size, rtt, now, randombytes_random());

    struct marking_settings marking = marking_settings_of(path);
    struct exchange_settings exchange = exchange_settings_of(path);
    path->marking = marking_create(&marking, first, now);
    path->exchange = exchange_create(&exchange, tunnel->hooks.blocks, tunnel->hooks.context);
    if (path->marking && path->exchange && recovery_prepare(&path->recovery))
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
    run->started = now;
    reassembly_init(&run->reassembly, tunnel->datagrams.account.pool);
    take_session(run, session, now);
    run->path = create_path(run, run->terms.flow, route, rtt, now);
    if (run->path)
        return run;
    run_destroy(run);
    return NULL;
}

void run_destroy(struct run *run)
{
    reassembly_expire(&run->reassembly, NEVER);
    run->tunnel->counters.datagrams_dropped += run->reassembly.dropped;
    if (run->path) {
        run->tunnel->counters.mtu_fallbacks += run->path->pmtu.fallbacks;
        path_destroy(run->path);
    }
    cipher_destroy(run->keys.seal);
    cipher_destroy(run->keys.open[0]);
    cipher_destroy(run->keys.open[1]);
    free(run);
}

void run_rekey(struct run *run, struct session *session, nanos now)
{
    struct path *path = run->path;
    take_session(run, session, now);
    apply_terms(path);
    struct marking_settings marking = marking_settings_of(path);
    struct exchange_settings exchange = exchange_settings_of(path);
    marking_configure(path->marking, &marking, now);
    exchange_configure(path->exchange, &exchange);
}

static bool same_host(const struct address *a, const struct address *b)
{
    size_t size;
    size_t other_size;
    const uint8_t *host = address_host(a, &size);
    const uint8_t *other = address_host(b, &other_size);
    return size == other_size && memcmp(host, other, size) == 0;
}

void path_move(struct path *path, const struct route *route, nanos now)
{
    struct address old = path->route.remote;
    path->route = *route;
    if (address_equal(&old, &route->remote))
        return;
    path->side.challenge = 0;
    path->side.challenge_due = false;
    path->ping_due = true; /* its ACK shows at once what the old route lost */
    path->tunnel->counters.migrations++;
    char text[ADDRESS_TEXT_SIZE];
    log_limited(&path->tunnel->flow_log, now, LOG_INFO, "tunnel %s: the peer moved to %s",
                path->tunnel->settings.name, address_format(&route->remote, text));
    /* A new port alone is a NAT's doing, on the same path. */
    if (same_host(&old, &route->remote))
        return;
    pmtu_init(&path->pmtu, path->run->terms.mtu - path_ip_overhead(path));
    bbr_restart(&path->bbr, path->recovery.rtt.smoothed, now);
}

#include "proxy/transport/tunnel_state.h"

#include <sodium.h>
#include <stdlib.h>

enum { IPV4_OVERHEAD = 28, IPV6_OVERHEAD = 48, SETTLE_PACKETS_MAX = 1024 };

#define PATIENCE_MIN (500 * MILLISECOND)

/* A handshake that was held up must not set the timers for long. This is RFC 9002's first guess. */
#define FIRST_RTT_MAX (333 * MILLISECOND)

size_t flow_ip_overhead(const struct flow *flow)
{
    const struct address *peer = &flow->route.remote;
    return peer->any.sa_family == AF_INET6 && !IN6_IS_ADDR_V4MAPPED(&peer->v6.sin6_addr)
               ? IPV6_OVERHEAD
               : IPV4_OVERHEAD;
}

nanos flow_patience(const struct flow *flow)
{
    nanos timeout = rtt_timeout(&flow->recovery.rtt);
    return MAX(PATIENCE_MIN, 2 * timeout);
}

static struct marking_settings marking_settings_of(const struct flow *flow)
{
    const struct tunnel_settings *settings = &flow->tunnel->settings;
    return (struct marking_settings){.server = settings->server,
                                     .enabled = flow->terms.marks,
                                     .q_log2 = flow->terms.q_log2,
                                     .period_index = flow->terms.period_index,
                                     .probe_rate = flow->terms.probe_rate,
                                     .hidden_delay = settings->hidden_delay,
                                     .grease = settings->grease,
                                     .seed = flow->tunnel->marking_seed};
}

static struct exchange_settings exchange_settings_of(const struct flow *flow)
{
    return (struct exchange_settings){flow->tunnel->settings.server, flow->terms.marks,
                                      flow->terms.period_index};
}

static void log_disagreement(struct flow *flow, const struct session *session)
{
    uint16_t own = session->proposed.marks;
    uint16_t peers = session->peer_marks & MARKS_ALL;
    if (own == flow->own_marks && peers == flow->peer_marks)
        return;
    flow->own_marks = own;
    flow->peer_marks = peers;
    char text[MARKS_TEXT_SIZE];
    const char *name = flow->tunnel->settings.name;
    if (own & ~peers)
        log_message(LOG_INFO, "tunnel %s: marks that this end wants and the peer does not: %s",
                    name, marks_format(own & (uint16_t)~peers, text));
    if (peers & ~own)
        log_message(LOG_INFO, "tunnel %s: marks that the peer wants and this end does not: %s",
                    name, marks_format(peers & (uint16_t)~own, text));
}

static void take_session(struct flow *flow, struct session *session, nanos now)
{
    struct flow_keys *keys = &flow->keys;
    flow->terms = session->terms;
    cipher_destroy(keys->seal);
    cipher_destroy(keys->open[flow->terms.key_phase]);
    keys->seal = session->seal;
    keys->open[flow->terms.key_phase] = session->open;
    session->seal = session->open = NULL;
    keys->since = now;
    keys->volume = 0;
    keys->confirmed = false;
    keys->stale = !terms_are_current(&session->proposed, &flow->tunnel->settings);

    /* A whole Q block: L must not report what Q takes for reordering. */
    flow->recovery.settle_packets = MIN(UINT64_C(1) << flow->terms.q_log2, SETTLE_PACKETS_MAX);
    pmtu_set_ceiling(&flow->pmtu, flow->terms.mtu - flow_ip_overhead(flow));

    flow->unanswered_since = NEVER;
    flow->silent = false;
    log_disagreement(flow, session);
}

struct flow *flow_create(struct tunnel *tunnel, struct session *session, const struct route *route,
                         nanos rtt, nanos now)
{
    struct flow *flow = calloc(1, sizeof *flow);
    if (!flow) {
        session_free(session);
        return NULL;
    }
    uint64_t first = tunnel->settings.first_number;
    rtt = MAX(rtt, MICROSECOND);
    flow->tunnel = tunnel;
    flow->route = *route;
    flow->started = flow->last_sent = flow->last_heard = now;
    acks_init(&flow->acks, first);
    struct recovery_callbacks callbacks = flow_recovery_callbacks(flow);
    recovery_init(&flow->recovery, &callbacks, first, MIN(rtt, FIRST_RTT_MAX));
    reassembly_init(&flow->reassembly, tunnel->datagrams.account.pool);
    take_session(flow, session, now);
    bbr_init(&flow->bbr, flow->pmtu.size, rtt, now, randombytes_random());

    struct marking_settings marking = marking_settings_of(flow);
    struct exchange_settings exchange = exchange_settings_of(flow);
    flow->marking = marking_create(&marking, first, now);
    flow->exchange = exchange_create(&exchange, tunnel->hooks.blocks, tunnel->hooks.context);
    if (flow->marking && flow->exchange && recovery_prepare(&flow->recovery))
        return flow;
    flow_destroy(flow);
    return NULL;
}

void flow_destroy(struct flow *flow)
{
    if (flow->exchange)
        exchange_destroy(flow->exchange);
    if (flow->marking)
        marking_destroy(flow->marking);
    reassembly_expire(&flow->reassembly, NEVER);
    flow->tunnel->counters.datagrams_dropped += flow->reassembly.dropped;
    flow->tunnel->counters.mtu_fallbacks += flow->pmtu.fallbacks;
    recovery_free(&flow->recovery);
    acks_clear(&flow->acks);
    cipher_destroy(flow->keys.seal);
    cipher_destroy(flow->keys.open[0]);
    cipher_destroy(flow->keys.open[1]);
    free(flow);
}

void flow_rekey(struct flow *flow, struct session *session, nanos now)
{
    take_session(flow, session, now);
    struct marking_settings marking = marking_settings_of(flow);
    struct exchange_settings exchange = exchange_settings_of(flow);
    marking_configure(flow->marking, &marking, now);
    exchange_configure(flow->exchange, &exchange);
}

static bool same_host(const struct address *a, const struct address *b)
{
    size_t size;
    size_t other_size;
    const uint8_t *host = address_host(a, &size);
    const uint8_t *other = address_host(b, &other_size);
    return size == other_size && memcmp(host, other, size) == 0;
}

void flow_move(struct flow *flow, const struct route *route, nanos now)
{
    struct address old = flow->route.remote;
    flow->route = *route;
    if (address_equal(&old, &route->remote))
        return;
    flow->side.challenge = 0;
    flow->side.challenge_due = false;
    flow->ping_due = true; /* its ACK shows at once what the old route lost */
    flow->tunnel->counters.migrations++;
    char text[ADDRESS_TEXT_SIZE];
    log_limited(&flow->tunnel->flow_log, now, LOG_INFO, "tunnel %s: the peer moved to %s",
                flow->tunnel->settings.name, address_format(&route->remote, text));
    /* A new port alone is a NAT's doing, on the same path. */
    if (same_host(&old, &route->remote))
        return;
    pmtu_init(&flow->pmtu, flow->terms.mtu - flow_ip_overhead(flow));
    bbr_restart(&flow->bbr, flow->recovery.rtt.smoothed, now);
}

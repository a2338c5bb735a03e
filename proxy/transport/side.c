#include "proxy/transport/tunnel_state.h"

#include <sodium.h>

enum side_kind { SIDE_PROBE, SIDE_ECHO, SIDE_PAIR_PROBE, SIDE_PATH_REPORT };

/* Side packets share the data keys, so their nonces come from the other half of the range. */
#define NONCE_BIT (UINT64_C(1) << 63)

/* The token of an MTU probe is its size; that of a challenge is random, with the first of these
 * bits set; that of a pair's probe is the pair, with the second; that of a trace its TTL, with the
 * third.
 */
#define CHALLENGE_BIT (UINT64_C(1) << 63)
#define PAIR_BIT (UINT64_C(1) << 62)
#define TRACE_BIT (UINT64_C(1) << 61)

#define PROBE_TIMEOUT_MIN (20 * MILLISECOND)

nanos side_deadline(const struct path *path)
{
    const struct side_channel *side = &path->side;
    if (side->echo_count > 0 || side->challenge_due)
        return 0;
    /* Until the server has the keys, it could not answer. */
    return path->session->keys.confirmed && path->proven && path->last_acked ? path->pmtu.deadline
                                                                             : NEVER;
}

/* Its text must be in place. */
static size_t seal(struct path *path, enum side_kind kind, size_t size, uint8_t *out)
{
    uint64_t number = path->side.next_number++;
    memset(out, 0, HEADER_SIZE);
    out[0] = PACKET_SIDE;
    out[1] = (uint8_t)kind;
    bytes_store16(out + 2, (uint16_t)((path->tunnel->settings.server ? MARK_SERVER : 0) |
                                      (path->session->terms.key_phase ? MARK_KEY_PHASE : 0)));
    bytes_store16(out + 6, (uint16_t)size);
    bytes_store32(out + 8, path->flow);
    bytes_store32(out + 12, (uint32_t)number);
    cipher_seal(path->session->keys.seal, NONCE_BIT | packet_nonce(path->slot, number), out,
                HEADER_SIZE, size);
    path->session->keys.volume += size;
    return size;
}

static size_t write_packet(struct path *path, enum side_kind kind, uint64_t token, size_t size,
                           uint8_t *out)
{
    memset(out, 0, size);
    bytes_store64(out + HEADER_SIZE, token);
    return seal(path, kind, size, out);
}

bool side_send(struct path *path, nanos now, uint8_t *out, struct departure *departure)
{
    struct side_channel *side = &path->side;
    *departure = (struct departure){.route = &path->route};
    if (side->echo_count > 0) {
        const struct echo *echo = &side->echoes[--side->echo_count];
        departure->size = write_packet(path, SIDE_ECHO, echo->token, PACKET_SIZE_MIN, out);
        if (echo->route.remote.any.sa_family != AF_UNSPEC)
            departure->route = &echo->route;
    } else if (side->challenge_due) {
        side->challenge_due = false;
        departure->size = write_packet(path, SIDE_PROBE, side->challenge, PACKET_SIZE_MIN, out);
        departure->route = &side->candidate;
    } else {
        nanos timeout = rtt_timeout(&path->recovery.rtt);
        size_t size =
            pmtu_next_probe(&path->pmtu, now, MAX(timeout, PROBE_TIMEOUT_MIN), PACKET_SIZE_MIN);
        if (size > 0)
            departure->size = write_packet(path, SIDE_PROBE, size, size, out);
    }
    return departure->size > 0;
}

void side_send_pair_probe(struct path *path, const struct route *route, uint64_t token,
                          uint8_t *out, struct departure *departure)
{
    size_t size = write_packet(path, SIDE_PAIR_PROBE, PAIR_BIT | token, PACKET_SIZE_MIN, out);
    *departure = (struct departure){.size = size, .route = route};
}

void side_send_trace(struct path *path, uint8_t ttl, uint8_t *out, struct departure *departure)
{
    path->side.trace_ttl = ttl;
    path->side.trace_number = (uint32_t)path->side.next_number;
    size_t size = write_packet(path, SIDE_PROBE, TRACE_BIT | ttl, PACKET_SIZE_MIN, out);
    *departure = (struct departure){.size = size, .route = &path->route, .ttl = ttl};
}

void side_send_path_report(struct path *path, const uint8_t *text, size_t size, uint8_t *out,
                           struct departure *departure)
{
    memcpy(out + HEADER_SIZE, text, size);
    *departure = (struct departure){
        .size = seal(path, SIDE_PATH_REPORT, PACKET_OVERHEAD + size, out), .route = &path->route};
}

void side_notice_route(struct path *path, const struct route *route, nanos now)
{
    struct side_channel *side = &path->side;
    if (path->proven && address_equal(&route->remote, &path->route.remote)) {
        path->route.local = route->local;
        path->heard_on_route = now;
        return;
    }
    if (!path->proven && address_equal(&route->remote, &path->route.remote))
        path->heard_on_route = now;
    if (!side->challenge || !address_equal(&route->remote, &side->candidate.remote)) {
        randombytes_buf(&side->challenge, sizeof side->challenge);
        side->challenge |= CHALLENGE_BIT;
        side->next_challenge = now;
    }
    side->candidate = *route;
    if (now >= side->next_challenge) {
        side->challenge_due = true;
        side->next_challenge = now + rtt_timeout(&path->recovery.rtt);
    }
}

static void queue_echo(struct side_channel *side, const struct echo *echo)
{
    if (side->echo_count < ECHOES_MAX)
        side->echoes[side->echo_count++] = *echo;
}

void side_answer(struct path *path, uint64_t token)
{
    queue_echo(&path->side, &(struct echo){.token = token});
}

static void take_echo(struct path *path, uint64_t token, const struct arrival *arrival)
{
    struct side_channel *side = &path->side;
    nanos now = arrival->time.steady;
    if (token <= PACKET_SIZE_MAX)
        pmtu_on_echo(&path->pmtu, (size_t)token, now);
    else if (token == side->challenge)
        path_move(path, &side->candidate, now);
    else if (token / PAIRS_MAX == PAIR_BIT / PAIRS_MAX)
        path->tunnel->pairs.reaching |= pair_bit(token % PAIRS_MAX);
    else if ((token ^ TRACE_BIT) <= UINT8_MAX)
        path_raise(path, &(struct path_event){PATH_EVENT_TRACE_REACHED, .time = now,
                                              .hop.ttl = (uint8_t)token});
}

static bool is_from_server(const struct path *path, const struct route *route)
{
    return !path->tunnel->settings.server && (address_equal(&route->remote, &path->route.remote) ||
                                              pairs_find(&path->tunnel->pairs, route) >= 0);
}

static void take_token(struct path *path, uint8_t kind, uint64_t token,
                       const struct arrival *arrival)
{
    bool server = path->tunnel->settings.server;
    if (kind == SIDE_ECHO)
        take_echo(path, token, arrival);
    else if (kind == SIDE_PAIR_PROBE && server)
        queue_echo(&path->side, &(struct echo){token, *arrival->route});
    /* Whoever relays a challenge from their own address would else have the path moved there. */
    else if (kind == SIDE_PROBE && token & CHALLENGE_BIT && !is_from_server(path, arrival->route))
        tunnel_drop(path->tunnel, &path->tunnel->counters.unauthentic, arrival,
                    "a challenge that is not from the server's address");
    /* An echo would move the server to the probe's port, so that is for the listener to decide. */
    else if (kind == SIDE_PROBE && token & CHALLENGE_BIT &&
             arrival->route->socket != path->route.socket)
        path_raise(path,
                   &(struct path_event){PATH_EVENT_PORT_ANSWERED, .time = arrival->time.steady,
                                        .port = {arrival->route, token}});
    else if (kind == SIDE_PROBE && path->proven)
        side_answer(path, token);
}

static bool quotes_route(const struct path *path, const struct expiry *expiry)
{
    return expiry->route->socket == path->route.socket &&
           address_equal(&expiry->route->remote, &path->route.remote) &&
           (expiry->size < HEADER_SIZE || bytes_load32(expiry->bytes + 8) == path->flow);
}

/* An old router quotes nothing of the datagram, and is taken to mean the latest probe. */
static bool quotes_trace(const struct path *path, const struct expiry *expiry)
{
    if (expiry->size < HEADER_SIZE)
        return path->side.trace_ttl && expiry->kind == ICMP_TTL_EXCEEDED;
    return path->side.trace_ttl && expiry->bytes[0] == PACKET_SIDE &&
           bytes_load32(expiry->bytes + 12) == path->side.trace_number;
}

static bool quotes_data(const struct expiry *expiry)
{
    return expiry->size < HEADER_SIZE ? expiry->kind != ICMP_TTL_EXCEEDED
                                      : expiry->bytes[0] == HEADER_TYPE_DATA;
}

bool tunnel_receive_expiry(struct tunnel *tunnel, const struct expiry *expiry)
{
    if (!tunnel->session)
        return false;
    FOR_EACH_PATH (path, tunnel->session) {
        bool probe = quotes_trace(path, expiry);
        if (!quotes_route(path, expiry) || !(probe || quotes_data(expiry)))
            continue;
        struct path_event event = {PATH_EVENT_HOP, .time = path->last_sent,
                                   .hop = {probe ? path->side.trace_ttl : 0U, expiry}};
        path->side.trace_ttl = probe ? 0 : path->side.trace_ttl;
        path_raise(path, &event);
        return true;
    }
    return false;
}

/* Not inlined, so that data packets do not pay for its stack. */
__attribute__((noinline)) void side_receive(struct session *session, const struct arrival *arrival)
{
    struct tunnel *tunnel = session->tunnel;
    const uint8_t *bytes = arrival->bytes;
    if (arrival->size < PACKET_SIZE_MIN || arrival->size > PACKET_SIZE_MAX) {
        tunnel_drop(tunnel, &tunnel->counters.malformed, arrival, "a malformed packet");
        return;
    }
    uint32_t slot = bytes_load32(bytes + 8) ^ session->terms.flow;
    struct path *path = slot < PATHS_MAX ? session->paths[slot] : NULL;
    struct cipher *cipher = session->keys.open[!!(bytes_load16(bytes + 2) & MARK_KEY_PHASE)];
    uint64_t number =
        path ? header_expand_number(bytes_load32(bytes + 12), path->side.replay.next) : 0;
    uint8_t text[PACKET_SIZE_MAX];
    if (!path || !cipher ||
        !cipher_open(cipher, NONCE_BIT | packet_nonce(slot, number), bytes, HEADER_SIZE,
                     arrival->size, text)) {
        tunnel->counters.unauthentic++;
    } else if (!replay_is_new(&path->side.replay, number)) {
        tunnel->counters.replayed++;
    } else if (!path->parked) {
        replay_accept(&path->side.replay, number);
        if (bytes[1] == SIDE_PATH_REPORT)
            tunnel_raise(tunnel, &(struct path_event){
                                     PATH_EVENT_PATH_REPORT, .time = arrival->time.steady,
                                     .path_report = {text, arrival->size - PACKET_OVERHEAD}});
        else
            take_token(path, bytes[1], bytes_load64(text), arrival);
        session->aside_due = 0;
    }
}

#include "proxy/transport/tunnel_state.h"

#include <sodium.h>

/* The waits double up to a limit that lets a restarted server be found within three seconds. */
#define RETRY_FIRST (250 * MILLISECOND)
#define RETRY_MAX (2 * SECOND)
#define RETRY_MAX_WITH_FLOW SECOND

/* Whoever knows the client's public key can forge an answer that costs two key agreements. */
#define ANSWER_INTERVAL (10 * MILLISECOND)
enum { ANSWER_BURST = 32, ATTEMPTS_BEFORE_WARNING = 3, PAIRS_FEW = 3 };

static nanos handshake_wanted(const struct session *session)
{
    if (!session || session->keys.stale || session->keys.volume >= KEY_VOLUME_REKEY)
        return 0;
    /* The server may have restarted. New keys get their chance first. */
    if (session->active->silent)
        return session->keys.since + path_silence_timeout(session->active);
    /* A server that has lost the new keys goes on sending under the old, and so is not silent. */
    if (!session->keys.confirmed)
        return session->keys.since + 2 * path_silence_timeout(session->active);
    return session->keys.since + session->terms.rekey_after;
}

nanos dialer_deadline(const struct tunnel *tunnel)
{
    if (!tunnel->dialer.has_peer || tunnel->shut_down)
        return NEVER;
    if (tunnel->dialer.twin_due)
        return 0;
    nanos wanted = handshake_wanted(tunnel->session);
    return MAX(wanted, tunnel->dialer.next_attempt);
}

static bool write_initiation(struct tunnel *tunnel, struct attempt *attempt, nanos now,
                             uint8_t *out)
{
    const struct dialer *dialer = &tunnel->dialer;
    struct cookie_keys macs;
    cookie_keys_derive(&macs, attempt->server_key);
    uint8_t payload[TERMS_SIZE];
    terms_encode(&attempt->terms, payload);
    handshake_write_head(out, PACKET_INITIATION, attempt->id);
    bytes_store32(out + HANDSHAKE_HEAD_SIZE, macs.hint);
    handshake_start(&attempt->noise, out, attempt->server_key);

    struct keypair ephemeral;
    keypair_generate(&ephemeral);
    bool written = noise_write_initiation(&attempt->noise, &tunnel->identity, &ephemeral, payload,
                                          sizeof payload, out + INITIATION_HEAD_SIZE);
    sodium_memzero(&ephemeral, sizeof ephemeral);
    if (!written)
        return false;
    size_t size = INITIATION_OVERHEAD + TERMS_SIZE;
    cookie_sign(&macs, now < dialer->cookie_expires ? dialer->cookie : NULL, out, size);
    memcpy(attempt->first_mac, out + size - COOKIE_MACS_SIZE, COOKIE_SIZE);
    return true;
}

static void refuse(struct tunnel *tunnel, const char *reason, nanos now)
{
    tunnel->reason = reason;
    tunnel->dialer.refused = true;
    log_limited(&tunnel->handshake_log, now, LOG_WARNING, "tunnel %s: %s", tunnel->settings.name,
                reason);
}

/* The first of these pairs, from the dialer's on and round, that has a port. On the pair `home`,
 * the dialer's route is one. */
static bool take_next_pair(struct tunnel *tunnel, uint64_t pairs, int home, bool fresh, nanos now)
{
    struct dialer *dialer = &tunnel->dialer;
    for (unsigned step = 0; step < PAIRS_MAX; step++) {
        unsigned pair = (dialer->pair + step) % PAIRS_MAX;
        if (!(pairs & pair_bit(pair)))
            continue;
        if ((fresh && pairs_open(tunnel, pair, PORT_FRESH_AND_KEPT, now, &dialer->route)) ||
            (int)pair == home || pairs_open(tunnel, pair, PORT_KEPT, now, &dialer->route)) {
            dialer->pair = pair;
            return true;
        }
    }
    return false;
}

/* A first attempt goes where the traffic does. Later ones try the other pairs in turn, and fresh
 * ports, in case a route is black-holed. */
static void choose_route(struct tunnel *tunnel, nanos now)
{
    struct dialer *dialer = &tunnel->dialer;
    const struct session *session = tunnel->session;
    if (dialer->hurried)
        return; /* the cookie holds for this port only */
    bool searching = dialer->unanswered > 0 && (!session || session->active->silent);
    if (session)
        dialer->route = session->active->route;
    int home = pairs_find(&tunnel->pairs, &dialer->route);
    if (home >= 0 && !searching) {
        dialer->pair = (unsigned)home;
        return;
    }
    /* With a session, port probes already look for a better port, and so most attempts keep to the
     * path. */
    bool fresh = tunnel->settings.steer && !(session && session->terms.keeps_ports) &&
                 (session ? dialer->unanswered % 4 == 3 : dialer->unanswered > 1);
    if (searching || dialer->route.remote.any.sa_family != AF_UNSPEC)
        dialer->pair++;
    uint64_t pairs = home < 0 ? UINT64_MAX : pairs_to_dial(tunnel, now) | pair_bit((unsigned)home);
    if (!take_next_pair(tunnel, pairs, home, fresh, now) && home < 0)
        dialer->route = (struct route){0};
}

static nanos retry_wait(const struct tunnel *tunnel)
{
    unsigned pairs = (unsigned)__builtin_popcountll(pairs_all(&tunnel->pairs));
    nanos first = pairs > PAIRS_FEW ? RETRY_FIRST / 2 : RETRY_FIRST;
    if (tunnel->session && pairs > 1)
        return first; /* a standby's turn must come soon */
    nanos longest = tunnel->session ? RETRY_MAX_WITH_FLOW : RETRY_MAX;
    nanos wait = first << MIN(tunnel->dialer.unanswered / pairs, 4);
    return MIN(wait, MAX(longest / pairs, first));
}

/* A server that asks for a handshake may have a new key. */
static const uint8_t *choose_key(const struct tunnel *tunnel, bool twin)
{
    const uint8_t *second = tunnel_settings_peer_key(&tunnel->settings, 1);
    if (!second)
        return tunnel->settings.peer_public_key;
    bool worked = memcmp(second, tunnel->dialer.server_key, KEY_SIZE) == 0;
    bool asked = tunnel->session && tunnel->session->keys.asked;
    return worked ^ asked ^ twin ? second : tunnel->settings.peer_public_key;
}

static void start_round(struct tunnel *tunnel, nanos now)
{
    struct dialer *dialer = &tunnel->dialer;
    nanos wait = retry_wait(tunnel);
    /* The jitter parts tunnels that lost their server at the same moment. */
    dialer->next_attempt = now + wait - randombytes_uniform((uint32_t)(wait / 8));
    dialer->awaiting = true;
    choose_route(tunnel, now);
}

bool dialer_send(struct tunnel *tunnel, struct instant now, uint8_t *out,
                 struct departure *departure)
{
    struct dialer *dialer = &tunnel->dialer;
    if (now.steady < dialer_deadline(tunnel))
        return false;
    bool twin = dialer->twin_due;
    dialer->twin_due = false;
    if (!twin)
        start_round(tunnel, now.steady);
    if (dialer->route.remote.any.sa_family == AF_UNSPEC) {
        refuse(tunnel,
               "cannot open a socket toward the server: check `bind`, and the limit on open files",
               now.steady);
        return false;
    }

    memmove(dialer->attempts + 1, dialer->attempts, (DIALER_ATTEMPTS - 1) * sizeof(struct attempt));
    struct attempt *attempt = dialer->attempts;
    *attempt = (struct attempt){.id = randombytes_random(),
                                .terms = terms_propose(&tunnel->settings),
                                .route = dialer->route,
                                .sent = now.steady};
    attempt->terms.flow = tunnel->session ? tunnel->session->terms.flow : 0;
    attempt->terms.stamp = now.wall;
    memcpy(attempt->server_key, choose_key(tunnel, twin), KEY_SIZE);
    dialer->twin_due =
        !twin && dialer->unanswered > 0 && tunnel_settings_peer_key(&tunnel->settings, 1);
    attempt->open = write_initiation(tunnel, attempt, now.steady, out);
    if (!attempt->open) {
        sodium_memzero(&attempt->noise, sizeof attempt->noise);
        refuse(tunnel, "peer_public_key is not a usable key", now.steady);
        return false;
    }
    *departure =
        (struct departure){.size = INITIATION_OVERHEAD + TERMS_SIZE, .route = &dialer->route};
    return true;
}

nanos dialer_tick_deadline(const struct tunnel *tunnel)
{
    return tunnel->dialer.awaiting ? tunnel->dialer.next_attempt : NEVER;
}

void dialer_tick(struct tunnel *tunnel, nanos now)
{
    struct dialer *dialer = &tunnel->dialer;
    if (now < dialer_tick_deadline(tunnel))
        return;
    bool refused = dialer->refused;
    dialer->awaiting = dialer->hurried = dialer->refused = false;
    if (now < dialer_deadline(tunnel)) {
        dialer->unanswered = 0; /* the flow came back by itself */
        return;
    }
    if (++dialer->unanswered >= ATTEMPTS_BEFORE_WARNING && !tunnel->session && !refused) {
        char peer[ADDRESS_TEXT_SIZE];
        tunnel->reason = "no answer to the handshake: the server is not running, UDP is blocked, "
                         "or a key is wrong (compare each end's peer_public_key with the other's "
                         "public key) or in use by another client";
        log_limited(&tunnel->handshake_log, now, LOG_WARNING, "tunnel %s: %s: %s",
                    tunnel->settings.name, address_format(&dialer->route.remote, peer),
                    tunnel->reason);
    }
    if (tunnel->hooks.unanswered)
        tunnel->hooks.unanswered(tunnel->hooks.context, &dialer->route.remote);
}

void dialer_each_second(struct tunnel *tunnel)
{
    struct dialer *dialer = &tunnel->dialer;
    /* Else it would hold on to the last fresh port that it tried. */
    if (tunnel->session && !dialer->awaiting && !dialer->hurried &&
        path_is_up(tunnel->session->active))
        dialer->route = tunnel->session->active->route;
}

void dialer_expire(struct tunnel *tunnel, nanos before)
{
    for (size_t i = 0; i < DIALER_ATTEMPTS; i++) {
        struct attempt *attempt = &tunnel->dialer.attempts[i];
        if (attempt->open && attempt->sent < before)
            sodium_memzero(attempt, sizeof *attempt);
    }
}

static void take_cookie(struct tunnel *tunnel, const struct attempt *attempt,
                        const struct arrival *arrival)
{
    struct dialer *dialer = &tunnel->dialer;
    uint8_t cookie[COOKIE_SIZE];
    struct cookie_keys macs;
    cookie_keys_derive(&macs, attempt->server_key);
    if (!cookie_open(&macs, arrival->bytes + HANDSHAKE_HEAD_SIZE, attempt->first_mac, cookie)) {
        tunnel_drop(tunnel, &tunnel->counters.unauthentic, arrival, "a forged cookie");
        return;
    }
    memcpy(dialer->cookie, cookie, sizeof cookie);
    dialer->cookie_expires = arrival->time.steady + COOKIE_LIFETIME;
    if (dialer->awaiting && !dialer->hurried) {
        dialer->next_attempt = arrival->time.steady;
        dialer->awaiting = false;
        dialer->hurried = true;
    }
}

/* An answer that starts a new session may be a standby's, to a copy of a rekey. So it counts only
 * once the session has gone silent, and a PING on each path that is still up finds that out. A
 * server whose address is no longer listed is to be left in any case. */
static bool keeps_session(struct tunnel *tunnel, nanos now)
{
    struct session *session = tunnel->session;
    bool acknowledged = false;
    FOR_EACH_PATH (path, session) {
        if (path_is_up(path) && pairs_find(&tunnel->pairs, &path->route) >= 0)
            acknowledged = path->ping_due = true;
    }
    if (!acknowledged)
        return false;
    spares_wake(session);
    if (!session->active->silent)
        tunnel->dialer.next_attempt =
            MAX(tunnel->dialer.next_attempt, now + path_silence_timeout(session->active));
    return true;
}

static void conclude(struct tunnel *tunnel, const struct attempt *attempt,
                     const struct noise *noise, const struct terms *server, nanos now)
{
    struct dialer *dialer = &tunnel->dialer;
    struct handshake_result result;
    uint32_t current = tunnel->session ? tunnel->session->terms.flow : 0;
    if (current && server->flow && server->flow != current && keeps_session(tunnel, now))
        return;
    if (server->flow == 0 || !(server->ciphers & attempt->terms.ciphers)) {
        refuse(tunnel, "the two ends have no cipher in common: check `cipher` on both", now);
        return;
    }
    /* An answer about a flow that has ended since would restart its packet numbers. */
    if ((server->flow == attempt->terms.flow && server->flow != current) ||
        !handshake_result_create(&result, noise, &attempt->terms, server, false))
        return;
    struct route route = attempt->route;
    result.identities = identity_with(tunnel, attempt->server_key);
    memcpy(dialer->server_key, attempt->server_key, KEY_SIZE);
    if (!tunnel_adopt(tunnel, &result, &route, now - attempt->sent, now))
        return;
    /* A path that has come back by itself stays, and so does traffic that has moved meanwhile. */
    struct path *path = tunnel->session->active;
    if (path->silent || pairs_find(&tunnel->pairs, &path->route) < 0)
        pairs_adopt(path, &route, now);
    path->ping_due = true; /* the server waits for a packet under the new keys */
    dialer_expire(tunnel, NEVER);
    dialer->route = route;
    dialer->unanswered = 0;
    dialer->awaiting = dialer->hurried = dialer->refused = dialer->twin_due = false;
    dialer->next_attempt = now + RETRY_FIRST;
}

static void take_response(struct tunnel *tunnel, const struct attempt *attempt,
                          const struct arrival *arrival)
{
    nanos now = arrival->time.steady;
    struct noise noise = attempt->noise;
    uint8_t payload[TERMS_SIZE_MAX];
    struct terms server;
    if (!noise_read_response(&noise, &tunnel->identity, tunnel->settings.preshared_key,
                             arrival->bytes + HANDSHAKE_HEAD_SIZE, payload,
                             arrival->size - RESPONSE_OVERHEAD)) {
        tunnel->counters.unauthentic++;
        refuse(tunnel,
               "the server's answer does not decrypt: the preshared key differs, or only one end "
               "has a preshared_key_file",
               now);
    } else if (!terms_decode(&server, payload, arrival->size - RESPONSE_OVERHEAD)) {
        tunnel_drop(tunnel, &tunnel->counters.malformed, arrival, "impossible terms");
    } else {
        conclude(tunnel, attempt, &noise, &server, now);
    }
    sodium_memzero(&noise, sizeof noise);
}

void dialer_receive(struct tunnel *tunnel, const struct arrival *arrival)
{
    struct dialer *dialer = &tunnel->dialer;
    uint32_t id;
    if (!handshake_read_head(arrival->bytes, arrival->size, &id)) {
        tunnel_drop(tunnel, &tunnel->counters.malformed, arrival, "a malformed handshake");
        return;
    }
    for (size_t i = 0; i < DIALER_ATTEMPTS; i++) {
        const struct attempt *attempt = &dialer->attempts[i];
        if (!attempt->open || attempt->id != id)
            continue;
        if (!address_equal(&arrival->route->remote, &attempt->route.remote))
            tunnel_drop(tunnel, &tunnel->counters.unauthentic, arrival,
                        "an answer from another address than was dialled");
        else if (arrival->bytes[0] == PACKET_COOKIE)
            take_cookie(tunnel, attempt, arrival);
        else if (!cookie_check_first(&tunnel->own_macs, arrival->bytes, arrival->size))
            tunnel_drop(tunnel, &tunnel->counters.unauthentic, arrival, "a forged answer");
        else if (token_bucket_take(&dialer->answers, arrival->time.steady, ANSWER_INTERVAL,
                                   ANSWER_BURST))
            take_response(tunnel, attempt, arrival);
        return;
    }
    tunnel->counters.replayed++;
}

#include "proxy/transport/handshake/listener.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

#include "proxy/transport/tunnel_state.h"

/* A handshake costs five key agreements, about a quarter of a millisecond. Without a cookie they
 * may take some 3% of a core; with one, 20%, and one host a fifth of that. */
static const struct limit {
    nanos interval;
    int64_t burst;
} without_cookie = {10 * MILLISECOND, 100}, with_cookie = {SECOND / 800, 800},
  of_one_host = {SECOND / 160, 600}, cookie_replies = {SECOND / 10000, 1000},
  searches = {SECOND / 200, 200};

/* Even checking its MACs takes a microsecond, so a flood could take a core. Those with a cookie
 * have an allowance of their own, and no one address and port can use either up. */
static const struct limit checks = {SECOND / 40000, 4000}, checks_of_one_port = {SECOND / 500, 100};

enum { HOST_BUCKETS = 512, IPV6_PREFIX_SIZE = 8 };

/* A private key that one or more of the tunnels have. */
struct server_key {
    struct table_entry by_hint;
    struct keypair pair;
    struct cookie_keys cookie;
    size_t users;
};

struct listener {
    struct table flows, keys, peers;
    struct list tunnels;
    struct token_bucket searches;
    struct cookie_jar jar;
    struct token_bucket unproven, proven, replies, hosts[HOST_BUCKETS];
    struct token_bucket checked[2], ports[HOST_BUCKETS];
    uint8_t host_salt[crypto_shorthash_KEYBYTES];
    struct listener_counters counters;
    struct log_limit dropped_log, refused_log, load_log;
};

struct listener *listener_create(void)
{
    struct listener *listener = calloc(1, sizeof *listener);
    if (!listener)
        return NULL;
    randombytes_buf(listener->host_salt, sizeof listener->host_salt);
    list_init(&listener->tunnels);
    return listener;
}

void listener_destroy(struct listener *listener)
{
    if (!listener)
        return;
    table_clear(&listener->flows);
    table_clear(&listener->keys);
    table_clear(&listener->peers);
    sodium_memzero(listener, sizeof *listener);
    free(listener);
}

struct listener_counters listener_counters(const struct listener *listener)
{
    return listener->counters;
}

static uint64_t peer_hash(const struct server_key *key, const uint8_t peer[KEY_SIZE])
{
    return bytes_load64(peer) ^ key->cookie.hint;
}

static struct tunnel *find_peer(const struct listener *listener, const struct server_key *key,
                                const uint8_t peer[KEY_SIZE])
{
    for (struct table_entry *entry = table_find(&listener->peers, peer_hash(key, peer)); entry;
         entry = table_find_next(entry)) {
        struct tunnel *tunnel = CONTAINER_OF(entry, struct peer_claim, entry)->tunnel;
        if (tunnel->responder.key == key && tunnel_settings_list_key(&tunnel->settings, peer))
            return tunnel;
    }
    return NULL;
}

static void release_key(struct listener *listener, struct server_key *key)
{
    if (--key->users > 0)
        return;
    table_remove(&listener->keys, &key->by_hint);
    sodium_memzero(key, sizeof *key);
    free(key);
}

static struct server_key *hold_key(struct listener *listener, const struct keypair *pair)
{
    struct cookie_keys cookie;
    cookie_keys_derive(&cookie, pair->public_key);
    for (struct table_entry *entry = table_find(&listener->keys, cookie.hint); entry;
         entry = table_find_next(entry)) {
        struct server_key *key = CONTAINER_OF(entry, struct server_key, by_hint);
        if (memcmp(key->pair.public_key, pair->public_key, KEY_SIZE) == 0) {
            key->users++;
            return key;
        }
    }
    struct server_key *key = calloc(1, sizeof *key);
    if (!key || !table_insert(&listener->keys, &key->by_hint, cookie.hint)) {
        free(key);
        return NULL;
    }
    key->pair = *pair;
    key->cookie = cookie;
    key->users = 1;
    return key;
}

bool listener_add(struct listener *listener, struct tunnel *tunnel)
{
    struct responder *responder = &tunnel->responder;
    struct server_key *key = hold_key(listener, &tunnel->identity);
    if (!key)
        return false;
    responder->listener = listener;
    responder->flows = &listener->flows;
    responder->key = key;
    list_init(&responder->in_listener);
    list_append(&listener->tunnels, &responder->in_listener);
    for (unsigned i = 0; i < PEER_KEYS_MAX; i++) {
        const uint8_t *peer = tunnel_settings_peer_key(&tunnel->settings, i);
        if (peer &&
            !table_insert(&listener->peers, &responder->peers[i].entry, peer_hash(key, peer))) {
            listener_remove(tunnel);
            return false;
        }
        responder->peers[i].tunnel = peer ? tunnel : NULL;
    }
    return true;
}

void listener_remove(struct tunnel *tunnel)
{
    struct responder *responder = &tunnel->responder;
    if (!responder->listener)
        return;
    for (unsigned i = 0; i < PEER_KEYS_MAX; i++) {
        if (responder->peers[i].tunnel)
            table_remove(&responder->listener->peers, &responder->peers[i].entry);
        responder->peers[i].tunnel = NULL;
    }
    list_remove(&responder->in_listener);
    release_key(responder->listener, responder->key);
    responder->listener = NULL;
}

static void drop(struct log_limit *limit, uint64_t *counter, enum log_level level,
                 const struct arrival *arrival, const char *what)
{
    char sender[ADDRESS_TEXT_SIZE] = "";
    ++*counter;
    if (arrival->time.steady >= limit->quiet_until)
        address_format(&arrival->route->remote, sender);
    log_limited(limit, arrival->time.steady, level, "from %s: %s", sender, what);
}

static bool take(struct token_bucket *bucket, const struct limit *limit, nanos now)
{
    return token_bucket_take(bucket, now, limit->interval, limit->burst);
}

static size_t bucket_of_host(const struct listener *listener, const struct address *address)
{
    struct address plain = address_unmapped(address);
    size_t size;
    const uint8_t *host = address_host(&plain, &size);
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, host, MIN(size, IPV6_PREFIX_SIZE), listener->host_salt);
    return bytes_load32(hash) % HOST_BUCKETS;
}

static void limit_handshake(struct listener *listener, const struct arrival *arrival)
{
    drop(&listener->load_log, &listener->counters.handshakes_limited, LOG_INFO, arrival,
         "too many handshakes: asking for cookies, and limiting each host");
}

static bool may_check(struct listener *listener, const struct arrival *arrival)
{
    static const uint8_t none[COOKIE_SIZE];
    const struct address *sender = &arrival->route->remote;
    size_t port = (bucket_of_host(listener, sender) + address_port(sender)) % HOST_BUCKETS;
    bool has_cookie = memcmp(arrival->bytes + arrival->size - COOKIE_SIZE, none, COOKIE_SIZE) != 0;
    return take(&listener->ports[port], &checks_of_one_port, arrival->time.steady) &&
           take(&listener->checked[has_cookie], &checks, arrival->time.steady);
}

/* Whether to spend key agreements on this initiation. If not, the reply may be a cookie. */
static bool admit(struct listener *listener, const struct server_key *key, uint32_t attempt,
                  const struct arrival *arrival, struct listener_reply *reply)
{
    nanos now = arrival->time.steady;
    if (take(&listener->unproven, &without_cookie, now))
        return true;
    uint8_t cookie[COOKIE_SIZE];
    cookie_make(&listener->jar, &arrival->route->remote, now, cookie);
    if (cookie_check_second(cookie, arrival->bytes, arrival->size)) {
        if (take(&listener->hosts[bucket_of_host(listener, &arrival->route->remote)], &of_one_host,
                 now) &&
            take(&listener->proven, &with_cookie, now))
            return true;
    } else if (take(&listener->replies, &cookie_replies, now)) {
        handshake_write_head(reply->bytes, PACKET_COOKIE, attempt);
        cookie_seal(&key->cookie, cookie, arrival->bytes + arrival->size - COOKIE_MACS_SIZE,
                    reply->bytes + HANDSHAKE_HEAD_SIZE);
        reply->size = COOKIE_PACKET_SIZE;
        listener->counters.cookies_sent++;
    }
    limit_handshake(listener, arrival);
    return false;
}

/* Among the keys with the initiation's hint, from `entry` on. */
static const struct server_key *find_key(struct table_entry *entry, const struct arrival *arrival)
{
    for (; entry; entry = table_find_next(entry)) {
        const struct server_key *key = CONTAINER_OF(entry, struct server_key, by_hint);
        if (cookie_check_first(&key->cookie, arrival->bytes, arrival->size))
            return key;
    }
    return NULL;
}

static void refuse_stranger(struct listener *listener, const struct noise *noise,
                            const struct arrival *arrival)
{
    char key[sodium_base64_ENCODED_LEN(KEY_SIZE, sodium_base64_VARIANT_ORIGINAL)];
    sodium_bin2base64(key, sizeof key, noise->remote_static, KEY_SIZE,
                      sodium_base64_VARIANT_ORIGINAL);
    char text[200];
    snprintf(text, sizeof text,
             "refused a handshake from the unknown public key %s: no tunnel here has it as its "
             "peer_public_key",
             key);
    drop(&listener->refused_log, &listener->counters.handshakes_refused, LOG_WARNING, arrival,
         text);
}

static struct tunnel *take_initiation(struct listener *listener, uint32_t attempt,
                                      const struct arrival *arrival, struct listener_reply *reply)
{
    struct table_entry *hinted =
        table_find(&listener->keys, bytes_load32(arrival->bytes + HANDSHAKE_HEAD_SIZE));
    if (hinted && !may_check(listener, arrival)) {
        limit_handshake(listener, arrival);
        return NULL;
    }
    const struct server_key *key = find_key(hinted, arrival);
    if (!key) {
        drop(&listener->refused_log, &listener->counters.handshakes_refused, LOG_WARNING, arrival,
             "refused a handshake meant for another key: the client's peer_public_key is not this "
             "server's public key");
        return NULL;
    }
    if (!admit(listener, key, attempt, arrival, reply))
        return NULL;

    struct noise noise;
    uint8_t terms[TERMS_SIZE_MAX];
    struct tunnel *tunnel = NULL;
    handshake_start(&noise, arrival->bytes, key->pair.public_key);
    if (!noise_read_initiation(&noise, &key->pair, arrival->bytes + INITIATION_HEAD_SIZE, terms,
                               arrival->size - INITIATION_OVERHEAD)) {
        drop(&listener->refused_log, &listener->counters.handshakes_refused, LOG_WARNING, arrival,
             "refused a handshake that does not decrypt");
    } else {
        tunnel = find_peer(listener, key, noise.remote_static);
        if (!tunnel)
            refuse_stranger(listener, &noise, arrival);
        else if (!tunnel->shut_down)
            responder_answer(tunnel, &noise, attempt, terms, arrival->size - INITIATION_OVERHEAD,
                             arrival, reply);
    }
    sodium_memzero(&noise, sizeof noise);
    return tunnel;
}

struct tunnel *listener_receive(struct listener *listener, const struct arrival *arrival,
                                struct listener_reply *reply)
{
    const uint8_t *bytes = arrival->bytes;
    uint8_t type = arrival->size >= PACKET_OVERHEAD ? bytes[0] : 0;
    uint32_t attempt;
    reply->size = 0;
    if (type == HEADER_TYPE_DATA || type == PACKET_SIDE) {
        struct table_entry *entry =
            table_find(&listener->flows, flow_group(bytes_load32(bytes + 8)));
        if (entry) {
            struct tunnel *tunnel = CONTAINER_OF(entry, struct flow_claim, entry)->tunnel;
            tunnel_receive_sealed(tunnel, arrival);
            return tunnel;
        }
        drop(&listener->dropped_log, &listener->counters.unknown_flow, LOG_DEBUG, arrival,
             "dropped a packet of an unknown flow");
    } else if (type == PACKET_INITIATION && handshake_read_head(bytes, arrival->size, &attempt)) {
        return take_initiation(listener, attempt, arrival, reply);
    } else {
        drop(&listener->dropped_log, &listener->counters.malformed, LOG_INFO, arrival,
             "dropped a packet that is not marktun's");
    }
    return NULL;
}

struct tunnel *listener_receive_expiry(struct listener *listener, const struct expiry *expiry,
                                       nanos now)
{
    if (expiry->size >= HEADER_SIZE) {
        struct table_entry *entry =
            table_find(&listener->flows, flow_group(bytes_load32(expiry->bytes + 8)));
        struct tunnel *tunnel =
            entry ? CONTAINER_OF(entry, struct flow_claim, entry)->tunnel : NULL;
        return tunnel && (expiry->kind == ICMP_PORT_CLOSED ? duplicate_check_on_closed_port
                                                           : tunnel_receive_expiry)(tunnel, expiry)
                   ? tunnel
                   : NULL;
    }
    /* Old routers quote no flow id, and so leave only the client's address to go by. */
    if (expiry->kind == ICMP_PORT_CLOSED || !take(&listener->searches, &searches, now))
        return NULL;
    LIST_FOR_EACH (link, &listener->tunnels) {
        struct tunnel *tunnel = CONTAINER_OF(link, struct tunnel, responder.in_listener);
        if (tunnel_receive_expiry(tunnel, expiry))
            return tunnel;
    }
    return NULL;
}

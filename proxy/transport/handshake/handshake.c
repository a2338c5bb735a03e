#include "proxy/transport/handshake/handshake.h"

#include <sodium.h>
#include <string.h>

enum { VERSION = 1 };

/* The first release let a peer append anything to its terms, so what is ours says so. */
enum { TERMS_TAG = 0x4D50, TERMS_TAG_AT = 34 };

/* The byte of the key phase also holds the DSCP. */
enum { TERMS_HAS_DSCP = 0x80, TERMS_DSCP_MASK = 0x3F };

static const char prologue_label[] = "marktun";

struct terms terms_propose(const struct tunnel_settings *settings)
{
    struct terms terms = {.marks = settings->marks,
                          .q_log2 = settings->q_log2,
                          .period_index = settings->period_index,
                          .mtu = (uint16_t)(settings->mtu ? settings->mtu : MTU_DEFAULT),
                          .probe_rate = settings->probe_rate,
                          .rekey_after = settings->rekey_after,
                          .dead_after = settings->dead_after,
                          .paths = (uint8_t)MIN(settings->paths, PATHS_MAX),
                          .keeps_ports = !settings->steer,
                          .traces = settings->trace && !settings->server,
                          .features = FEATURES_KNOWN,
                          .tells_dscp = true,
                          .dscp = settings->dscp};
    if (terms.paths == 0)
        terms.paths = settings->server ? PATHS_MAX : 1;
    for (enum cipher_kind kind = CIPHER_CHACHA20POLY1305; kind <= CIPHER_AES256GCM; kind++) {
        if ((settings->cipher == CIPHER_AUTO || settings->cipher == kind) && cipher_available(kind))
            terms.ciphers |= (uint8_t)(1U << kind);
    }
    return terms;
}

bool terms_are_current(const struct terms *proposed, const struct tunnel_settings *settings)
{
    struct terms current = terms_propose(settings);
    return proposed->marks == current.marks && proposed->q_log2 == current.q_log2 &&
           proposed->period_index == current.period_index && proposed->ciphers == current.ciphers &&
           proposed->mtu == current.mtu && proposed->probe_rate == current.probe_rate &&
           proposed->rekey_after == current.rekey_after &&
           proposed->dead_after == current.dead_after && proposed->paths == current.paths &&
           proposed->keeps_ports == current.keeps_ports && proposed->traces == current.traces &&
           proposed->dscp == current.dscp;
}

static uint32_t to_milliseconds(nanos time)
{
    return (uint32_t)CLAMP(time / MILLISECOND, 1, UINT32_MAX);
}

void terms_encode(const struct terms *terms, uint8_t out[TERMS_SIZE])
{
    bytes_store32(out, terms->flow);
    bytes_store16(out + 4, terms->marks);
    out[6] = terms->q_log2;
    out[7] = terms->period_index;
    out[8] = terms->ciphers;
    out[9] =
        (uint8_t)(terms->key_phase | (terms->tells_dscp ? TERMS_HAS_DSCP | terms->dscp << 1 : 0));
    bytes_store16(out + 10, terms->mtu);
    bytes_store32(out + 12, terms->probe_rate);
    bytes_store32(out + 16, to_milliseconds(terms->rekey_after));
    bytes_store32(out + 20, to_milliseconds(terms->dead_after));
    bytes_store64(out + 24, (uint64_t)MAX(terms->stamp, 0));
    out[32] = terms->paths;
    out[33] = (uint8_t)(terms->keeps_ports | terms->traces << 1 | terms->features);
    bytes_store16(out + TERMS_TAG_AT, TERMS_TAG);
}

bool terms_decode(struct terms *terms, const uint8_t *received, size_t size)
{
    uint8_t bytes[TERMS_SIZE] = {0};
    memcpy(bytes, received, MIN(size, sizeof bytes));
    if (bytes_load16(bytes + TERMS_TAG_AT) != TERMS_TAG)
        memset(bytes + TERMS_SIZE_MIN, 0, TERMS_SIZE - TERMS_SIZE_MIN);
    *terms = (struct terms){.flow = bytes_load32(bytes),
                            .marks = bytes_load16(bytes + 4),
                            .q_log2 = bytes[6],
                            .period_index = bytes[7],
                            .ciphers = bytes[8],
                            .key_phase = bytes[9] & 1,
                            .tells_dscp = bytes[9] & TERMS_HAS_DSCP,
                            .dscp = bytes[9] >> 1 & TERMS_DSCP_MASK,
                            .mtu = bytes_load16(bytes + 10),
                            .probe_rate = bytes_load32(bytes + 12),
                            .rekey_after = bytes_load32(bytes + 16) * MILLISECOND,
                            .dead_after = bytes_load32(bytes + 20) * MILLISECOND,
                            .stamp = (nanos)(bytes_load64(bytes + 24) & INT64_MAX),
                            .paths = bytes[32],
                            .keeps_ports = bytes[33] & 1,
                            .traces = bytes[33] & 2,
                            .features = bytes[33] & FEATURES_KNOWN};
    return terms->q_log2 >= HEADER_Q_LOG2_MIN && terms->q_log2 <= HEADER_Q_LOG2_MAX &&
           terms->period_index < HEADER_PERIOD_COUNT && terms->mtu >= MTU_MIN &&
           terms->rekey_after > 0 && terms->dead_after > 0;
}

static struct terms terms_agree(const struct terms *client, const struct terms *server)
{
    unsigned paths = MIN(client->paths, server->paths);
    return (struct terms){.flow = server->flow,
                          .marks = marks_usable(client->marks & server->marks),
                          .q_log2 = MAX(client->q_log2, server->q_log2),
                          .period_index = MAX(client->period_index, server->period_index),
                          .ciphers = client->ciphers & server->ciphers,
                          .key_phase = server->key_phase,
                          .mtu = MIN(client->mtu, server->mtu),
                          .probe_rate = MIN(client->probe_rate, server->probe_rate),
                          .rekey_after = MIN(client->rekey_after, server->rekey_after),
                          .dead_after = MIN(client->dead_after, server->dead_after),
                          .paths = (uint8_t)CLAMP(paths, 1, PATHS_MAX),
                          .keeps_ports = client->keeps_ports || server->keeps_ports,
                          .traces = client->traces,
                          .features = client->features & server->features,
                          .knows_paths = paths > 0};
}

enum cipher_kind terms_cipher(const struct terms *terms)
{
    if (terms->ciphers & 1U << CIPHER_AES256GCM)
        return CIPHER_AES256GCM;
    return terms->ciphers & 1U << CIPHER_CHACHA20POLY1305 ? CIPHER_CHACHA20POLY1305 : CIPHER_AUTO;
}

void handshake_write_head(uint8_t out[HANDSHAKE_HEAD_SIZE], uint8_t type, uint32_t attempt)
{
    out[0] = type;
    out[1] = VERSION;
    bytes_store16(out + 2, 0);
    bytes_store32(out + 4, attempt);
}

bool handshake_read_head(const uint8_t *packet, size_t size, uint32_t *attempt)
{
    if (size < HANDSHAKE_HEAD_SIZE || packet[1] != VERSION || bytes_load16(packet + 2) != 0)
        return false;
    *attempt = bytes_load32(packet + 4);
    if (packet[0] == PACKET_COOKIE)
        return size == COOKIE_PACKET_SIZE;
    size_t overhead = packet[0] == PACKET_INITIATION ? INITIATION_OVERHEAD : RESPONSE_OVERHEAD;
    return size >= overhead + TERMS_SIZE_MIN && size <= overhead + TERMS_SIZE_MAX;
}

void handshake_start(struct noise *noise, const uint8_t head[INITIATION_HEAD_SIZE],
                     const uint8_t server_public[KEY_SIZE])
{
    uint8_t prologue[sizeof prologue_label - 1 + INITIATION_HEAD_SIZE];
    memcpy(prologue, prologue_label, sizeof prologue_label - 1);
    memcpy(prologue + sizeof prologue_label - 1, head, INITIATION_HEAD_SIZE);
    noise_start(noise, prologue, sizeof prologue, server_public);
}

bool handshake_result_create(struct handshake_result *result, const struct noise *noise,
                             const struct terms *client, const struct terms *server, bool is_server)
{
    uint8_t keys[2][KEY_SIZE];
    noise_split(noise, keys[0], keys[1]);
    result->terms = terms_agree(client, server);
    result->proposed = *(is_server ? server : client);
    result->terms.tells_dscp = (is_server ? client : server)->tells_dscp;
    result->terms.dscp = (is_server ? client : server)->dscp;
    result->peer_marks = (is_server ? client : server)->marks;
    result->peer_paths = (is_server ? client : server)->paths;
    result->seal = cipher_create(terms_cipher(&result->terms), keys[is_server]);
    result->open = cipher_create(terms_cipher(&result->terms), keys[!is_server]);
    sodium_memzero(keys, sizeof keys);
    if (result->seal && result->open)
        return true;
    handshake_result_free(result);
    return false;
}

void handshake_result_free(struct handshake_result *result)
{
    cipher_destroy(result->seal);
    cipher_destroy(result->open);
    result->seal = result->open = NULL;
}

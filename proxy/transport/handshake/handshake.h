/* The handshake's packets, and the terms that travel in them. docs/internals/protocol.md gives the
 * layout. */
#ifndef MARKTUN_HANDSHAKE_HANDSHAKE_H
#define MARKTUN_HANDSHAKE_HANDSHAKE_H

#include "proxy/crypto/cookie.h"
#include "proxy/crypto/noise.h"
#include "proxy/transport/frames/features.h"
#include "proxy/transport/settings.h"

enum {
    PACKET_INITIATION = 0x08,
    PACKET_RESPONSE = 0x09,
    PACKET_COOKIE = 0x0A,
    PACKET_SIDE = 0x0C,

    TERMS_SIZE_MIN = 32, /* the first release's */
    TERMS_SIZE = 36,
    TERMS_SIZE_MAX = 256, /* later versions may append to them */

    HANDSHAKE_HEAD_SIZE = 8,
    INITIATION_HEAD_SIZE = HANDSHAKE_HEAD_SIZE + 4,
    INITIATION_OVERHEAD = INITIATION_HEAD_SIZE + NOISE_INITIATION_OVERHEAD + COOKIE_MACS_SIZE,
    RESPONSE_OVERHEAD = HANDSHAKE_HEAD_SIZE + NOISE_RESPONSE_OVERHEAD + COOKIE_MACS_SIZE,
    COOKIE_PACKET_SIZE = HANDSHAKE_HEAD_SIZE + COOKIE_SEALED_SIZE,
};

/* What one end proposes, or what the two proposals come to. */
struct terms {
    uint32_t flow; /* client: the one it has, or 0; server: the one to use, or 0 to refuse */
    uint16_t marks;
    uint8_t q_log2, period_index;
    uint8_t ciphers; /* a bit for each acceptable enum cipher_kind */
    bool key_phase;  /* server only */
    uint16_t mtu;
    uint32_t probe_rate;
    nanos rekey_after, dead_after;
    nanos stamp;      /* client only: its Unix time */
    uint8_t paths;    /* 0 from a peer that knows of only one */
    bool keeps_ports; /* steer = no */
    bool traces;      /* the client does */
    uint8_t features; /* of enum feature */
    bool tells_dscp;  /* the releases up to 0.2.0 do not */
    uint8_t dscp;     /* agreed: the peer's */
    bool knows_paths; /* agreed only: both ends do */
};

struct terms terms_propose(const struct tunnel_settings *settings);

/* Whether a proposal is still what these settings give. */
bool terms_are_current(const struct terms *proposed, const struct tunnel_settings *settings);

void terms_encode(const struct terms *terms, uint8_t out[TERMS_SIZE]);

/* Takes TERMS_SIZE_MIN bytes or more. False for values that no config can give. */
bool terms_decode(struct terms *terms, const uint8_t *bytes, size_t size);

/* Of agreed terms; CIPHER_AUTO if the ends have none in common. */
enum cipher_kind terms_cipher(const struct terms *terms);

/* `attempt` is the client's random name for an initiation, and comes back in the answer. */
void handshake_write_head(uint8_t out[HANDSHAKE_HEAD_SIZE], uint8_t type, uint32_t attempt);

/* False unless the packet has a known version, and a size that its type allows. */
bool handshake_read_head(const uint8_t *packet, size_t size, uint32_t *attempt);

/* Starts Noise with a prologue that covers the initiation's clear head. */
void handshake_start(struct noise *noise, const uint8_t head[INITIATION_HEAD_SIZE],
                     const uint8_t server_public[KEY_SIZE]);

struct public_keys {
    uint8_t own[KEY_SIZE], peer[KEY_SIZE];
};

/* What a finished handshake yields. */
struct handshake_result {
    struct public_keys identities;
    struct terms terms, proposed; /* as agreed, and as this end proposed */
    uint16_t peer_marks;
    uint8_t peer_paths;
    struct cipher *seal, *open;
};

/* Agrees the terms and makes the keys. False if out of memory or there is no common cipher. */
bool handshake_result_create(struct handshake_result *result, const struct noise *noise,
                             const struct terms *client, const struct terms *server,
                             bool is_server);
void handshake_result_free(struct handshake_result *result);

#endif

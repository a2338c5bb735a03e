/* The two messages of Noise_IKpsk2_25519_ChaChaPoly_SHA256.
 *
 * A call returns false for a message that is not authentic or a public key of low order. The state
 * is then useless; in every case it holds secrets, and the caller wipes it. */
#ifndef MARKTUN_CRYPTO_NOISE_H
#define MARKTUN_CRYPTO_NOISE_H

#include "proxy/crypto/cipher.h"

/* A message's size less its payload's. */
enum {
    NOISE_INITIATION_OVERHEAD = 2 * KEY_SIZE + 2 * CIPHER_TAG_SIZE,
    NOISE_RESPONSE_OVERHEAD = KEY_SIZE + CIPHER_TAG_SIZE,
};

struct keypair {
    uint8_t private_key[KEY_SIZE], public_key[KEY_SIZE];
};

void keypair_from_private(struct keypair *pair, const uint8_t private_key[KEY_SIZE]);
void keypair_generate(struct keypair *pair);

struct noise {
    uint8_t chain[KEY_SIZE], hash[KEY_SIZE], key[KEY_SIZE];
    uint8_t ephemeral[KEY_SIZE]; /* the initiator's: private on its side, public on the other */
    uint8_t remote_static[KEY_SIZE];
};

void noise_start(struct noise *noise, const uint8_t *prologue, size_t size,
                 const uint8_t responder_public[KEY_SIZE]);

bool noise_write_initiation(struct noise *noise, const struct keypair *local,
                            const struct keypair *ephemeral, const uint8_t *payload, size_t size,
                            uint8_t *message);

/* `size` is the payload's. Leaves the initiator's public key in `remote_static`. */
bool noise_read_initiation(struct noise *noise, const struct keypair *local, const uint8_t *message,
                           uint8_t *payload, size_t size);

bool noise_write_response(struct noise *noise, const struct keypair *ephemeral,
                          const uint8_t preshared[KEY_SIZE], const uint8_t *payload, size_t size,
                          uint8_t *message);

bool noise_read_response(struct noise *noise, const struct keypair *local,
                         const uint8_t preshared[KEY_SIZE], const uint8_t *message,
                         uint8_t *payload, size_t size);

/* The keys for what the initiator sends, and for what the responder sends. */
void noise_split(const struct noise *noise, uint8_t initiator[KEY_SIZE],
                 uint8_t responder[KEY_SIZE]);

#endif

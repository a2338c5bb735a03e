#include "proxy/crypto/noise.h"

#include <sodium.h>
#include <string.h>

static const char protocol_name[] = "Noise_IKpsk2_25519_ChaChaPoly_SHA256";

/* In this pattern a fresh key comes before every encryption, so the nonce is always zero. */
static const uint8_t zero_nonce[crypto_aead_chacha20poly1305_ietf_NPUBBYTES];

void keypair_from_private(struct keypair *pair, const uint8_t private_key[KEY_SIZE])
{
    memcpy(pair->private_key, private_key, KEY_SIZE);
    crypto_scalarmult_base(pair->public_key, private_key);
}

void keypair_generate(struct keypair *pair)
{
    randombytes_buf(pair->private_key, KEY_SIZE);
    crypto_scalarmult_base(pair->public_key, pair->private_key);
}

/* HKDF with no info. An output may be the same buffer as `chain`. */
static void derive(const uint8_t chain[KEY_SIZE], const uint8_t *input, size_t size,
                   uint8_t *const outputs[], size_t count)
{
    uint8_t secret[KEY_SIZE];
    crypto_auth_hmacsha256_state hmac;
    crypto_auth_hmacsha256(secret, input, size, chain);
    for (size_t i = 0; i < count; i++) {
        uint8_t position = (uint8_t)(i + 1);
        crypto_auth_hmacsha256_init(&hmac, secret, sizeof secret);
        if (i > 0)
            crypto_auth_hmacsha256_update(&hmac, outputs[i - 1], KEY_SIZE);
        crypto_auth_hmacsha256_update(&hmac, &position, 1);
        crypto_auth_hmacsha256_final(&hmac, outputs[i]);
    }
    sodium_memzero(secret, sizeof secret);
    sodium_memzero(&hmac, sizeof hmac);
}

static void mix_hash(struct noise *noise, const uint8_t *data, size_t size)
{
    crypto_hash_sha256_state state;
    crypto_hash_sha256_init(&state);
    crypto_hash_sha256_update(&state, noise->hash, KEY_SIZE);
    crypto_hash_sha256_update(&state, data, size);
    crypto_hash_sha256_final(&state, noise->hash);
}

static void mix_key(struct noise *noise, const uint8_t input[KEY_SIZE])
{
    derive(noise->chain, input, KEY_SIZE, (uint8_t *[]){noise->chain, noise->key}, 2);
}

/* With a pre-shared key in the pattern, an ephemeral key goes into the chain as well. */
static void mix_ephemeral(struct noise *noise, const uint8_t public_key[KEY_SIZE])
{
    mix_hash(noise, public_key, KEY_SIZE);
    mix_key(noise, public_key);
}

static bool mix_shared(struct noise *noise, const uint8_t *private_key, const uint8_t *public_key)
{
    uint8_t shared[KEY_SIZE];
    bool sound = crypto_scalarmult(shared, private_key, public_key) == 0;
    if (sound)
        mix_key(noise, shared);
    sodium_memzero(shared, sizeof shared);
    return sound;
}

static void mix_preshared(struct noise *noise, const uint8_t preshared[KEY_SIZE])
{
    uint8_t for_hash[KEY_SIZE];
    derive(noise->chain, preshared, KEY_SIZE, (uint8_t *[]){noise->chain, for_hash, noise->key}, 3);
    mix_hash(noise, for_hash, KEY_SIZE);
    sodium_memzero(for_hash, sizeof for_hash);
}

static void encrypt_and_hash(struct noise *noise, const uint8_t *plain, size_t size, uint8_t *out)
{
    crypto_aead_chacha20poly1305_ietf_encrypt(out, NULL, plain, size, noise->hash, KEY_SIZE, NULL,
                                              zero_nonce, noise->key);
    mix_hash(noise, out, size + CIPHER_TAG_SIZE);
}

static bool decrypt_and_hash(struct noise *noise, const uint8_t *sealed, uint8_t *plain,
                             size_t size)
{
    if (crypto_aead_chacha20poly1305_ietf_decrypt(plain, NULL, NULL, sealed, size + CIPHER_TAG_SIZE,
                                                  noise->hash, KEY_SIZE, zero_nonce,
                                                  noise->key) != 0)
        return false;
    mix_hash(noise, sealed, size + CIPHER_TAG_SIZE);
    return true;
}

void noise_start(struct noise *noise, const uint8_t *prologue, size_t size,
                 const uint8_t responder_public[KEY_SIZE])
{
    *noise = (struct noise){0};
    crypto_hash_sha256(noise->hash, (const uint8_t *)protocol_name, sizeof protocol_name - 1);
    memcpy(noise->chain, noise->hash, KEY_SIZE);
    mix_hash(noise, prologue, size);
    mix_hash(noise, responder_public, KEY_SIZE);
    memcpy(noise->remote_static, responder_public, KEY_SIZE);
}

enum { STATIC_AT = KEY_SIZE, PAYLOAD_AT = STATIC_AT + KEY_SIZE + CIPHER_TAG_SIZE };

bool noise_write_initiation(struct noise *noise, const struct keypair *local,
                            const struct keypair *ephemeral, const uint8_t *payload, size_t size,
                            uint8_t *message)
{
    memcpy(noise->ephemeral, ephemeral->private_key, KEY_SIZE);
    memcpy(message, ephemeral->public_key, KEY_SIZE);
    mix_ephemeral(noise, message);
    if (!mix_shared(noise, noise->ephemeral, noise->remote_static))
        return false;
    encrypt_and_hash(noise, local->public_key, KEY_SIZE, message + STATIC_AT);
    if (!mix_shared(noise, local->private_key, noise->remote_static))
        return false;
    encrypt_and_hash(noise, payload, size, message + PAYLOAD_AT);
    return true;
}

bool noise_read_initiation(struct noise *noise, const struct keypair *local, const uint8_t *message,
                           uint8_t *payload, size_t size)
{
    memcpy(noise->ephemeral, message, KEY_SIZE);
    mix_ephemeral(noise, message);
    return mix_shared(noise, local->private_key, noise->ephemeral) &&
           decrypt_and_hash(noise, message + STATIC_AT, noise->remote_static, KEY_SIZE) &&
           mix_shared(noise, local->private_key, noise->remote_static) &&
           decrypt_and_hash(noise, message + PAYLOAD_AT, payload, size);
}

bool noise_write_response(struct noise *noise, const struct keypair *ephemeral,
                          const uint8_t preshared[KEY_SIZE], const uint8_t *payload, size_t size,
                          uint8_t *message)
{
    memcpy(message, ephemeral->public_key, KEY_SIZE);
    mix_ephemeral(noise, message);
    if (!mix_shared(noise, ephemeral->private_key, noise->ephemeral) ||
        !mix_shared(noise, ephemeral->private_key, noise->remote_static))
        return false;
    mix_preshared(noise, preshared);
    encrypt_and_hash(noise, payload, size, message + KEY_SIZE);
    return true;
}

bool noise_read_response(struct noise *noise, const struct keypair *local,
                         const uint8_t preshared[KEY_SIZE], const uint8_t *message,
                         uint8_t *payload, size_t size)
{
    mix_ephemeral(noise, message);
    if (!mix_shared(noise, noise->ephemeral, message) ||
        !mix_shared(noise, local->private_key, message))
        return false;
    mix_preshared(noise, preshared);
    return decrypt_and_hash(noise, message + KEY_SIZE, payload, size);
}

void noise_split(const struct noise *noise, uint8_t initiator[KEY_SIZE],
                 uint8_t responder[KEY_SIZE])
{
    derive(noise->chain, (const uint8_t *)"", 0, (uint8_t *[]){initiator, responder}, 2);
}

#include "proxy/crypto/cipher.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "common/bytes.h"
#include "common/log.h"
#include "proxy/crypto/gcm/gcm.h"

enum { NONCE_SIZE = GCM_NONCE_SIZE };

struct cipher {
    const struct gcm_library *gcm; /* NULL for ChaCha */
    union {
        void *gcm_key;
        uint8_t chacha_key[KEY_SIZE];
    };
};

bool cipher_available(enum cipher_kind kind)
{
    return kind != CIPHER_AES256GCM || gcm_fastest();
}

/* Speed differs much between the libraries, and nothing else shows which one is at work. */
static void announce(const struct gcm_library *gcm)
{
    static bool said;
    if (!said)
        log_message(LOG_INFO, "%s comes from %s", cipher_name(CIPHER_AES256GCM), gcm->name);
    said = true;
}

struct cipher *cipher_create(enum cipher_kind kind, const uint8_t key[KEY_SIZE])
{
    if (kind == CIPHER_AUTO || !cipher_available(kind))
        return NULL;
    struct cipher *cipher = calloc(1, sizeof *cipher);
    if (!cipher)
        return NULL;
    if (kind == CIPHER_CHACHA20POLY1305) {
        memcpy(cipher->chacha_key, key, KEY_SIZE);
        return cipher;
    }
    cipher->gcm = gcm_fastest();
    announce(cipher->gcm);
    cipher->gcm_key = cipher->gcm->create(key);
    if (cipher->gcm_key)
        return cipher;
    free(cipher);
    return NULL;
}

void cipher_destroy(struct cipher *cipher)
{
    if (!cipher)
        return;
    if (cipher->gcm)
        cipher->gcm->destroy(cipher->gcm_key);
    sodium_memzero(cipher, sizeof *cipher);
    free(cipher);
}

/* As Noise has it: four zeros, then the counter, big-endian for AES and little-endian for ChaCha.
 */
static void make_nonce(const struct cipher *cipher, uint64_t counter, uint8_t nonce[NONCE_SIZE])
{
    bytes_store32(nonce, 0);
    bytes_store64(nonce + 4, cipher->gcm ? counter : __builtin_bswap64(counter));
}

void cipher_seal(struct cipher *cipher, uint64_t counter, uint8_t *packet, size_t clear,
                 size_t size)
{
    uint8_t nonce[NONCE_SIZE];
    make_nonce(cipher, counter, nonce);
    uint8_t *text = packet + clear;
    size_t length = size - clear - CIPHER_TAG_SIZE;
    if (cipher->gcm)
        cipher->gcm->seal(cipher->gcm_key, nonce, packet, clear, length);
    else
        crypto_aead_chacha20poly1305_ietf_encrypt(text, NULL, text, length, packet, clear, NULL,
                                                  nonce, cipher->chacha_key);
}

bool cipher_open(struct cipher *cipher, uint64_t counter, const uint8_t *packet, size_t clear,
                 size_t size, uint8_t *out)
{
    if (size < clear + CIPHER_TAG_SIZE)
        return false;
    uint8_t nonce[NONCE_SIZE];
    make_nonce(cipher, counter, nonce);
    if (cipher->gcm)
        return cipher->gcm->open(cipher->gcm_key, nonce, packet, clear,
                                 size - clear - CIPHER_TAG_SIZE, out);
    return crypto_aead_chacha20poly1305_ietf_decrypt(out, NULL, NULL, packet + clear, size - clear,
                                                     packet, clear, nonce, cipher->chacha_key) == 0;
}

#include "proxy/crypto/cipher.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#ifdef MARKTUN_HAVE_LIBCRYPTO
#include "proxy/crypto/libcrypto.h"
#endif
#include "common/bytes.h"

enum { NONCE_SIZE = 12 };

struct cipher {
    crypto_aead_aes256gcm_state schedule;
    uint8_t key[KEY_SIZE];
    enum cipher_kind kind;
    struct libcrypto_gcm *gcm; /* where libcrypto does the work */
};

bool cipher_available(enum cipher_kind kind)
{
    return kind != CIPHER_AES256GCM || crypto_aead_aes256gcm_is_available();
}

struct cipher *cipher_create_sodium(enum cipher_kind kind, const uint8_t key[KEY_SIZE])
{
    if (kind == CIPHER_AUTO || !cipher_available(kind))
        return NULL;
    struct cipher *cipher = aligned_alloc(_Alignof(struct cipher), sizeof *cipher);
    if (!cipher)
        return NULL;
    *cipher = (struct cipher){.kind = kind};
    if (kind == CIPHER_AES256GCM)
        crypto_aead_aes256gcm_beforenm(&cipher->schedule, key);
    else
        memcpy(cipher->key, key, KEY_SIZE);
    return cipher;
}

struct cipher *cipher_create(enum cipher_kind kind, const uint8_t key[KEY_SIZE])
{
    struct cipher *cipher = cipher_create_sodium(kind, key);
#ifdef MARKTUN_HAVE_LIBCRYPTO
    if (cipher && kind == CIPHER_AES256GCM)
        cipher->gcm = libcrypto_gcm_create(key);
#endif
    return cipher;
}

void cipher_destroy(struct cipher *cipher)
{
    if (!cipher)
        return;
#ifdef MARKTUN_HAVE_LIBCRYPTO
    libcrypto_gcm_destroy(cipher->gcm);
#endif
    sodium_memzero(cipher, sizeof *cipher);
    free(cipher);
}

/* As Noise has it: four zeros, then the counter, big-endian for AES and little-endian for ChaCha.
 */
static void make_nonce(const struct cipher *cipher, uint64_t counter, uint8_t nonce[NONCE_SIZE])
{
    bytes_store32(nonce, 0);
    bytes_store64(nonce + 4,
                  cipher->kind == CIPHER_AES256GCM ? counter : __builtin_bswap64(counter));
}

void cipher_seal(struct cipher *cipher, uint64_t counter, uint8_t *packet, size_t clear,
                 size_t size)
{
    uint8_t nonce[NONCE_SIZE];
    make_nonce(cipher, counter, nonce);
    uint8_t *text = packet + clear;
    size_t length = size - clear - CIPHER_TAG_SIZE;
#ifdef MARKTUN_HAVE_LIBCRYPTO
    if (cipher->gcm) {
        libcrypto_gcm_seal(cipher->gcm, nonce, packet, clear, length);
        return;
    }
#endif
    if (cipher->kind == CIPHER_AES256GCM)
        crypto_aead_aes256gcm_encrypt_afternm(text, NULL, text, length, packet, clear, NULL, nonce,
                                              &cipher->schedule);
    else
        crypto_aead_chacha20poly1305_ietf_encrypt(text, NULL, text, length, packet, clear, NULL,
                                                  nonce, cipher->key);
}

bool cipher_open(struct cipher *cipher, uint64_t counter, const uint8_t *packet, size_t clear,
                 size_t size, uint8_t *out)
{
    if (size < clear + CIPHER_TAG_SIZE)
        return false;
    uint8_t nonce[NONCE_SIZE];
    make_nonce(cipher, counter, nonce);
#ifdef MARKTUN_HAVE_LIBCRYPTO
    if (cipher->gcm)
        return libcrypto_gcm_open(cipher->gcm, nonce, packet, clear, size - clear - CIPHER_TAG_SIZE,
                                  out);
#endif
    if (cipher->kind == CIPHER_AES256GCM)
        return crypto_aead_aes256gcm_decrypt_afternm(out, NULL, NULL, packet + clear, size - clear,
                                                     packet, clear, nonce, &cipher->schedule) == 0;
    return crypto_aead_chacha20poly1305_ietf_decrypt(out, NULL, NULL, packet + clear, size - clear,
                                                     packet, clear, nonce, cipher->key) == 0;
}

#include <sodium.h>
#include <stdlib.h>

#include "proxy/crypto/gcm/gcm.h"

typedef crypto_aead_aes256gcm_state schedule;

static bool load(void)
{
    return crypto_aead_aes256gcm_is_available();
}

static void *create(const uint8_t key[GCM_KEY_SIZE])
{
    schedule *made = aligned_alloc(_Alignof(schedule), sizeof *made);
    if (made)
        crypto_aead_aes256gcm_beforenm(made, key);
    return made;
}

static void destroy(void *key)
{
    sodium_memzero(key, sizeof(schedule));
    free(key);
}

static void seal_packet(void *key, const uint8_t *nonce, uint8_t *packet, size_t clear,
                        size_t length)
{
    uint8_t *text = packet + clear;
    crypto_aead_aes256gcm_encrypt_afternm(text, NULL, text, length, packet, clear, NULL, nonce,
                                          key);
}

static bool open_packet(void *key, const uint8_t *nonce, const uint8_t *packet, size_t clear,
                        size_t length, uint8_t *out)
{
    return crypto_aead_aes256gcm_decrypt_afternm(out, NULL, NULL, packet + clear,
                                                 length + GCM_TAG_SIZE, packet, clear, nonce,
                                                 key) == 0;
}

const struct gcm_library gcm_sodium = {"libsodium", load,        create,
                                       destroy,     seal_packet, open_packet};

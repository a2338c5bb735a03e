/* AES-256-GCM from OpenSSL's libcrypto, in builds that have it. Packets are laid out as cipher.h
 * says, `length` is that of the text, and nonces are 12 bytes. */
#ifndef MARKTUN_CRYPTO_LIBCRYPTO_H
#define MARKTUN_CRYPTO_LIBCRYPTO_H

#include "proxy/crypto/cipher.h"

struct libcrypto_gcm;

/* NULL if libcrypto cannot do it. */
struct libcrypto_gcm *libcrypto_gcm_create(const uint8_t key[KEY_SIZE]);

/* Wipes the key. Takes NULL. */
void libcrypto_gcm_destroy(struct libcrypto_gcm *gcm);

void libcrypto_gcm_seal(struct libcrypto_gcm *gcm, const uint8_t *nonce, uint8_t *packet,
                        size_t clear, size_t length);
bool libcrypto_gcm_open(struct libcrypto_gcm *gcm, const uint8_t *nonce, const uint8_t *packet,
                        size_t clear, size_t length, uint8_t *out);

#endif

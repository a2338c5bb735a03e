/* The AEAD that protects packets. sodium_init must have been called. */
#ifndef MARKTUN_CRYPTO_CIPHER_H
#define MARKTUN_CRYPTO_CIPHER_H

#include "common/basics.h"

enum { KEY_SIZE = 32, CIPHER_TAG_SIZE = 16 };

/* The values are on the wire. */
enum cipher_kind { CIPHER_AUTO, CIPHER_CHACHA20POLY1305, CIPHER_AES256GCM };

/* As the config spells it. */
static inline const char *cipher_name(enum cipher_kind kind)
{
    static const char *const names[] = {"auto", "chacha20poly1305", "aes256gcm"};
    return names[kind];
}

/* AES-GCM is offered only where the processor has it. */
bool cipher_available(enum cipher_kind kind);

/* One key, for one direction. */
struct cipher;

/* NULL if out of memory or the kind is not available. */
struct cipher *cipher_create(enum cipher_kind kind, const uint8_t key[KEY_SIZE]);

/* Wipes the key. Takes NULL. */
void cipher_destroy(struct cipher *cipher);

/* A packet is `clear` bytes of associated data, then the text, then the tag; `size` covers all
 * three. Encrypts the text in place and writes the tag. A counter must never be used twice. */
void cipher_seal(struct cipher *cipher, uint64_t counter, uint8_t *packet, size_t clear,
                 size_t size);

/* Decrypts a packet's text to `out`, and leaves the packet as it is. False if it is not authentic,
 * and `out` must then be ignored. */
bool cipher_open(struct cipher *cipher, uint64_t counter, const uint8_t *packet, size_t clear,
                 size_t size, uint8_t *out);

#endif

/* AES-256-GCM from whichever library is fastest here. All give the same bytes. */
#ifndef MARKTUN_CRYPTO_GCM_H
#define MARKTUN_CRYPTO_GCM_H

#include "common/basics.h"

enum { GCM_KEY_SIZE = 32, GCM_NONCE_SIZE = 12, GCM_TAG_SIZE = 16 };

/* A packet is `clear` bytes of associated data, `length` bytes of text, and the tag. */
struct gcm_library {
    const char *name;

    /* False if the library is absent, or the processor lacks the instructions that make AES fast
     * and constant in time. It must have returned true before any other call. One thread only. */
    bool (*load)(void);

    /* NULL if out of memory. `destroy` wipes the key. */
    void *(*create)(const uint8_t key[GCM_KEY_SIZE]);
    void (*destroy)(void *key);

    /* Encrypts the text in place, and writes the tag. */
    void (*seal)(void *key, const uint8_t *nonce, uint8_t *packet, size_t clear, size_t length);

    /* Decrypts the text to `out`. False if it is not authentic, and `out` must then be ignored. */
    bool (*open)(void *key, const uint8_t *nonce, const uint8_t *packet, size_t clear,
                 size_t length, uint8_t *out);
};

/* Each is defined only in a build that has its library. */
extern const struct gcm_library gcm_ipsec_mb, gcm_libcrypto, gcm_sodium;

/* Those in this build, fastest first. Ends with NULL. */
extern const struct gcm_library *const gcm_libraries[];

/* The first of them that loads, or NULL. sodium_init must have been called. */
const struct gcm_library *gcm_fastest(void);

#endif

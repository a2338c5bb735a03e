/* The two MACs that end a handshake packet, after WireGuard's design. The first shows that the
 * sender knows the receiver's public key; the second, that it receives at the address it sends
 * from. */
#ifndef MARKTUN_CRYPTO_COOKIE_H
#define MARKTUN_CRYPTO_COOKIE_H

#include "common/address.h"
#include "proxy/crypto/cipher.h"

enum {
    COOKIE_SIZE = 16,
    COOKIE_MACS_SIZE = 2 * COOKIE_SIZE,
    COOKIE_SEALED_SIZE = 24 + COOKIE_SIZE + CIPHER_TAG_SIZE,
};

#define COOKIE_LIFETIME (120 * SECOND)

/* What both ends derive from the receiver's public key. */
struct cookie_keys {
    uint8_t mac[KEY_SIZE], seal[KEY_SIZE];
    uint32_t hint; /* lets a server with many keys find this one */
};

/* The server's secret. Zeroed, it makes one on first use. */
struct cookie_jar {
    uint8_t secret[KEY_SIZE];
    nanos expires;
};

void cookie_keys_derive(struct cookie_keys *keys, const uint8_t receiver_public[KEY_SIZE]);

/* In these three, `size` includes the MACs. Without a cookie, the second MAC is zeros. */
void cookie_sign(const struct cookie_keys *keys, const uint8_t *cookie, uint8_t *packet,
                 size_t size);
bool cookie_check_first(const struct cookie_keys *keys, const uint8_t *packet, size_t size);
bool cookie_check_second(const uint8_t cookie[COOKIE_SIZE], const uint8_t *packet, size_t size);

void cookie_make(struct cookie_jar *jar, const struct address *sender, nanos now,
                 uint8_t cookie[COOKIE_SIZE]);

/* A sealed cookie is bound to the first MAC of the initiation that it answers. */
void cookie_seal(const struct cookie_keys *keys, const uint8_t cookie[COOKIE_SIZE],
                 const uint8_t first_mac[COOKIE_SIZE], uint8_t sealed[COOKIE_SEALED_SIZE]);
bool cookie_open(const struct cookie_keys *keys, const uint8_t sealed[COOKIE_SEALED_SIZE],
                 const uint8_t first_mac[COOKIE_SIZE], uint8_t cookie[COOKIE_SIZE]);

#endif

#include "proxy/crypto/cookie.h"

#include <sodium.h>
#include <string.h>

#include "common/bytes.h"

enum { NONCE_SIZE = crypto_aead_xchacha20poly1305_ietf_NPUBBYTES };

static void derive(uint8_t out[KEY_SIZE], const char *label, const uint8_t public_key[KEY_SIZE])
{
    crypto_generichash(out, KEY_SIZE, (const uint8_t *)label, strlen(label), public_key, KEY_SIZE);
}

void cookie_keys_derive(struct cookie_keys *keys, const uint8_t receiver_public[KEY_SIZE])
{
    uint8_t hint[KEY_SIZE];
    derive(keys->mac, "marktun mac", receiver_public);
    derive(keys->seal, "marktun cookie", receiver_public);
    derive(hint, "marktun hint", receiver_public);
    keys->hint = bytes_load32(hint);
}

static void make_mac(uint8_t mac[COOKIE_SIZE], const uint8_t *data, size_t size, const uint8_t *key,
                     size_t key_size)
{
    crypto_generichash(mac, COOKIE_SIZE, data, size, key, key_size);
}

static bool mac_follows(const uint8_t *packet, size_t covered, const uint8_t *key, size_t key_size)
{
    uint8_t mac[COOKIE_SIZE];
    make_mac(mac, packet, covered, key, key_size);
    return crypto_verify_16(mac, packet + covered) == 0;
}

void cookie_sign(const struct cookie_keys *keys, const uint8_t *cookie, uint8_t *packet,
                 size_t size)
{
    size_t first = size - COOKIE_MACS_SIZE;
    size_t second = size - COOKIE_SIZE;
    make_mac(packet + first, packet, first, keys->mac, KEY_SIZE);
    if (cookie)
        make_mac(packet + second, packet, second, cookie, COOKIE_SIZE);
    else
        memset(packet + second, 0, COOKIE_SIZE);
}

bool cookie_check_first(const struct cookie_keys *keys, const uint8_t *packet, size_t size)
{
    return mac_follows(packet, size - COOKIE_MACS_SIZE, keys->mac, KEY_SIZE);
}

bool cookie_check_second(const uint8_t cookie[COOKIE_SIZE], const uint8_t *packet, size_t size)
{
    return mac_follows(packet, size - COOKIE_SIZE, cookie, COOKIE_SIZE);
}

void cookie_make(struct cookie_jar *jar, const struct address *sender, nanos now,
                 uint8_t cookie[COOKIE_SIZE])
{
    if (now >= jar->expires) {
        randombytes_buf(jar->secret, sizeof jar->secret);
        jar->expires = now + COOKIE_LIFETIME;
    }
    size_t size;
    const uint8_t *host = address_host(sender, &size);
    uint8_t name[sizeof(struct in6_addr) + 2];
    memcpy(name, host, size);
    bytes_store16(name + size, address_port(sender));
    make_mac(cookie, name, size + 2, jar->secret, sizeof jar->secret);
}

void cookie_seal(const struct cookie_keys *keys, const uint8_t cookie[COOKIE_SIZE],
                 const uint8_t first_mac[COOKIE_SIZE], uint8_t sealed[COOKIE_SEALED_SIZE])
{
    randombytes_buf(sealed, NONCE_SIZE);
    crypto_aead_xchacha20poly1305_ietf_encrypt(sealed + NONCE_SIZE, NULL, cookie, COOKIE_SIZE,
                                               first_mac, COOKIE_SIZE, NULL, sealed, keys->seal);
}

bool cookie_open(const struct cookie_keys *keys, const uint8_t sealed[COOKIE_SEALED_SIZE],
                 const uint8_t first_mac[COOKIE_SIZE], uint8_t cookie[COOKIE_SIZE])
{
    return crypto_aead_xchacha20poly1305_ietf_decrypt(cookie, NULL, NULL, sealed + NONCE_SIZE,
                                                      COOKIE_SEALED_SIZE - NONCE_SIZE, first_mac,
                                                      COOKIE_SIZE, sealed, keys->seal) == 0;
}

/* Keys as text, and keeping them out of messages and core dumps. */
#ifndef MARKTUN_CONFIG_SECRET_H
#define MARKTUN_CONFIG_SECRET_H

#include "proxy/crypto/cipher.h"

enum { SECRET_TEXT_SIZE = 45 }; /* base64 of a key, and a NUL */

/* A new X25519 private key, clamped as WireGuard's are. */
void secret_generate(uint8_t private_key[KEY_SIZE]);

void secret_derive_public(uint8_t public_key[KEY_SIZE], const uint8_t private_key[KEY_SIZE]);

/* Returns `text`. */
const char *secret_encode(const uint8_t key[KEY_SIZE], char text[SECRET_TEXT_SIZE]);

/* False unless the text is the base64 of one key, with nothing but white space besides. */
bool secret_decode(uint8_t key[KEY_SIZE], const char *text);

/* Reads a key from all that the descriptor gives, in any encoding that a config may have. Returns
 * NULL, or the cause as static text. */
const char *secret_read(uint8_t key[KEY_SIZE], int descriptor);

/* Whether the key is clamped. So is every private key, and by chance one public key in 16. */
bool secret_has_private_form(const uint8_t key[KEY_SIZE]);

/* Whether the text holds what looks like a key, or a large part of one. A path gets more of the
 * benefit of the doubt than a word does, since it is made of the same characters. */
bool secret_suspected(const char *text, bool is_path);

/* Keeps this process from dumping core, and from being traced by its user's other processes.
 * secret_generate and secret_read call it, so no command holds a key without it. */
void secret_protect_process(void);

#endif

/* Replacing either end's key while the session goes on: the next handshake uses the new one, and is
 * an ordinary rekey. Private to the transport. */
#ifndef MARKTUN_HANDSHAKE_IDENTITY_H
#define MARKTUN_HANDSHAKE_IDENTITY_H

#include "proxy/transport/session.h"

/* Derives this end's keys from the settings. */
void identity_derive(struct tunnel *tunnel);

/* For a handshake that has just been made with this key of the peer's. */
struct public_keys identity_with(const struct tunnel *tunnel, const uint8_t peer[KEY_SIZE]);

/* Whether the session rests on a key of this end's that has been replaced. */
bool identity_is_outdated(const struct session *session);

/* Once a second. True if the peer has had its time to take this end's new key. */
bool identity_is_overdue(struct session *session);

#endif

#include "proxy/transport/tunnel_state.h"

enum { SECONDS_TO_REPLACE = 5 };

void identity_derive(struct tunnel *tunnel)
{
    keypair_from_private(&tunnel->identity, tunnel->settings.private_key);
    cookie_keys_derive(&tunnel->own_macs, tunnel->identity.public_key);
}

struct public_keys identity_with(const struct tunnel *tunnel, const uint8_t peer[KEY_SIZE])
{
    struct public_keys keys;
    memcpy(keys.own, tunnel->identity.public_key, KEY_SIZE);
    memcpy(keys.peer, peer, KEY_SIZE);
    return keys;
}

bool identity_is_outdated(const struct session *session)
{
    return memcmp(session->identities.own, session->tunnel->identity.public_key, KEY_SIZE) != 0;
}

bool identity_is_overdue(struct session *session)
{
    if (!identity_is_outdated(session))
        session->seconds_outdated = 0;
    else if (!session->active->silent)
        session->seconds_outdated++;
    return session->seconds_outdated > SECONDS_TO_REPLACE;
}

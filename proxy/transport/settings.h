/* What one end of a tunnel is told by its config. */
#ifndef MARKTUN_TRANSPORT_SETTINGS_H
#define MARKTUN_TRANSPORT_SETTINGS_H

#include <string.h>

#include "common/header.h"
#include "proxy/crypto/cipher.h"
#include "proxy/transport/frames/limits.h"

struct tunnel_settings {
    char name[NAME_SIZE];
    bool server;
    uint8_t private_key[KEY_SIZE];
    uint8_t peer_public_key[KEY_SIZE];
    uint8_t second_peer_key[KEY_SIZE]; /* while one replaces the other; else zeros */
    uint8_t preshared_key[KEY_SIZE];   /* zeros for none */
    enum cipher_kind cipher;

    uint16_t marks;
    uint8_t q_log2;
    uint8_t period_index;
    uint32_t probe_rate; /* packets a second; the flow uses the smaller of the ends' values */
    nanos hidden_delay;
    bool grease;

    nanos rekey_after; /* the flow uses the smaller of the ends' values */
    nanos dead_after;
    uint32_t mtu;      /* largest IP packet that discovery may reach; 0 for MTU_DEFAULT */
    uint64_t max_rate; /* bits a second, IP headers included; 0 for no limit */

    uint8_t dscp; /* 0 to 63; the driver sets it in the packets, and the peer is told */

    /* The paths that a client keeps, or the most that a server allows; 0 for 1 and PATHS_MAX. */
    uint32_t paths;
    bool steer; /* else traffic leaves only a dead path, and paths keep their ports */
    /* Learn the hops of this end's direction. A server does so only for a client that has several
     * paths, or traces too. */
    bool trace;

    /* The peer opens connections to this end. Such a client checks on a quiet server often, since
     * a restarted server cannot call it. */
    bool has_targets;

    /* Where packet numbers start. Always 0 on a real path; tests start both ends near a wrap. */
    uint64_t first_number;
};

enum { PEER_KEYS_MAX = 2 };

/* Counting from 0; NULL after the last. */
static inline const uint8_t *tunnel_settings_peer_key(const struct tunnel_settings *settings,
                                                      unsigned index)
{
    static const uint8_t none[KEY_SIZE];
    if (index == 0)
        return settings->peer_public_key;
    return index == 1 && memcmp(settings->second_peer_key, none, KEY_SIZE) != 0
               ? settings->second_peer_key
               : NULL;
}

static inline bool tunnel_settings_list_key(const struct tunnel_settings *settings,
                                            const uint8_t *key)
{
    const uint8_t *second = tunnel_settings_peer_key(settings, 1);
    return key && (memcmp(settings->peer_public_key, key, KEY_SIZE) == 0 ||
                   (second && memcmp(second, key, KEY_SIZE) == 0));
}

static inline bool tunnel_settings_share_peer(const struct tunnel_settings *a,
                                              const struct tunnel_settings *b)
{
    return tunnel_settings_list_key(a, tunnel_settings_peer_key(b, 0)) ||
           tunnel_settings_list_key(a, tunnel_settings_peer_key(b, 1));
}

/* Every default, with no name and no keys. */
static inline struct tunnel_settings tunnel_settings_default(void)
{
    return (struct tunnel_settings){.cipher = CIPHER_AUTO,
                                    .marks = MARKS_ALL,
                                    .q_log2 = HEADER_Q_LOG2_MIN,
                                    .period_index = 3,
                                    .probe_rate = 20,
                                    .steer = true,

                                    .rekey_after = 120 * SECOND,
                                    .dead_after = 60 * SECOND};
}

#endif

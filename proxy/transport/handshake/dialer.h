/* The client's side of the handshake. Private to the transport. */
#ifndef MARKTUN_HANDSHAKE_DIALER_H
#define MARKTUN_HANDSHAKE_DIALER_H

#include "common/token_bucket.h"
#include "proxy/transport/handshake/handshake.h"
#include "proxy/transport/tunnel.h"

/* Several stay open, so that an answer slower than the retries still counts. */
enum { DIALER_ATTEMPTS = 6 };

#define ATTEMPT_LIFETIME (10 * SECOND) /* well within that of the server's offer */

struct attempt {
    bool open;
    uint32_t id;
    struct noise noise;
    struct terms terms;
    uint8_t server_key[KEY_SIZE];
    uint8_t first_mac[COOKIE_SIZE];
    struct route route;
    nanos sent;
};

struct dialer {
    struct route route; /* of the last attempt */
    unsigned pair;      /* likewise; see pairs.h */
    bool has_peer;

    uint8_t server_key[KEY_SIZE]; /* that last worked */
    bool twin_due;                /* the last attempt is to be repeated with the other key */

    uint8_t cookie[COOKIE_SIZE];
    nanos cookie_expires;
    struct attempt attempts[DIALER_ATTEMPTS];
    unsigned unanswered; /* attempts in a row */
    bool awaiting;       /* the last attempt has not timed out yet */
    bool hurried;        /* the last attempt was brought forward by a cookie */
    bool refused;        /* the tunnel's reason says why an answer was of no use */
    nanos next_attempt;
    struct token_bucket answers;
};

/* When to send an initiation, or NEVER. */
nanos dialer_deadline(const struct tunnel *tunnel);
bool dialer_send(struct tunnel *tunnel, struct instant now, uint8_t *out,
                 struct departure *departure);

/* When the last attempt times out, or NEVER. */
nanos dialer_tick_deadline(const struct tunnel *tunnel);
void dialer_tick(struct tunnel *tunnel, nanos now);

void dialer_each_second(struct tunnel *tunnel);

/* Wipes the attempts made before this time. */
void dialer_expire(struct tunnel *tunnel, nanos before);

/* A response or a cookie. */
void dialer_receive(struct tunnel *tunnel, const struct arrival *arrival);

#endif

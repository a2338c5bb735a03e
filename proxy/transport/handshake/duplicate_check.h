/* The duplicate-client check. A client that asks for a new session while one is up has either
 * restarted, or shares its key with another. So its answer is held while the session's client is
 * pinged, and is sent only if that one stays silent. Private to the transport.
 *
 * The wait is 125 ms and a probe timeout, or until an ICMP error says that the port is closed. If a
 * client was turned away in the last 10 s, it is at least 1 s, and ICMP is ignored. */
#ifndef MARKTUN_HANDSHAKE_DUPLICATE_CHECK_H
#define MARKTUN_HANDSHAKE_DUPLICATE_CHECK_H

#include "common/log.h"
#include "proxy/transport/tunnel.h"

struct duplicate_check {
    nanos due;                       /* of duplicate_check_send; NEVER without a check */
    nanos ends;                      /* 0 once the held answers are to be sent */
    bool has_rival;                  /* that was turned away lately */
    nanos last_defended;             /* by the session's client */
    nanos holder_stamp;              /* that client's clock at its last handshake */
    uint64_t first_asked[PATHS_MAX]; /* the packet number, on each path */
    struct log_limit log;
};

/* For an initiation that asks for a new session. True if its answer is to be held in its offer. */
bool duplicate_check_start(struct tunnel *tunnel, const struct arrival *arrival);

/* For an error that quotes a whole header. True if it shows that the session's client is gone. */
bool duplicate_check_on_closed_port(struct tunnel *tunnel, const struct expiry *expiry);

/* Asks for pings, and gives the held answers once the newcomer has won. */
bool duplicate_check_send(struct tunnel *tunnel, nanos now, uint8_t *out,
                          struct departure *departure);

static inline void duplicate_check_on_session_end(struct duplicate_check *check)
{
    if (check->due != NEVER)
        check->due = check->ends = 0;
}

#endif

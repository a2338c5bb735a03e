/* A client that asks for a new run while one is up has either restarted, or shares its key with
 * another. So its answer is held while the run's client is pinged, and is sent only if that one
 * stays silent. Private to the transport. */
#ifndef MARKTUN_HANDSHAKE_CONTEST_H
#define MARKTUN_HANDSHAKE_CONTEST_H

#include "common/log.h"
#include "proxy/transport/tunnel.h"

struct contest {
    nanos due;                       /* of contest_send; NEVER without a contest */
    nanos ends;                      /* 0 once the held answers are to be sent */
    bool has_rival;                  /* that was turned away lately */
    nanos last_defended;             /* by the run's client */
    nanos holder_stamp;              /* that client's clock at its last handshake */
    uint64_t first_asked[PATHS_MAX]; /* the packet number, on each path */
    struct log_limit log;
};

/* For an initiation that asks for a new run. True if its answer is to be held in its offer. */
bool contest_start(struct tunnel *tunnel, const struct arrival *arrival);

/* For an error that quotes a whole header. True if it shows that the run's client is gone. */
bool contest_on_closed_port(struct tunnel *tunnel, const struct expiry *expiry);

/* Asks for pings, and gives the held answers once the newcomer has won. */
bool contest_send(struct tunnel *tunnel, nanos now, uint8_t *out, struct departure *departure);

static inline void contest_on_run_end(struct contest *contest)
{
    if (contest->due != NEVER)
        contest->due = contest->ends = 0;
}

#endif

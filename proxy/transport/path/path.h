/* All that one end knows of one five-tuple. On the wire it is one flow: an id, packet numbers and
 * marks. Private to the transport. */
#ifndef MARKTUN_PATH_PATH_H
#define MARKTUN_PATH_PATH_H

#include "common/route.h"
#include "proxy/crypto/replay.h"
#include "proxy/marking/marking.h"
#include "proxy/transport/path/ecn.h"
#include "proxy/transport/path/notes.h"
#include "proxy/transport/path/pacer.h"
#include "proxy/transport/path/pmtu.h"
#include "proxy/transport/path/recovery.h"

enum { ECHOES_MAX = 4 };

/* Packets outside the numbered sequence: MTU probes, path challenges and their echoes. */
struct side_channel {
    struct replay replay;
    uint64_t next_number;
    uint64_t echoes[ECHOES_MAX]; /* tokens to send back */
    size_t echo_count;
    struct route candidate; /* where the client seems to have moved */
    uint64_t challenge;     /* its token; 0 with no candidate */
    bool challenge_due;
    nanos next_challenge;
};

struct path {
    struct tunnel *tunnel;
    struct run *run;
    uint32_t flow;
    struct route route;

    struct acks acks;
    struct recovery recovery;
    struct bbr bbr;
    struct pacer pacer;
    struct ecn_check ecn;
    struct pmtu pmtu;
    struct marking *marking;
    struct exchange *exchange;
    uint64_t lost_counted, settled_counted;

    nanos last_heard, last_sent, last_keepalive; /* of data packets */
    nanos unanswered_since; /* the first eliciting packet since `last_heard`, or NEVER */
    bool silent;
    bool ping_due;
    unsigned probes_due;

    struct notes notes;
    struct replay replay;
    struct side_channel side;
};

/* Frees it, however little of it was set up. */
void path_destroy(struct path *path);

/* The size of the IP and UDP headers. */
size_t path_ip_overhead(const struct path *path);

/* How long the peer may leave us unanswered before the path counts as silent. */
nanos path_patience(const struct path *path);

#endif

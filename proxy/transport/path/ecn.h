/* Whether to send ECT: only while the path is seen to deliver it intact (RFC 9000, section 13.4).
 *
 * These are never ECT: packets with datagrams, probes after a timeout, a PING on a spare or from a
 * fresh port, a CLOSE, packets sent only for a HOST_REPORT or to test a size, handshakes and side
 * packets. */
#ifndef MARKTUN_PATH_ECN_H
#define MARKTUN_PATH_ECN_H

#include "proxy/transport/frames/frame.h"

enum ecn_state {
    ECN_TRYING, /* a few ECT packets go, then none until their fate is known */
    ECN_WORKING,
    ECN_DOUBTED, /* ECT packets went unanswered; none go until another packet is acknowledged */
    ECN_RESTING, /* until it is time to try again */
};

/* Zeroed, it is trying. */
struct ecn_check {
    enum ecn_state state;
    unsigned unanswered, lost; /* ECT packets since the last one acknowledged */
    nanos since;               /* the first of `unanswered` left, or the state began */
    nanos rest;
    uint64_t acked; /* ECT packets, over the flow */
    struct ecn_counts echoed;
    uint64_t ce_run; /* CE echoed since the last packet that arrived unmarked */
    nanos ce_run_since;
};

/* The codepoint of a packet that leaves now and may be ECT. `timeout` is how long an ACK may take.
 */
enum ecn ecn_choose(struct ecn_check *check, nanos now, nanos timeout);

void ecn_on_acked(struct ecn_check *check, bool ect, nanos sent);
void ecn_on_lost(struct ecn_check *check, bool ect, nanos sent);

/* After an ACK's packets. Returns how much its counts grew. */
struct ecn_counts ecn_on_ack_end(struct ecn_check *check, const struct ecn_counts *counts,
                                 nanos now);

#endif

/* Congestion control for streams: BBR, which paces at the measured bottleneck rate and bounds what
 * is in flight by the bandwidth-delay product (BDP). docs/internals/algorithms.md says where it
 * departs from the IETF draft. Sizes are in bytes and rates in bytes a second.
 *
 * This is all that the rest of the transport sees of it: events go in, and limits come out. */
#ifndef MARKTUN_BBR_BBR_H
#define MARKTUN_BBR_BBR_H

#include "common/basics.h"

struct bbr;

/* The state of delivery when a packet left, from which its ACK yields a rate. The caller only keeps
 * it. */
struct bbr_stamp {
    uint64_t delivered;
    nanos delivered_time, first_sent;
    uint32_t peers_clock; /* at `delivered_time`; 0 if unknown */
    bool app_limited;
};

/* What the streams have been doing to the path in the last second or two. */
enum bbr_load {
    BBR_LOAD_LIGHT,    /* they have less to send than it takes */
    BBR_LOAD_FULL,     /* they send all that it takes, but no loss is known to come of that */
    BBR_LOAD_OVERFLOW, /* and lose packets when its queue is full */
    BBR_LOAD_POLICED,  /* and lose fewer when they slow down */
};

/* NULL if out of memory. */
struct bbr *bbr_create(size_t packet_size, nanos rtt, nanos now, uint64_t seed);

/* Takes NULL too. */
void bbr_destroy(struct bbr *bbr);

/* Forgets the path but not the packets in flight. */
void bbr_restart(struct bbr *bbr, nanos rtt, nanos now);

/* For when traffic moves over from the path of `old`: restarts at half of that path's rate, until
 * the first loss or queue. `rtt` is this path's. Does nothing if this path was in full use lately.
 */
void bbr_inherit(struct bbr *bbr, const struct bbr *old, nanos rtt, nanos now);

/* Whether less than the congestion window (cwnd) is in flight. */
bool bbr_cwnd_has_room(const struct bbr *bbr);
uint64_t bbr_cwnd(const struct bbr *bbr);
double bbr_pacing_rate(const struct bbr *bbr);

/* How much may leave at once. */
size_t bbr_burst(const struct bbr *bbr);

/* The path's RTT without a queue of our own. Unlike a plain minimum, it follows a longer route. */
nanos bbr_min_rtt(const struct bbr *bbr);

enum bbr_load bbr_load(const struct bbr *bbr, nanos now);

/* Whether the sending rate is, or may yet prove to be, the cause of loss. */
bool bbr_suspects_policer(const struct bbr *bbr);

/* Our ACKs wait in the peer's queue, and its ACKs in ours. So the least RTT shows only if both ends
 * pause at once: otherwise each takes the other's queue for the path's, and both queues grow. */
bool bbr_asks_for_pause(const struct bbr *bbr);

/* The peer has asked. A sender that does not fill the path has no queue to drain, and goes on. */
void bbr_join_pause(struct bbr *bbr, nanos now);

void bbr_on_sent(struct bbr *bbr, struct bbr_stamp *stamp, size_t size, nanos now);

/* There was room to send and nothing to send. */
void bbr_on_app_limited(struct bbr *bbr);

/* Before an ACK: when its highest packet arrived, in microseconds of the peer's clock; 0 if
 * unknown. Where the peer's own queue bunches the ACKs, only that gives the rate. */
void bbr_on_peers_clock(struct bbr *bbr, uint32_t clock);

/* For each packet of an ACK; `was_lost` if bbr_on_lost has had it. */
void bbr_on_acked(struct bbr *bbr, const struct bbr_stamp *stamp, size_t size, nanos sent,
                  bool was_lost);
void bbr_on_lost(struct bbr *bbr, size_t size);

/* The fate of a packet that is outside the window, but suffers from what the streams send. */
void bbr_on_bystander(struct bbr *bbr, size_t size, bool lost);

/* The size of a full packet, before the end of each ACK. `is_base` if none can be smaller. */
void bbr_on_packet_size(struct bbr *bbr, size_t size, bool is_base, nanos now);

/* Once for each ACK, after its packets. `rtt` is its sample or 0, and `ce` its new CE count. */
void bbr_on_ack_end(struct bbr *bbr, nanos now, nanos rtt, uint64_t ce);

#endif

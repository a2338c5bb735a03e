/* Congestion control for streams: BBR, which paces at the measured bottleneck rate and bounds what
 * is in flight by the bandwidth-delay product. docs/architecture.md says where it departs from the
 * IETF draft. Sizes are in bytes and rates in bytes a second. */
#ifndef MARKTUN_BBR_BBR_H
#define MARKTUN_BBR_BBR_H

#include "common/prng.h"
#include "proxy/transport/path/bbr/ceiling.h"
#include "proxy/transport/path/bbr/overflow.h"

enum { BBR_FILTER_SLOTS = 10 };

/* The state of delivery when a packet left, from which its ACK yields a rate. */
struct bbr_stamp {
    uint64_t delivered;
    nanos delivered_time, first_sent;
    uint32_t peers_clock; /* at `delivered_time`; 0 if unknown */
    bool app_limited;
};

enum bbr_mode { BBR_STARTUP, BBR_DRAIN, BBR_CRUISE, BBR_UP, BBR_DOWN, BBR_PROBE_RTT };

/* What the streams have been doing to the path in the last second or two. */
enum bbr_load {
    BBR_LOAD_LIGHT,    /* they have less to send than it takes */
    BBR_LOAD_FULL,     /* they send all that it takes, but no loss is known to come of that */
    BBR_LOAD_OVERFLOW, /* and lose packets when its queue is full */
    BBR_LOAD_POLICED,  /* and lose fewer when they slow down */
};

/* One packet-timed round trip. */
struct bbr_round {
    uint64_t ends; /* when a packet stamped with this much is acknowledged */
    nanos began;   /* moved on by the time that the sender was idle */
    uint64_t acked, lost, packets, ce;
    uint64_t others_acked, others_lost;
    unsigned gaps; /* ACKs that showed a loss */
    double first_bandwidth;
    double rate; /* the highest sample */
    nanos rtt, highest_rtt;
};

/* A pause in which the queue drains, so that the least RTT can be measured anew. */
struct bbr_rtt_probe {
    bool for_queue; /* it began because the RTT stayed high */
    bool joined;    /* or because the peer asked */
    bool drained;   /* since `mode_since` */
    nanos least, most;
    uint64_t window; /* to return to */
};

struct bbr {
    /* What the sender reads. */
    uint64_t in_flight, window;
    double pacing_rate;
    size_t burst;

    size_t packet_size; /* the user's to keep current */
    enum bbr_mode mode;
    nanos mode_since;
    unsigned mode_rounds; /* packet-timed ones that have ended since */
    nanos cruise_rounds;
    struct prng prng;

    uint64_t delivered, app_limited_until;
    nanos delivered_time, first_sent;
    uint32_t peers_clock, next_peers_clock; /* at `delivered_time`, and for the coming ACK */
    struct bbr_stamp newest;                /* of the packets that the current ACK covers */
    nanos newest_sent;
    uint64_t newly_acked, newly_lost;
    bool gap_seen; /* since the last ACK */
    bool idle;     /* nothing is in flight, and nothing to send */
    struct bbr_round round;
    nanos loaded_at; /* the end of the last round that was not application-limited */

    double rates[BBR_FILTER_SLOTS], bandwidth;
    double latest_rate; /* leaving out what a probe of the RTT held back */
    nanos step_since;   /* of the last ROUND_FLOOR or less */
    uint64_t step_acked;
    double head_start;                        /* another path's rate, until this one pushes back */
    uint64_t extras[BBR_FILTER_SLOTS], extra; /* acknowledged ahead of the bandwidth, in bursts */
    size_t slot;
    nanos slot_since;
    nanos extra_since;
    uint64_t extra_acked;

    nanos min_rtt, min_rtt_at, latest_rtt;
    nanos lowest_rtt, lowest_rtt_at; /* like `min_rtt`, but it lasts for many minutes */
    nanos drained_from;              /* `min_rtt` when BBR_DOWN last began; or 0 */
    nanos lag;                       /* the mean time by which a packet is overtaken */
    nanos far_since; /* since when every sample has been far above `min_rtt`, or NEVER */
    struct bbr_rtt_probe rtt_probe;
    nanos cycle_rtt;      /* the least since the last probe began */
    bool crowded;         /* a queue stood through all of the last cycle, so it is another flow's */
    double probed_from;   /* the bandwidth when the last probe for more began */
    double settled;       /* likewise, of the last that did not follow a good one */
    unsigned good_probes; /* in a row */

    double plateau;
    unsigned plateau_rounds;
    nanos unloaded_rtt;      /* the least since the sender was last application-limited */
    unsigned queued_samples; /* RTT samples in a row that showed a queue on top of that */
    bool growing;            /* the bandwidth, in the last round */
    bool filled;

    bool probe_lost;   /* some round since the last probe began was lossy */
    bool lossy;        /* in the last round */
    uint64_t loss_cap; /* on the window, after loss */
    double ce_share;   /* of the last round's packets */
    struct ceiling ceiling;
    struct overflow overflow;
};

void bbr_init(struct bbr *bbr, size_t packet_size, nanos rtt, nanos now, uint64_t seed);

/* Forgets the path but not the packets in flight. */
void bbr_restart(struct bbr *bbr, nanos rtt, nanos now);

/* For when traffic moves over from the path of `old`: restarts at half of that path's rate, until
 * the first loss or queue. `rtt` is this path's. Does nothing if this path was in full use lately.
 */
void bbr_inherit(struct bbr *bbr, const struct bbr *old, nanos rtt, nanos now);

enum bbr_load bbr_load(const struct bbr *bbr, nanos now);

/* Our ACKs wait in the peer's queue, and its ACKs in ours. So the least RTT shows only if both ends
 * pause at once: otherwise each takes the other's queue for the path's, and both queues grow. */
static inline bool bbr_asks_for_pause(const struct bbr *bbr)
{
    return bbr->mode == BBR_PROBE_RTT && !bbr->rtt_probe.joined && !bbr->rtt_probe.drained;
}

/* The peer has asked. A sender that does not fill the path has no queue to drain, and goes on. */
void bbr_join_pause(struct bbr *bbr, nanos now);

void bbr_on_sent(struct bbr *bbr, struct bbr_stamp *stamp, size_t size, nanos now);

/* There was room to send and nothing to send. */
void bbr_on_app_limited(struct bbr *bbr);

/* Before an ACK: when its highest packet arrived, in microseconds of the peer's clock; 0 if
 * unknown. Where the peer's own queue bunches the ACKs, only that gives the rate. */
static inline void bbr_on_peers_clock(struct bbr *bbr, uint32_t clock)
{
    bbr->next_peers_clock = clock;
}

/* For each packet of an ACK; `was_lost` if bbr_on_lost has had it. */
void bbr_on_acked(struct bbr *bbr, const struct bbr_stamp *stamp, size_t size, nanos sent,
                  bool was_lost);
void bbr_on_lost(struct bbr *bbr, size_t size);

/* The fate of a packet that is outside the window, but suffers from what the streams send. */
void bbr_on_bystander(struct bbr *bbr, size_t size, bool lost);

/* Once for each ACK, after its packets. `rtt` is its sample or 0, and `ce` its new CE count. */
void bbr_on_ack_end(struct bbr *bbr, nanos now, nanos rtt, uint64_t ce);

#endif

/* The inside of struct bbr. Private to this folder. */
#ifndef MARKTUN_BBR_STATE_H
#define MARKTUN_BBR_STATE_H

#include "common/prng.h"
#include "proxy/transport/path/bbr/bbr.h"
#include "proxy/transport/path/bbr/overflow.h"
#include "proxy/transport/path/bbr/policer.h"

enum { BBR_FILTER_SLOTS = 10 };

enum bbr_mode { BBR_STARTUP, BBR_DRAIN, BBR_CRUISE, BBR_UP, BBR_DOWN, BBR_PROBE_RTT };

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
    uint64_t cwnd; /* to return to */
};

struct bbr {
    /* What the sender reads. */
    uint64_t in_flight, cwnd;
    double pacing_rate;
    size_t burst;

    size_t packet_size;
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
    struct policer policer;
    struct overflow overflow;
};

#endif

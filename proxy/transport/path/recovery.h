/* The fate of every packet sent: loss detection after RFC 9002, and an exact count of losses.
 *
 * A packet is declared lost early, so that its contents are sent again soon, and settles later,
 * when reordering can no longer explain it. Only settled packets enter the count, which rests on
 * the number that the peer says it is missing and so is right even where ACK ranges were lost. */
#ifndef MARKTUN_PATH_RECOVERY_H
#define MARKTUN_PATH_RECOVERY_H

#include "common/containers/ring.h"
#include "proxy/transport/frames/item.h"
#include "proxy/transport/path/bbr/bbr.h"
#include "proxy/transport/path/reordering.h"
#include "proxy/transport/path/rtt.h"

/* Beyond its limit, or twice as many items, a path's oldest packets are taken as lost. The smaller
 * is for one that carries only probes. */
enum { RECOVERY_PACKETS_MAX = 1 << 17, RECOVERY_PACKETS_SPARE = 1 << 12 };

enum packet_fate { PACKET_OUTSTANDING, PACKET_LOST, PACKET_ACKED };

struct sent_packet {
    nanos time;
    struct bbr_stamp stamp; /* if `in_flight` */
    uint64_t ack_end;       /* what the ACK in it reached; 0 without one */
    uint64_t first_item;
    uint32_t skip; /* this many packets from here on are known to be acknowledged */
    uint16_t size;
    uint8_t item_count;
    uint8_t fate;
    bool elicits;   /* the peer must acknowledge it promptly */
    bool in_flight; /* it counts against the congestion window */
    bool ect;
};

/* `acked` also runs for a packet that was declared lost, whose `fate` then still says so. */
struct recovery_callbacks {
    void *context;
    void (*acked)(void *context, const struct sent_packet *packet);
    void (*lost)(void *context, const struct sent_packet *packet);
    void (*given_up)(void *context, const struct sent_packet *packet,
                     uint64_t number); /* settled */
};

struct recovery {
    struct recovery_callbacks callbacks;
    struct ring packets; /* from the first unsettled number to the next to use */
    struct ring items;
    size_t limit; /* of `packets` */
    size_t peak;  /* of both, since the last trim */
    struct rtt rtt;
    uint64_t rtt_restarts_at; /* the first sample from this packet on replaces `rtt` */

    uint64_t first_number;
    uint64_t undecided;     /* every packet below is acknowledged or declared lost */
    uint64_t acked_end;     /* one past the highest acknowledged */
    uint64_t acked_held;    /* acknowledged packets still in `packets` */
    uint64_t large_settled; /* large packets that are no longer held */
    uint64_t peer_received; /* packets, by the peer's count */
    uint64_t lost;          /* settled losses */
    uint64_t eliciting;     /* outstanding packets that elicit */

    struct reordering reordering;
    uint64_t settle_packets; /* the user's to set: least distance at which a loss settles */

    nanos last_eliciting, loss_timer;
    unsigned timeouts; /* in a row */
};

void recovery_init(struct recovery *recovery, const struct recovery_callbacks *callbacks,
                   uint64_t first_number, nanos rtt);
void recovery_free(struct recovery *recovery);

/* At first it is RECOVERY_PACKETS_MAX. What lies beyond a lower one is given up and freed now. */
void recovery_set_limit(struct recovery *recovery, size_t packets);

/* The path has taken other links. The old RTT serves as a guess until they have been measured. */
static inline void recovery_restart_rtt(struct recovery *recovery)
{
    recovery->rtt_restarts_at = recovery->packets.end;
}

static inline uint64_t recovery_next_number(const struct recovery *recovery)
{
    return recovery->packets.end;
}

/* Makes room for one more packet, and returns its record for the caller to fill. If memory is
 * short it gives up old packets, so only the first call can return NULL. */
struct sent_packet *recovery_prepare(struct recovery *recovery);

/* Commits the prepared record. */
void recovery_on_sent(struct recovery *recovery, struct sent_packet *packet,
                      const struct packet_draft *draft);

static inline const struct item *recovery_item(const struct recovery *recovery,
                                               const struct sent_packet *packet, size_t index)
{
    return ring_at(&recovery->items, packet->first_item + index, sizeof(struct item));
}

/* False, with nothing changed, if the ACK names packets that were never sent. `*sample` becomes the
 * new RTT sample, or 0. */
bool recovery_on_ack(struct recovery *recovery, const struct ack *ack, nanos now, nanos *sample);

nanos recovery_deadline(const struct recovery *recovery);

/* Returns whether the probe timeout has passed, and the caller should send probes. */
bool recovery_on_deadline(struct recovery *recovery, nanos now);

/* The oldest outstanding packet that has items, for a probe to repeat; or NULL. */
const struct sent_packet *recovery_oldest(const struct recovery *recovery);

/* Gives back memory that has not been needed since the last call. */
void recovery_trim(struct recovery *recovery);

#endif

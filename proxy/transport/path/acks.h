/* What has arrived from the peer, and when to tell it. */
#ifndef MARKTUN_PATH_ACKS_H
#define MARKTUN_PATH_ACKS_H

#include "proxy/transport/frames/frame.h"

struct acks {
    /* What the peer may not know of yet, lowest first. `grew_at` is `end` after the last arrival.
     */
    struct acks_range {
        uint64_t start, end, grew_at;
    } ranges[ACK_RANGES_MAX + 1];
    size_t range_count;
    uint64_t end; /* one past the highest number */
    uint64_t missing;
    nanos highest_arrived;
    struct ecn_counts ecn;
    bool has_news;
    unsigned weight;
    nanos due; /* or NEVER */
};

void acks_init(struct acks *acks, uint64_t first_number);
void acks_clear(struct acks *acks);

/* Each number only once. */
void acks_on_packet(struct acks *acks, uint64_t number, enum ecn ecn, enum ack_weight weight,
                    nanos arrived);

/* Only with news, and with ACK_SIZE_MIN of room. */
void acks_write(struct acks *acks, struct writer *writer, nanos now);

/* The peer has received an ACK that was written when `end` had this value. */
void acks_on_confirmed(struct acks *acks, uint64_t end);

#endif

/* Checks the times in one file. A frame whose time is absurd borrows its neighbour's, and a clock
 * that was set back is told from frames that were written out of order. */
#ifndef MARKTUN_CAPTURE_TIME_CHECK_H
#define MARKTUN_CAPTURE_TIME_CHECK_H

#include <stdlib.h>

#include "observer-lite/capture/decode/decoded_packet.h"

/* How far out of order frames may be written. */
#define ORDER_WINDOW (5 * SECOND)

enum { TIME_CHECK_NEIGHBOURS = 32, TIME_CHECK_SENDERS = 256 };

struct sender_time {
    uint64_t sender;
    nanos time;
    uint32_t number, place;
};

/* Zeroed, it has seen nothing. */
struct time_check {
    bool started;
    nanos time;       /* of the last packet that it let through */
    nanos stepped_at; /* 0 if never */
    size_t held;      /* a doubted packet, and those that came after it */
    struct decoded_packet queue[TIME_CHECK_NEIGHBOURS];
    struct sender_time senders[TIME_CHECK_SENDERS];
};

static inline bool time_check_is_plausible(const struct time_check *check, nanos time)
{
    return check->started && time >= 0 && llabs(time - check->time) <= ORDER_WINDOW;
}

/* Keeps a packet that is not plausible, or that comes while others are held. There must be room. */
void time_check_hold(struct time_check *check, const struct decoded_packet *packet);

/* Gives the first packet held, if enough have come after it to judge by or if `now` says that no
 * more can be waited for. `at_end`: none will come. */
bool time_check_release(struct time_check *check, bool now, bool at_end,
                        struct decoded_packet *packet);

/* Takes the time of a packet that was plausible or has been released, and marks a step. */
void time_check_accept(struct time_check *check, struct decoded_packet *packet);

#endif

/* A service's max_rate, applied as it reads from applications. Its connections wait for their turn
 * in one line, and its datagrams are dropped beyond the rate. Rates are in bits a second. */
#ifndef MARKTUN_SERVICES_THROTTLE_H
#define MARKTUN_SERVICES_THROTTLE_H

#include "proxy/io/loop.h"

struct throttle_waiter {
    struct list in_line; /* needs list_init, and list_remove before it is freed */
    void (*resume)(struct throttle_waiter *waiter);
};

struct throttle {
    nanos paid_until; /* when what has been sent would have left at the rate */
    struct list line;
    struct throttle_waiter *served; /* whose turn it is, during its `resume` */
    struct task task;
};

void throttle_init(struct throttle *throttle, struct loop *loop);

/* Forgets the debt, as when the rate changes, and lets the line move. */
void throttle_reset(struct throttle *throttle);

/* How many bytes a connection may read now. After 0, its `resume` is called when it may ask again.
 */
size_t throttle_ask(struct throttle *throttle, struct throttle_waiter *waiter, uint64_t rate,
                    nanos now);

static inline bool throttle_is_open(const struct throttle *throttle, nanos now)
{
    return throttle->paid_until <= now;
}

void throttle_charge(struct throttle *throttle, size_t size, uint64_t rate, nanos now);

#endif

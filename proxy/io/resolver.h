/* The addresses of a peer or a target, looked up without blocking. A failed lookup keeps the old
 * addresses; while there are none, it tries again by itself with back-off. */
#ifndef MARKTUN_IO_RESOLVER_H
#define MARKTUN_IO_RESOLVER_H

#include "common/address.h"
#include "common/endpoint.h"
#include "common/log.h"
#include "proxy/io/loop.h"

enum { RESOLVER_ADDRESSES_MAX = 8 };

struct address_set {
    struct address addresses[RESOLVER_ADDRESSES_MAX];
    size_t count;
};

/* Its task is woken after each lookup, until list_remove takes it out. */
struct resolver_waiter {
    struct list in_resolver;
    struct task *task;
};

struct resolver {
    struct endpoint endpoint;
    bool numeric, prefers_ipv4;
    struct address_set known;
    size_t current;
    uint64_t changes; /* how often `known` has changed */
    struct lookup *lookup;
    nanos quiet_until, stale_at, back_off;
    struct task retry;
    struct list waiters;
    struct log_limit failure_log;
};

void resolver_init(struct resolver *resolver, struct loop *loop);

/* Abandons any lookup. Its waiters must have left. */
void resolver_clear(struct resolver *resolver);

/* Does nothing if the endpoint is the same. */
void resolver_set(struct resolver *resolver, const struct endpoint *endpoint, bool prefers_ipv4);

/* Looks the name up again, unless that was just done. True if an answer is on its way. */
bool resolver_refresh(struct resolver *resolver);

static inline void resolver_refresh_if_stale(struct resolver *resolver, nanos now)
{
    if (now >= resolver->stale_at)
        resolver_refresh(resolver);
}

/* The address to try first; NULL while none is known. */
const struct address *resolver_current(const struct resolver *resolver);

bool resolver_knows(const struct resolver *resolver, const struct address *address);

/* Makes this address the current one, if it is still known. */
void resolver_prefer(struct resolver *resolver, const struct address *address);

/* If this address is the current one, moves on to the next. Also refreshes. */
void resolver_give_up_on(struct resolver *resolver, const struct address *address);

/* For a name it waits, in long_work_call. Prefers IPv4. Returns NULL, or the cause as static text.
 */
const char *resolver_find_now(const struct endpoint *endpoint, struct address *address);

#endif

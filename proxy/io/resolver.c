#include "proxy/io/resolver.h"

#include <errno.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "proxy/io/long_work.h"
#include "proxy/io/workers.h"

#define LOOKUP_INTERVAL_MIN SECOND
#define STALE_AFTER (30 * SECOND)
#define BACK_OFF_MIN (250 * MILLISECOND)
#define BACK_OFF_MAX (4 * SECOND)

/* It can outlive its resolver, since a running getaddrinfo cannot be stopped. */
struct lookup {
    struct job job;
    struct resolver *resolver;
    struct endpoint endpoint;
    int status, error; /* getaddrinfo's, and errno */
    struct addrinfo *found;
};

static const struct addrinfo hints = {.ai_socktype = SOCK_DGRAM};

/* `set->count` if it is not there. */
static size_t index_of(const struct address_set *set, const struct address *address)
{
    size_t index = 0;
    while (index < set->count && !address_equal(&set->addresses[index], address))
        index++;
    return index;
}

static void add_family(struct address_set *set, const struct addrinfo *found, uint16_t port,
                       int family)
{
    for (; found && set->count < RESOLVER_ADDRESSES_MAX; found = found->ai_next) {
        struct address address = {0};
        if (found->ai_addrlen > sizeof address || (family && found->ai_family != family))
            continue;
        memcpy(&address, found->ai_addr, found->ai_addrlen);
        address.v4.sin_port = htons(port); /* in the same place for IPv6 */
        address = address_unmapped(&address);
        if (index_of(set, &address) == set->count)
            set->addresses[set->count++] = address;
    }
}

static struct address_set collect(const struct addrinfo *found, uint16_t port, bool prefers_ipv4)
{
    struct address_set set = {0};
    if (prefers_ipv4)
        add_family(&set, found, port, AF_INET);
    add_family(&set, found, port, AF_UNSPEC);
    return set;
}

static void look_up(struct job *job)
{
    struct lookup *lookup = CONTAINER_OF(job, struct lookup, job);
    lookup->status = getaddrinfo(lookup->endpoint.host, NULL, &hints, &lookup->found);
    lookup->error = errno;
}

static void call_look_up(void *job)
{
    look_up(job);
}

const char *resolver_find_now(const struct endpoint *endpoint, struct address *address)
{
    if (address_from_text(address, endpoint->host, endpoint->port)) {
        *address = address_unmapped(address);
        return NULL;
    }
    struct lookup lookup = {.endpoint = *endpoint};
    long_work_call(call_look_up, &lookup.job);
    if (lookup.status != 0)
        return gai_strerror(lookup.status);
    *address = collect(lookup.found, endpoint->port, true).addresses[0];
    freeaddrinfo(lookup.found);
    return NULL;
}

/* The same addresses in another order change nothing, so that each still gets its turn. */
static void adopt(struct resolver *resolver, const struct address_set *set)
{
    bool same = set->count == resolver->known.count;
    for (size_t i = 0; i < set->count; i++)
        same = same && resolver_knows(resolver, &set->addresses[i]);
    if (same)
        return;
    struct address before = resolver->known.addresses[resolver->current];
    resolver->known = *set;
    resolver->current = 0;
    resolver->changes++;
    resolver_prefer(resolver, &before);
}

static void note_failure(struct resolver *resolver, const char *cause)
{
    nanos now = clock_steady();
    log_limited(&resolver->failure_log, now, LOG_WARNING, "cannot resolve %s: %s; trying again",
                resolver->endpoint.host, cause);
    resolver->back_off = CLAMP(2 * resolver->back_off, BACK_OFF_MIN, BACK_OFF_MAX);
    resolver->stale_at = resolver->quiet_until = now + resolver->back_off;
    if (resolver->known.count == 0)
        task_wake_by(&resolver->retry, resolver->quiet_until);
}

static void finish_lookup(struct resolver *resolver, const struct lookup *lookup)
{
    resolver->lookup = NULL;
    if (lookup->status != 0) {
        note_failure(resolver, lookup->status == EAI_SYSTEM ? strerror(lookup->error)
                                                            : gai_strerror(lookup->status));
    } else {
        struct address_set set =
            collect(lookup->found, resolver->endpoint.port, resolver->prefers_ipv4);
        adopt(resolver, &set);
        nanos now = clock_steady();
        resolver->back_off = 0;
        resolver->quiet_until = now + LOOKUP_INTERVAL_MIN;
        resolver->stale_at = now + STALE_AFTER;
    }
    LIST_FOR_EACH (member, &resolver->waiters)
        task_wake(CONTAINER_OF(member, struct resolver_waiter, in_resolver)->task);
}

static void on_resolved(struct job *job)
{
    struct lookup *lookup = CONTAINER_OF(job, struct lookup, job);
    if (lookup->resolver)
        finish_lookup(lookup->resolver, lookup);
    if (lookup->status == 0)
        freeaddrinfo(lookup->found);
    free(lookup);
}

bool resolver_refresh(struct resolver *resolver)
{
    if (resolver->lookup || resolver->numeric || clock_steady() < resolver->quiet_until)
        return resolver->lookup != NULL;
    struct lookup *lookup = malloc(sizeof *lookup);
    if (!lookup) {
        note_failure(resolver, strerror(ENOMEM));
        return false;
    }
    *lookup = (struct lookup){.job = {.run = look_up, .done = on_resolved},
                              .resolver = resolver,
                              .endpoint = resolver->endpoint};
    if (workers_add(resolver->retry.loop->lookups, &lookup->job) != 0) {
        free(lookup);
        note_failure(resolver, "no thread can be started (raise the limit on tasks)");
        return false;
    }
    resolver->lookup = lookup;
    return true;
}

static void on_retry(struct task *task)
{
    struct resolver *resolver = CONTAINER_OF(task, struct resolver, retry);
    if (resolver->known.count == 0 && !resolver_refresh(resolver))
        task_wake_by(task, resolver->quiet_until);
}

void resolver_init(struct resolver *resolver, struct loop *loop)
{
    *resolver = (struct resolver){0};
    task_init(&resolver->retry, loop, on_retry);
    list_init(&resolver->waiters);
}

void resolver_clear(struct resolver *resolver)
{
    task_cancel(&resolver->retry);
    if (resolver->lookup) {
        resolver->lookup->resolver = NULL;
        if (workers_withdraw(resolver->retry.loop->lookups, &resolver->lookup->job))
            free(resolver->lookup);
        resolver->lookup = NULL;
    }
}

void resolver_set(struct resolver *resolver, const struct endpoint *endpoint, bool prefers_ipv4)
{
    if (endpoint_equal(&resolver->endpoint, endpoint))
        return;
    resolver_clear(resolver);
    struct address address = {0};
    resolver->endpoint = *endpoint;
    resolver->prefers_ipv4 = prefers_ipv4;
    resolver->numeric =
        endpoint_is_unix(endpoint) || address_from_text(&address, endpoint->host, endpoint->port);
    resolver->known = (struct address_set){{address_unmapped(&address)}, resolver->numeric};
    resolver->current = 0;
    resolver->changes++;
    resolver->quiet_until = resolver->back_off = 0;
    resolver->stale_at = resolver->numeric ? NEVER : 0;
    resolver_refresh(resolver);
}

const struct address *resolver_current(const struct resolver *resolver)
{
    return resolver->known.count ? &resolver->known.addresses[resolver->current] : NULL;
}

bool resolver_knows(const struct resolver *resolver, const struct address *address)
{
    return index_of(&resolver->known, address) < resolver->known.count;
}

void resolver_prefer(struct resolver *resolver, const struct address *address)
{
    size_t index = index_of(&resolver->known, address);
    if (index < resolver->known.count)
        resolver->current = index;
}

void resolver_give_up_on(struct resolver *resolver, const struct address *address)
{
    const struct address *current = resolver_current(resolver);
    if (current && address_equal(current, address))
        resolver->current = (resolver->current + 1) % resolver->known.count;
    resolver_refresh(resolver);
}

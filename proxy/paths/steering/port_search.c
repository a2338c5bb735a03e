#include "proxy/paths/steering/port_search.h"

/* Fresh ports are rationed, and the more that have failed, the less the next is worth. So the wait
 * for the next is a part of the time that the search has lasted. */
#define INTERVAL_MIN (125 * MILLISECOND)
#define INTERVAL_MIN_BESIDE_WORKING_PATH SECOND
#define INTERVAL_MAX (10 * SECOND)
enum { WAITS_IN_SEARCH = 4 };

/* When an outage ends everywhere, the path's own port gets this long to answer too. */
#define OWN_PORT_GRACE (20 * MILLISECOND)

/* The server's challenge, our echo and the first ACK take three exchanges at most. */
static nanos adoption_time(const struct path_status *path)
{
    return 3 * path->ack_timeout;
}

static unsigned count_up(const struct path_set *paths)
{
    unsigned up = 0;
    PATH_SET_FOR_EACH (path, paths)
        up += path->status.up;
    return up;
}

/* The next silent path in turn, or NULL if no port is needed. While others work, the first silent
 * one keeps its port: it is the evidence, and shows when the fault ends. */
static const struct managed_path *next_silent(const struct path_set *paths, unsigned after)
{
    unsigned count = paths->terms.paths;
    unsigned up = count_up(paths);
    if (paths->terms.keeps_ports || up >= MAX(MIN(count, 2), count / 4))
        return NULL;
    const struct managed_path *first = NULL;
    bool spare_one = up > 0;
    PATH_SET_FOR_EACH (path, paths) {
        if (!path->status.silent)
            continue;
        if (spare_one)
            spare_one = false;
        else if (path->status.slot > after)
            return path;
        else if (!first)
            first = path;
    }
    return first;
}

void port_search_on_answer(struct port_search *search, const struct path_status *path,
                           const struct route *route, uint64_t token, nanos now)
{
    if (!path->silent || search->adopt_at || now - path->route_since < adoption_time(path))
        return;
    search->found = (struct found_port){path->slot, *route, token};
    search->adopt_at = now + OWN_PORT_GRACE;
}

static struct port_search_step adopt(struct port_search *search, const struct path_set *paths,
                                     nanos now)
{
    const struct managed_path *path = paths->by_slot[search->found.slot];
    if (now < search->adopt_at)
        return (struct port_search_step){.due = search->adopt_at};
    search->adopt_at = 0;
    if (!path || !path->status.silent || paths->terms.keeps_ports)
        return (struct port_search_step){.due = now};
    /* Another probe would make the server challenge that port instead. */
    search->next = now + adoption_time(&path->status);
    return (struct port_search_step){PORT_SEARCH_ADOPT, .due = search->next};
}

struct port_search_step port_search_step(struct port_search *search, const struct path_set *paths,
                                         uint64_t pairs, nanos now)
{
    if (search->adopt_at)
        return adopt(search, paths, now);
    const struct managed_path *path = pairs ? next_silent(paths, search->slot) : NULL;
    if (!path) {
        search->since = search->next = 0;
        return (struct port_search_step){.due = NEVER};
    }
    if (now < search->next)
        return (struct port_search_step){.due = search->next};
    if (!search->since)
        search->since = now;
    nanos least = count_up(paths) > 0 ? INTERVAL_MIN_BESIDE_WORKING_PATH : INTERVAL_MIN;
    search->next = now + CLAMP((now - search->since) / WAITS_IN_SEARCH, least, INTERVAL_MAX);
    search->slot = path->status.slot;
    do
        search->pair = (search->pair + 1) % PAIRS_MAX;
    while (!(pairs >> search->pair & 1));
    return (struct port_search_step){PORT_SEARCH_PROBE, search->slot, search->pair, search->next};
}

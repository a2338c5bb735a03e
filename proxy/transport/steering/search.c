#include "proxy/transport/tunnel_state.h"

#include <stdlib.h>

enum { PORTS_PER_PATH = 256, PORTS_MAX = 2048 };

#define LAP (2 * SECOND) /* in which each port is tried once */

static bool is_needed(const struct run *run)
{
    if (run->terms.paths == 1 || run->terms.keeps_ports || !run->keys.confirmed)
        return false;
    FOR_EACH_PATH (path, run) {
        if (path_is_up(path))
            return false;
    }
    return run->active->silent;
}

nanos search_deadline(const struct run *run)
{
    return is_needed(run) ? run->search.next : NEVER;
}

void search_end(struct search *search)
{
    free(search->pool);
    *search = (struct search){0};
}

/* The pool stays as large as it was when the host first refused a socket. */
static void grow(struct run *run)
{
    struct search *search = &run->search;
    if (!search->pool) {
        unsigned capacity = MIN(PORTS_PER_PATH * (unsigned)run->terms.paths, PORTS_MAX);
        search->pool = malloc(capacity * sizeof *search->pool);
        search->capacity = search->pool ? capacity : 0;
    }
    if (search->size == search->capacity)
        return;
    search->pair++;
    if (ports_open_optional(run->tunnel, &search->pair, &search->pool[search->size]))
        search->turn = search->size++;
    else
        search->capacity = search->size;
}

bool search_send(struct run *run, nanos now, uint8_t *out, struct departure *departure)
{
    struct search *search = &run->search;
    if (search->pool && !is_needed(run))
        search_end(search);
    if (now < search_deadline(run))
        return false;
    grow(run);
    if (!search->size) {
        search_end(search);
        search->next = now + LAP;
        return false;
    }
    nanos interval = LAP / search->capacity;
    search->next = MAX(search->next, now - interval) + interval;
    const struct route *route = &search->pool[search->turn++ % search->size];
    side_send_survey(run->active, route, (uint64_t)ports_pair_of(&run->tunnel->ports, route), out,
                     departure);
    return true;
}

static const struct route *find(const struct search *search, uint32_t socket)
{
    for (unsigned i = 0; i < search->size; i++) {
        if (search->pool[i].socket == socket)
            return &search->pool[i];
    }
    return NULL;
}

void search_on_echo(struct run *run, const struct route *route, nanos now)
{
    const struct route *own = find(&run->search, route->socket);
    if (own && is_needed(run))
        scouts_follow_lead(run, own, now);
}

bool search_uses_socket(const struct search *search, uint32_t socket)
{
    return find(search, socket) != NULL;
}

#include "observer-lite/join/shared_tunnels.h"

#include <string.h>

static bool is_listed(const struct shared_tunnels *shared, unsigned stop, const char *name)
{
    for (size_t i = 0; i < shared->count; i++) {
        if (shared->list[i].stop == stop && strcmp(shared->list[i].name, name) == 0)
            return true;
    }
    return false;
}

void shared_tunnels_find(struct shared_tunnels *shared, struct spool *index)
{
    uint64_t flow = 0;
    uint32_t stops = 0;
    /* A flow's labels come after its ENTRY_SEEN. */
    for (const struct join_entry *entry; (entry = spool_peek(index)); spool_pop(index)) {
        stops = entry->flow == flow ? stops : 0;
        flow = entry->flow;
        if (entry->kind == ENTRY_SEEN) {
            stops |= 1U << entry->stop;
        } else if (__builtin_popcount(stops) > 1 && shared->count < SHARED_TUNNELS_MAX &&
                   !is_listed(shared, entry->stop, entry->label)) {
            struct shared_tunnel *tunnel = &shared->list[shared->count++];
            tunnel->stop = entry->stop;
            memcpy(tunnel->name, entry->label, sizeof tunnel->name);
        }
    }
}

bool shared_tunnels_exclude(const struct shared_tunnels *shared, unsigned stop, const char *name)
{
    return shared->count && shared->count < SHARED_TUNNELS_MAX && !is_listed(shared, stop, name);
}

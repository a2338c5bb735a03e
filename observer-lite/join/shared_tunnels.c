#include "observer-lite/join/shared_tunnels.h"

#include <string.h>

static bool is_listed(const struct shared_tunnels *shared, unsigned point, const char *name)
{
    for (size_t i = 0; i < shared->count; i++) {
        if (shared->list[i].point == point && strcmp(shared->list[i].name, name) == 0)
            return true;
    }
    return false;
}

void shared_tunnels_find(struct shared_tunnels *shared, struct spool *index)
{
    uint64_t flow = 0;
    uint32_t points = 0;
    /* A flow's labels come after its ENTRY_SEEN. */
    for (const struct join_entry *entry; (entry = spool_peek(index)); spool_pop(index)) {
        points = entry->flow == flow ? points : 0;
        flow = entry->flow;
        if (entry->kind == ENTRY_SEEN) {
            points |= 1U << entry->point;
        } else if (__builtin_popcount(points) > 1 && shared->count < SHARED_TUNNELS_MAX &&
                   !is_listed(shared, entry->point, entry->label)) {
            struct shared_tunnel *tunnel = &shared->list[shared->count++];
            tunnel->point = entry->point;
            memcpy(tunnel->name, entry->label, sizeof tunnel->name);
        }
    }
}

bool shared_tunnels_exclude(const struct shared_tunnels *shared, unsigned point, const char *name)
{
    return shared->count && shared->count < SHARED_TUNNELS_MAX && !is_listed(shared, point, name);
}

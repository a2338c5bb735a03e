#include "proxy/faults/fault.h"

#include <stdlib.h>

struct fault *fault_create(size_t tunnel_count)
{
    struct fault *fault = calloc(1, sizeof *fault + tunnel_count * NAME_SIZE);
    if (fault)
        fault->tunnel_count = tunnel_count;
    return fault;
}

struct fault *fault_copy(const struct fault *fault)
{
    struct fault *copy = malloc(fault_size(fault));
    return copy ? memcpy(copy, fault, fault_size(fault)) : NULL;
}

bool fault_touches(const struct fault *fault, const char *tunnel)
{
    for (size_t i = 0; i < fault->tunnel_count; i++) {
        if (strcmp(fault->tunnels[i], tunnel) == 0)
            return true;
    }
    return false;
}

const char *fault_direction_name(enum fault_direction direction)
{
    static const char *const names[FAULT_DIRECTION_COUNT] = {"out", "in", "both"};
    return names[direction];
}

const char *finding_name(enum finding finding)
{
    static const char *const names[FINDING_COUNT] = {"unplaced", "link",     "hidden_member",
                                                     "loop",     "rejected", "unstable_routes"};
    return names[finding];
}

const char *finding_detail_name(enum finding_detail detail)
{
    static const char *const names[DETAIL_COUNT] = {
        NULL,         "tracing",   "no_hops", "trace_off", "no_direction", "far_end",
        "either_way", "forwarded", "beyond",  "mpls",      "prohibited",   "unreachable"};
    return names[detail];
}

#include "proxy/monitor/meters.h"

#include <stdlib.h>

void meters_clear(struct meters *meters)
{
    for (size_t slot = 0; slot < PATHS_MAX; slot++) {
        if (meters->by_slot[slot])
            meter_clear(meters->by_slot[slot]);
        free(meters->by_slot[slot]);
        meters->by_slot[slot] = NULL;
    }
    meter_site_clear(&meters->site);
}

struct meter *meters_get(struct meters *meters, unsigned slot)
{
    if (meters->by_slot[slot])
        return meters->by_slot[slot];
    struct meter *meter = calloc(1, sizeof *meter);
    if (!meter)
        return NULL;
    meter->site = &meters->site;
    meter->slot = slot;
    meter_set_observing(meter, meters->observing);
    meters->by_slot[slot] = meter;
    return meter;
}

const struct meter *meters_active(const struct meters *meters)
{
    return meters->by_slot[tunnel_active_slot(meters->site.tunnel)];
}

void meters_set_observing(struct meters *meters, bool observing)
{
    meters->observing = observing;
    for (size_t slot = 0; slot < PATHS_MAX; slot++) {
        if (meters->by_slot[slot])
            meter_set_observing(meters->by_slot[slot], observing);
    }
}

void meters_follow_traffic(struct meters *meters)
{
    unsigned slot = tunnel_active_slot(meters->site.tunnel);
    if (slot != meters->active_slot)
        meters_set_observing(meters, meters->observing);
    meters->active_slot = slot;
}

void meters_close_interval(struct meters *meters, nanos wall)
{
    for (size_t slot = 0; slot < PATHS_MAX; slot++) {
        if (meters->by_slot[slot])
            meter_close_interval(meters->by_slot[slot], wall);
    }
}

static void on_tap(void *meter, const struct header *header, nanos wall, enum ecn ecn)
{
    meter_see(meter, header, wall, ecn);
}

static void on_blocks(void *meter, const struct block *sent, const struct block *received)
{
    meter_add_blocks(meter, sent, received);
}

static void on_rtt(void *meter, nanos rtt)
{
    meter_add_rtt(meter, rtt);
}

static void on_flow_started(void *meter, uint32_t flow)
{
    meter_start_flow(meter, flow);
}

static void on_flow_ended(void *meter, uint32_t flow)
{
    (void)flow;
    meter_end_flow(meter);
}

void meters_set_hooks(struct tunnel_hooks *hooks)
{
    hooks->tap = on_tap;
    hooks->blocks = on_blocks;
    hooks->rtt = on_rtt;
    hooks->flow_started = on_flow_started;
    hooks->flow_ended = on_flow_ended;
}

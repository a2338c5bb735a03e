#include "tests/sim/fabric.h"

#include <stdlib.h>
#include <string.h>

enum event_kind { EVENT_ARRIVAL, EVENT_TAP, EVENT_EXPIRY };

struct event {
    enum event_kind kind;
    struct address router;
    struct network_packet packet;
    uint8_t bytes[];
};

static struct event *add_event(struct fabric *fabric, nanos due, enum event_kind kind,
                               const struct network_packet *packet)
{
    struct event *event = malloc(sizeof *event + packet->size);
    if (!event || !schedule_reserve(&fabric->schedule, fabric->schedule.count + 1))
        abort();
    *event = (struct event){.kind = kind, .packet = *packet};
    event->packet.bytes = memcpy(event->bytes, packet->bytes, packet->size);
    schedule_add(&fabric->schedule, due, event);
    return event;
}

uint64_t fabric_tag(const struct route *client, enum direction direction)
{
    size_t size;
    uint64_t server_uplink = (address_host(&client->remote, &size)[3] - 1U) / 2;
    uint16_t ports[] = {address_port(&client->local), address_port(&client->remote)};
    return world_tag(ports[direction], ports[!direction]) |
           (uint64_t)client->uplink << WORLD_TAG_CLIENT_UPLINK |
           server_uplink << WORLD_TAG_SERVER_UPLINK;
}

unsigned fabric_route_of(const struct fabric *fabric, enum direction direction, uint64_t tag)
{
    return (unsigned)(prng_mix(prng_mix(tag) ^ fabric->salt) %
                      fabric->sides[direction].route_count);
}

bool fabric_meets_fault(const struct fabric *fabric, const struct fabric_link *link, uint64_t tag)
{
    return link->members == 0 ||
           prng_mix(prng_mix(tag + link->to) - fabric->salt) % link->members == 0;
}

struct address fabric_router_address(const struct fabric *fabric, enum direction direction,
                                     unsigned link)
{
    unsigned router = fabric->inbound_addresses ? link : fabric->sides[direction].links[link].to;
    const uint8_t host[] = {198, 18, (uint8_t)direction, (uint8_t)router};
    return address_from_bytes(host, sizeof host, 0);
}

/* When the packet reaches the link's end, or NEVER. */
static nanos cross(struct fabric *fabric, struct fabric_link *link, nanos time,
                   const struct network_packet *packet)
{
    if (link->rate) {
        if (link->free_at - time > link->queue)
            return NEVER;
        link->free_at =
            MAX(link->free_at, time) + (nanos)(packet->size * 8 * (uint64_t)SECOND / link->rate);
        time = link->free_at;
    }
    if (link->jitter) {
        time += (nanos)prng_below(&fabric->prng, (uint64_t)link->jitter);
        /* It keeps the order of neighbours, but not behind a packet that an earlier link delayed.
         */
        time = link->last_due =
            link->last_due - time < link->jitter ? MAX(link->last_due, time) : time;
    }
    if (!fabric_meets_fault(fabric, link, packet->tag))
        return time + link->delay;
    if (link->fault.loss > 0 && prng_unit(&fabric->prng) < link->fault.loss)
        return NEVER;
    return time + link->delay + link->fault.delay;
}

/* The error goes back over the last links of one of the other direction's routes, and so may meet
 * that direction's faults. */
static void expire(struct fabric *fabric, unsigned link, unsigned ttl, nanos time,
                   const struct network_packet *packet)
{
    struct fabric_side *side = &fabric->sides[packet->direction];
    struct fabric_side *back = &fabric->sides[!packet->direction];
    struct fabric_router *router = &side->routers[side->links[link].to];
    if (router->silent || (router->icmp_interval &&
                           !token_bucket_take(&router->icmp, time, router->icmp_interval, 6)))
        return;
    struct network_packet error = {.tag = side->links[link].to, .size = 64};
    const struct fabric_route *route =
        &back->routes[fabric_route_of(fabric, !packet->direction, error.tag)];
    for (unsigned hop = route->length - MIN(ttl, route->length);
         hop < route->length && time != NEVER; hop++) {
        struct fabric_link way = back->links[route->links[hop]];
        way.rate = 0;
        time = cross(fabric, &way, time, &error);
    }
    if (time == NEVER)
        return;
    struct event *event = add_event(fabric, time, EVENT_EXPIRY, packet);
    event->packet.size = router->terse ? 0 : packet->size;
    event->router = fabric_router_address(fabric, packet->direction, link);
}

static void send_packet(void *context, nanos now, const struct network_packet *packet, unsigned ttl)
{
    struct fabric *fabric = context;
    struct fabric_side *side = &fabric->sides[packet->direction];
    const struct fabric_route *route =
        &side->routes[fabric_route_of(fabric, packet->direction, packet->tag)];
    unsigned tap_after = packet->direction == DIRECTION_C2S ? 0 : route->length - 2;
    bool cut = fabric->uplink_down[CLIENT][(uint8_t)(packet->tag >> WORLD_TAG_CLIENT_UPLINK)] ||
               fabric->uplink_down[SERVER][(uint8_t)(packet->tag >> WORLD_TAG_SERVER_UPLINK)];
    nanos time = cut ? NEVER : now;
    for (unsigned hop = 0; hop < route->length && time != NEVER; hop++) {
        time = cross(fabric, &side->links[route->links[hop]], time, packet);
        if (hop + 1 == ttl && hop + 1 < route->length && time != NEVER) {
            expire(fabric, route->links[hop], ttl, time, packet);
            return;
        }
        if (hop == tap_after && fabric->tap && time != NEVER)
            add_event(fabric, time, EVENT_TAP, packet);
    }
    if (fabric->fate && packet->bytes[0] == HEADER_TYPE_DATA)
        fabric->fate(fabric->context, packet, time == NEVER);
    if (time != NEVER)
        add_event(fabric, time, EVENT_ARRIVAL, packet);
}

static nanos deadline(const void *context)
{
    return schedule_deadline(&((const struct fabric *)context)->schedule);
}

static void advance(void *context, nanos now)
{
    struct fabric *fabric = context;
    while (deadline(fabric) <= now) {
        struct event *event = schedule_take(&fabric->schedule);
        if (event->kind == EVENT_EXPIRY)
            world_send_icmp(fabric->world, &event->packet,
                            (struct expiry){.router = event->router});
        else if (event->kind == EVENT_TAP)
            fabric->tap(fabric->context, WORLD_EPOCH + now, &event->packet);
        else if (!fabric->elsewhere || !fabric->elsewhere(fabric->context, &event->packet))
            world_inject(fabric->world, &event->packet);
        free(event);
    }
}

struct fabric *fabric_create(struct world *world, uint64_t seed)
{
    struct fabric *fabric = calloc(1, sizeof *fabric);
    if (!fabric)
        abort();
    fabric->world = world;
    fabric->prng = prng_seeded(seed ^ 0xfab);
    fabric->salt = prng_next(&fabric->prng);
    world->router = (struct world_router){fabric, send_packet, advance, deadline};
    return fabric;
}

void fabric_destroy(struct fabric *fabric)
{
    while (fabric->schedule.count > 0)
        free(schedule_take(&fabric->schedule));
    schedule_free(&fabric->schedule);
    free(fabric);
}

unsigned fabric_add_link(struct fabric_side *side, unsigned from, unsigned to, nanos delay)
{
    if (side->link_count == FABRIC_LINKS_MAX)
        abort();
    to = to == FABRIC_NEW_ROUTER ? ++side->router_count : to;
    side->links[side->link_count] = (struct fabric_link){.from = from, .to = to, .delay = delay};
    return side->link_count++;
}

void fabric_make_parallel(struct fabric *fabric, unsigned routes, nanos rtt)
{
    for (struct fabric_side *side = fabric->sides; side < fabric->sides + 2; side++) {
        unsigned first = fabric_add_link(side, 0, FABRIC_NEW_ROUTER, rtt / 16);
        unsigned merge = ++side->router_count;
        unsigned last = fabric_add_link(side, merge, 0, rtt / 16);
        for (side->route_count = 0; side->route_count < routes; side->route_count++) {
            unsigned out =
                fabric_add_link(side, side->links[first].to, FABRIC_NEW_ROUTER, rtt * 5 / 16);
            unsigned in = fabric_add_link(side, side->links[out].to, merge, rtt / 16);
            side->routes[side->route_count] = (struct fabric_route){{first, out, in, last}, 4};
        }
    }
}

struct fabric_link *fabric_own_link(struct fabric *fabric, enum direction direction, unsigned route)
{
    struct fabric_side *side = &fabric->sides[direction];
    return &side->links[side->routes[route].links[1]];
}

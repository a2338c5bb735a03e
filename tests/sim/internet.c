#include "tests/sim/internet.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define SLICE (50 * MILLISECOND) /* by which one tunnel's clock may run ahead of another's */

enum { TTL_USUAL = 64 };

struct event {
    bool is_error;
    struct expiry error;
    struct network_packet packet;
    uint8_t bytes[];
};

static bool chance(struct internet *net, unsigned percent)
{
    return internet_pick(net, 1, 100) <= percent;
}

static struct hop host_hop(enum role role, unsigned tunnel)
{
    struct address address = world_address(role, role == SERVER ? tunnel : 0, 0);
    return hop_of(&address);
}

/* Each link is a /30, and routers with one address have theirs side by side. */
static struct hop address_at(const struct internet *net, unsigned tunnel, unsigned link,
                             enum direction direction)
{
    unsigned number = net->links[link].ends[direction];
    const struct net_router *router = &net->routers[number];
    if (number == 0 || (router->behind_nat && direction == DIRECTION_C2S))
        return host_hop(direction == DIRECTION_C2S ? SERVER : CLIENT, tunnel);
    if (router->one_address)
        return (struct hop){4, {198, 19, 0, (uint8_t)number}};
    return (struct hop){4,
                        {198, 18, (uint8_t)(link / 64), (uint8_t)(link % 64 * 4 + 2 - direction)}};
}

/* Leaves out the hops. */
static void find_links(struct internet *net, const struct net_tunnel *tunnel,
                       enum direction direction, uint64_t flow, struct net_route *route)
{
    route->length = 0;
    for (unsigned i = 0; i < tunnel->stage_count; i++) {
        const struct net_stage *stage = tunnel->stages[direction ? tunnel->stage_count - 1 - i : i];
        uint64_t hash =
            stage->by_packet ? prng_next(&net->prng) : prng_mix(prng_mix(flow + i) ^ net->salt);
        const struct net_branch *branch = &stage->branches[hash % stage->count];
        for (unsigned j = 0; j < branch->length; j++)
            route->links[route->length++] = branch->links[direction ? branch->length - 1 - j : j];
    }
}

struct net_route internet_route(struct internet *net, unsigned tunnel, enum direction direction,
                                uint64_t flow)
{
    struct net_route route = {.hops = {host_hop((enum role)direction, tunnel)}};
    find_links(net, &net->tunnels[tunnel], direction, flow, &route);
    for (unsigned i = 0; i < route.length; i++) {
        if (!net->routers[net->links[route.links[i]].ends[direction]].silent)
            route.hops[i + 1] = address_at(net, tunnel, route.links[i], direction);
    }
    return route;
}

static enum net_trouble trouble_at(const struct internet *net, const struct net_link *link,
                                   enum direction direction, uint64_t flow, bool *meets)
{
    *meets =
        !link->members || prng_mix(prng_mix(flow + link->ends[0]) - net->salt) % link->members == 0;
    return *meets ? link->troubles[direction] : NET_FINE;
}

/* When the packet reaches the link's end, or NEVER. */
static nanos cross(struct internet *net, unsigned number, enum direction direction, uint64_t flow,
                   nanos time)
{
    const struct net_link *link = &net->links[number];
    bool meets;
    enum net_trouble trouble = trouble_at(net, link, direction, flow, &meets);
    if (time == NEVER || (trouble == NET_LOSS && prng_unit(&net->prng) < link->loss))
        return NEVER;
    return time + link->delay + (trouble == NET_DELAY ? link->added_delay : 0);
}

static struct event *add_event(struct net_tunnel *tunnel, nanos due,
                               const struct network_packet *packet)
{
    struct event *event = malloc(sizeof *event + packet->size);
    if (!event || !schedule_reserve(&tunnel->schedule, tunnel->schedule.count + 1))
        abort();
    *event = (struct event){.packet = *packet};
    event->packet.bytes = memcpy(event->bytes, packet->bytes, packet->size);
    schedule_add(&tunnel->schedule, due, event);
    return event;
}

/* From the router after `at` links of the route. The error goes back the way that the packet came,
 * or first on to the end of a label-switched path. */
static void send_error(struct net_tunnel *tunnel, const struct net_route *route, unsigned at,
                       struct hop from, enum icmp_kind kind, nanos time,
                       const struct network_packet *packet)
{
    struct internet *net = tunnel->net;
    enum direction direction = packet->direction;
    unsigned number = net->links[route->links[at - 1]].ends[direction];
    struct net_router *router = &net->routers[number];
    struct token_bucket *limit = &router->icmp[direction ? 1 + tunnel->number : 0];
    if (router->silent ||
        (router->icmp_interval && !token_bucket_take(limit, time, router->icmp_interval, 6)))
        return;
    for (; net->routers[net->links[route->links[at - 1]].ends[direction]].labelled; at++)
        time = cross(net, route->links[at], direction, packet->tag, time);
    while (at-- > 0)
        time = cross(net, route->links[at], !direction, number, time);
    if (time == NEVER)
        return;
    struct event *event = add_event(tunnel, time, packet);
    event->is_error = true;
    event->packet.size = router->terse ? 0 : packet->size;
    event->error = (struct expiry){.router = address_from_bytes(from.host, from.size, 0),
                                   .kind = kind,
                                   .labelled = router->labelled};
}

static void send_packet(void *context, nanos time, const struct network_packet *packet,
                        unsigned ttl)
{
    struct net_tunnel *tunnel = context;
    struct internet *net = tunnel->net;
    enum direction direction = packet->direction;
    struct net_route route;
    find_links(net, tunnel, direction, packet->tag, &route);
    ttl = ttl ? ttl : TTL_USUAL;
    for (unsigned at = 1; at <= route.length; at++) {
        unsigned number = route.links[at - 1];
        bool meets;
        enum net_trouble trouble =
            trouble_at(net, &net->links[number], direction, packet->tag, &meets);
        if (meets && packet->bytes[0] == HEADER_TYPE_DATA)
            net->links[number].crossed_at[direction] = time;
        time = cross(net, number, direction, packet->tag, time);
        if (time == NEVER)
            return;
        if (at == route.length || (at < ttl && trouble != NET_LOOP && trouble != NET_REJECT))
            continue;
        /* A loop sends the packet to and fro over the link. */
        bool back = trouble == NET_LOOP && (ttl - at) % 2;
        send_error(tunnel, &route, at - back,
                   address_at(net, tunnel->number, number, back ? !direction : direction),
                   trouble == NET_REJECT && at < ttl ? ICMP_PROHIBITED : ICMP_TTL_EXCEEDED, time,
                   packet);
        return;
    }
    add_event(tunnel, time + (nanos)prng_below(&net->prng, 20 * MICROSECOND), packet);
}

static nanos deadline(const void *context)
{
    return schedule_deadline(&((const struct net_tunnel *)context)->schedule);
}

static void advance(void *context, nanos now)
{
    struct net_tunnel *tunnel = context;
    while (deadline(tunnel) <= now) {
        struct event *event = schedule_take(&tunnel->schedule);
        if (event->is_error)
            world_send_icmp(tunnel->world, &event->packet, event->error);
        else
            world_inject(tunnel->world, &event->packet);
        free(event);
    }
}

static unsigned add_router(struct internet *net, unsigned one_address_percent)
{
    static const nanos limits[] = {0, SECOND, SECOND, 2 * SECOND};
    struct net_router *router = &net->routers[++net->router_count];
    router->silent = chance(net, 15);
    router->terse = chance(net, 10);
    router->one_address = chance(net, one_address_percent);
    router->icmp_interval = limits[internet_pick(net, 0, 3)];
    return net->router_count;
}

static unsigned add_link(struct internet *net, unsigned from, unsigned to)
{
    struct net_link *link = &net->links[net->link_count];
    link->ends[DIRECTION_C2S] = to;
    link->ends[DIRECTION_S2C] = from;
    link->delay = net->rtt / 20;
    link->members = from && to && chance(net, 15) ? internet_pick(net, 2, 4) : 0;
    return net->link_count++;
}

/* From the router `*at`, which it moves to its end: a new router, or with `last` the server. One
 * branch in four is a hop longer, and takes no longer. */
static struct net_stage *add_stage(struct internet *net, unsigned *at, unsigned branches, bool last,
                                   unsigned one_address_percent)
{
    struct net_stage *stage = &net->stages[net->stage_count++];
    unsigned end = last ? 0 : add_router(net, one_address_percent);
    unsigned length = internet_pick(net, branches > 1 || last ? 2 : 1, branches > 1 ? 4 : 3);
    bool labelled = branches > 1 && chance(net, 15);
    stage->count = branches;
    stage->by_packet = branches > 1 && chance(net, 2);
    for (struct net_branch *branch = stage->branches; branch < stage->branches + branches;
         branch++) {
        branch->length = length + (branches > 1 && chance(net, 25));
        for (unsigned i = 0, from = *at; i < branch->length; i++) {
            unsigned to = i + 1 == branch->length ? end : add_router(net, one_address_percent);
            net->routers[to].labelled = labelled && to != end;
            branch->links[i] = add_link(net, from, to);
            net->links[branch->links[i]].delay *= i < length;
            from = to;
        }
    }
    *at = end;
    return stage;
}

/* All tunnels share the first stage, and the first two the next. */
static void draw_network(struct internet *net)
{
    unsigned one_address = (unsigned[]){0, 0, 30, 100}[internet_pick(net, 0, 3)];
    unsigned first_end = 0;
    const struct net_stage *first = add_stage(net, &first_end, 1, false, one_address);
    unsigned second_end = first_end;
    const struct net_stage *second =
        add_stage(net, &second_end, internet_pick(net, 1, 3), false, one_address);
    for (struct net_tunnel *tunnel = net->tunnels; tunnel < net->tunnels + net->tunnel_count;
         tunnel++) {
        bool shares = tunnel < net->tunnels + 2;
        unsigned at = shares ? second_end : first_end;
        tunnel->stages[tunnel->stage_count++] = first;
        if (shares)
            tunnel->stages[tunnel->stage_count++] = second;
        tunnel->stages[tunnel->stage_count++] =
            add_stage(net, &at, internet_pick(net, 1, NET_BRANCHES_MAX), false, one_address);
        const struct net_stage *last = add_stage(net, &at, 1, true, one_address);
        tunnel->stages[tunnel->stage_count++] = last;
        bool forwards = chance(net, 10);
        for (unsigned i = 0; forwards && i + 1 < last->branches[0].length; i++)
            net->routers[net->links[last->branches[0].links[i]].ends[DIRECTION_C2S]].behind_nat =
                true;
    }
}

static void ignore(void *context, const struct fault *fault, enum fault_news news)
{
    (void)context, (void)fault, (void)news;
}

static void start_tunnel(struct internet *net, unsigned number, uint64_t seed, unsigned paths)
{
    struct net_tunnel *tunnel = &net->tunnels[number];
    struct world *world = tunnel->world = world_create(seed * NET_TUNNELS_MAX + number, 1);
    tunnel->net = net;
    tunnel->number = number;
    world->router = (struct world_router){tunnel, send_packet, advance, deadline};
    for (struct site *site = world->sites; site < world->sites + 2; site++) {
        snprintf(site->settings.name, NAME_SIZE, "t%u", number);
        site->settings.trace = true;
    }
    world->sites[CLIENT].settings.paths = paths;
    world->sites[CLIENT].icmp_budget = &net->budget;
    world->sites[CLIENT].faults = net->faults[0];
    world->sites[SERVER].faults = net->faults[1 + number];
    world_start(world);
    struct address server = world_address(SERVER, number, world->sites[SERVER].port);
    tunnel_set_peers(world->sites[CLIENT].tunnel, &server, 1);
}

struct internet *internet_create(uint64_t seed)
{
    struct internet *net = calloc(1, sizeof *net);
    if (!net)
        abort();
    net->prng = prng_seeded(prng_mix(seed));
    net->salt = prng_next(&net->prng);
    net->rtt = (nanos)(2 * MILLISECOND * pow(100, prng_unit(&net->prng)));
    net->tunnel_count = internet_pick(net, 2, NET_TUNNELS_MAX);
    draw_network(net);
    for (unsigned i = 0; i <= net->tunnel_count; i++)
        net->faults[i] = faults_create(ignore, NULL);
    for (unsigned i = 0; i < net->tunnel_count; i++)
        start_tunnel(net, i, seed, 8);
    net->now = net->tunnels[0].world->now;
    return net;
}

/* The log is kept with the last world's clock, so that goes last. */
void internet_destroy(struct internet *net)
{
    for (struct net_tunnel *tunnel = net->tunnels; tunnel < net->tunnels + net->tunnel_count;
         tunnel++) {
        world_destroy(tunnel->world);
        while (tunnel->schedule.count > 0)
            free(schedule_take(&tunnel->schedule));
        schedule_free(&tunnel->schedule);
    }
    for (unsigned i = 0; i <= net->tunnel_count; i++)
        faults_destroy(net->faults[i]);
    free(net);
}

void internet_run_second(struct internet *net)
{
    for (nanos end = net->now + SECOND; net->now < end; net->now += SLICE) {
        for (unsigned i = 0; i < net->tunnel_count; i++)
            world_run(net->tunnels[i].world, SLICE);
    }
    for (unsigned i = 0; i <= net->tunnel_count; i++)
        faults_review(net->faults[i], world_instant(net->tunnels[0].world, CLIENT));
}

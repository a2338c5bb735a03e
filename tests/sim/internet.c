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

static struct hop host_hop(const struct net_tunnel *tunnel, enum role role)
{
    unsigned host = tunnel->world->sites[role].host;
    struct address address = host ? world_host_address(host, 0)
                                  : world_address(role, role == SERVER ? tunnel->number : 0, 0);
    return hop_of(&address);
}

/* Each link is a /30, and routers with one address have theirs side by side. */
static struct hop address_at(const struct net_tunnel *tunnel, enum role receiver, unsigned link,
                             enum direction direction)
{
    const struct internet *net = tunnel->net;
    unsigned number = net->links[link].ends[direction];
    const struct net_router *router = &net->routers[number];
    if (number == 0 || (router->behind_nat && direction == DIRECTION_C2S))
        return host_hop(tunnel, receiver);
    if (router->one_address)
        return (struct hop){4, {198, 19, (uint8_t)(number >> 8), (uint8_t)number}};
    return (struct hop){4,
                        {198, 18, (uint8_t)(link / 64), (uint8_t)(link % 64 * 4 + 2 - direction)}};
}

/* Leaves out the hops. */
static void find_links(struct internet *net, const struct net_tunnel *tunnel,
                       enum direction direction, uint64_t flow, struct net_route *route)
{
    route->length = 0;
    for (unsigned i = 0; i < tunnel->stage_count; i++) {
        unsigned at = direction ? tunnel->stage_count - 1 - i : i;
        const struct net_stage *stage = tunnel->stages[at];
        enum direction way = tunnel->backwards[at] ? !direction : direction;
        uint64_t hash =
            stage->by_packet ? prng_next(&net->fates) : prng_mix(prng_mix(flow + i) ^ net->salt);
        const struct net_branch *branch = &stage->branches[hash % stage->count];
        for (unsigned j = 0; j < branch->length; j++) {
            route->ways[route->length] = way;
            route->links[route->length++] = branch->links[way ? branch->length - 1 - j : j];
        }
    }
}

struct net_route internet_route(struct internet *net, unsigned tunnel, enum direction direction,
                                uint64_t flow)
{
    struct net_route route = {.hops = {host_hop(&net->tunnels[tunnel], (enum role)direction)}};
    find_links(net, &net->tunnels[tunnel], direction, flow, &route);
    for (unsigned i = 0; i < route.length; i++) {
        if (!net->routers[net->links[route.links[i]].ends[route.ways[i]]].silent)
            route.hops[i + 1] =
                address_at(&net->tunnels[tunnel], !direction, route.links[i], route.ways[i]);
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
    if (time == NEVER || (trouble == NET_LOSS && prng_unit(&net->fates) < link->loss))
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
    unsigned number = net->links[route->links[at - 1]].ends[route->ways[at - 1]];
    struct net_router *router = &net->routers[number];
    struct token_bucket *limit = &router->icmp[tunnel->hosts[direction]];
    if (router->silent ||
        (router->icmp_interval && !token_bucket_take(limit, time, router->icmp_interval, 6)))
        return;
    for (; net->routers[net->links[route->links[at - 1]].ends[route->ways[at - 1]]].labelled; at++)
        time = cross(net, route->links[at], route->ways[at], packet->tag, time);
    while (at-- > 0) {
        bool meets;
        enum direction back = !route->ways[at];
        bool stopped =
            trouble_at(net, &net->links[route->links[at]], back, number, &meets) >= NET_LOOP;
        time = stopped ? NEVER : cross(net, route->links[at], back, number, time);
    }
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
        enum direction way = route.ways[at - 1];
        bool meets;
        enum net_trouble trouble = trouble_at(net, &net->links[number], way, packet->tag, &meets);
        if (meets && packet->bytes[0] == HEADER_TYPE_DATA)
            net->links[number].crossed_at[way] = time;
        time = cross(net, number, way, packet->tag, time);
        if (time == NEVER)
            return;
        if (at == route.length || (at < ttl && trouble != NET_LOOP && trouble != NET_REJECT))
            continue;
        /* A loop sends the packet to and fro over the link. */
        bool back = trouble == NET_LOOP && (ttl - at) % 2;
        send_error(
            tunnel, &route, at - back,
            address_at(tunnel, back ? (enum role)direction : !direction, number, back ? !way : way),
            trouble == NET_REJECT && at < ttl ? ICMP_PROHIBITED : ICMP_TTL_EXCEEDED, time, packet);
        return;
    }
    add_event(tunnel, time, packet);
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

/* From one router to another, of which 0 is a host. One branch in four is a hop longer, and takes
 * no longer. */
static struct net_stage *join_routers(struct internet *net, unsigned start, unsigned end,
                                      unsigned branches, unsigned one_address_percent)
{
    struct net_stage *stage = &net->stages[net->stage_count++];
    unsigned length = internet_pick(net, branches > 1 || !end ? 2 : 1, branches > 1 ? 4 : 3);
    bool labelled = branches > 1 && chance(net, 15);
    stage->count = branches;
    stage->by_packet = branches > 1 && chance(net, 2);
    for (struct net_branch *branch = stage->branches; branch < stage->branches + branches;
         branch++) {
        branch->length = length + (branches > 1 && chance(net, 25));
        for (unsigned i = 0, from = start; i < branch->length; i++) {
            unsigned to = i + 1 == branch->length ? end : add_router(net, one_address_percent);
            net->routers[to].labelled = labelled && to != end;
            branch->links[i] = add_link(net, from, to);
            net->links[branch->links[i]].delay *= i < length;
            from = to;
        }
    }
    return stage;
}

/* From the router `*at`, which it moves to its end: a new router, or with `last` the server. */
static struct net_stage *add_stage(struct internet *net, unsigned *at, unsigned branches, bool last,
                                   unsigned one_address_percent)
{
    unsigned start = *at;
    *at = last ? 0 : add_router(net, one_address_percent);
    return join_routers(net, start, *at, branches, one_address_percent);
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

static void add_to_way(struct net_tunnel *tunnel, const struct net_stage *stage, bool backwards)
{
    tunnel->backwards[tunnel->stage_count] = backwards;
    tunnel->stages[tunnel->stage_count++] = stage;
}

/* A site has a stage of its own, and then one to its region's router. Each two regions have one. */
static void draw_mesh(struct internet *net)
{
    unsigned one_address = (unsigned[]){0, 0, 30, 100}[internet_pick(net, 0, 3)];
    unsigned region_count = internet_pick(net, 2, NET_REGIONS_MAX);
    unsigned centres[NET_REGIONS_MAX];
    const struct net_stage *cores[NET_REGIONS_MAX][NET_REGIONS_MAX];
    for (unsigned b = 0; b < region_count; b++) {
        centres[b] = add_router(net, one_address);
        for (unsigned a = 0; a < b; a++)
            cores[a][b] = cores[b][a] = join_routers(
                net, centres[a], centres[b], internet_pick(net, 1, NET_BRANCHES_MAX), one_address);
    }
    unsigned regions[NET_HOSTS_MAX];
    const struct net_stage *own[NET_HOSTS_MAX];
    const struct net_stage *uplinks[NET_HOSTS_MAX];
    for (unsigned b = 0; b < net->host_count; b++) {
        unsigned at = 0;
        regions[b] = internet_pick(net, 0, region_count - 1);
        own[b] = add_stage(net, &at, 1, false, one_address);
        uplinks[b] =
            join_routers(net, at, centres[regions[b]], internet_pick(net, 1, 2), one_address);
        for (unsigned a = 0; a < b; a++) {
            struct net_tunnel *tunnel = &net->tunnels[net->tunnel_count++];
            *tunnel = (struct net_tunnel){.hosts = {a, b}};
            add_to_way(tunnel, own[a], false);
            add_to_way(tunnel, uplinks[a], false);
            if (regions[a] != regions[b])
                add_to_way(tunnel, cores[regions[a]][regions[b]], regions[a] > regions[b]);
            add_to_way(tunnel, uplinks[b], true);
            add_to_way(tunnel, own[b], true);
        }
    }
}

static void ignore(void *context, const struct fault *fault, enum fault_news news)
{
    (void)context, (void)fault, (void)news;
}

static void start_tunnel(struct internet *net, unsigned number, uint64_t seed, bool is_mesh)
{
    struct net_tunnel *tunnel = &net->tunnels[number];
    struct world *world = tunnel->world =
        world_create(seed * (is_mesh ? NET_PAIRS_MAX : NET_TUNNELS_MAX) + number, 1);
    tunnel->net = net;
    tunnel->number = number;
    world->router = (struct world_router){tunnel, send_packet, advance, deadline};
    for (struct site *site = world->sites; site < world->sites + 2; site++) {
        snprintf(site->settings.name, NAME_SIZE, "t%u", number);
        site->settings.trace = true;
        unsigned host = tunnel->hosts[site - world->sites];
        site->host = is_mesh ? 1 + host : 0;
        site->icmp_budget = &net->budgets[host];
        site->faults = net->faults[host];
    }
    world->sites[CLIENT].settings.paths = 8;
    world_start(world);
    struct address server = world_address(SERVER, number, world->sites[SERVER].port);
    if (!is_mesh)
        tunnel_set_peers(world->sites[CLIENT].tunnel, &server, 1);
}

static struct internet *create_empty(uint64_t seed)
{
    struct internet *net = calloc(1, sizeof *net);
    if (!net)
        abort();
    net->prng = prng_seeded(prng_mix(seed));
    net->fates = prng_seeded(~seed);
    net->salt = prng_next(&net->prng);
    net->rtt = (nanos)(2 * MILLISECOND * pow(100, prng_unit(&net->prng)));
    return net;
}

static struct internet *start(struct internet *net, uint64_t seed, bool is_mesh)
{
    for (unsigned i = 0; i < net->host_count; i++)
        net->faults[i] = faults_create(ignore, NULL);
    for (unsigned i = 0; i < net->tunnel_count; i++)
        start_tunnel(net, i, seed, is_mesh);
    net->now = net->tunnels[0].world->now;
    return net;
}

struct internet *internet_create(uint64_t seed)
{
    struct internet *net = create_empty(seed);
    net->tunnel_count = internet_pick(net, 2, NET_TUNNELS_MAX);
    net->host_count = 1 + net->tunnel_count;
    for (unsigned i = 0; i < net->tunnel_count; i++)
        net->tunnels[i].hosts[SERVER] = 1 + i;
    draw_network(net);
    return start(net, seed, false);
}

struct internet *internet_create_mesh(uint64_t seed)
{
    struct internet *net = create_empty(seed);
    net->host_count = internet_pick(net, 3, NET_HOSTS_MAX);
    draw_mesh(net);
    return start(net, seed, true);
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
    for (unsigned i = 0; i < net->host_count; i++)
        faults_destroy(net->faults[i]);
    free(net);
}

void internet_run_second(struct internet *net)
{
    for (nanos end = net->now + SECOND; net->now < end; net->now += SLICE) {
        for (unsigned i = 0; i < net->tunnel_count; i++)
            world_run(net->tunnels[i].world, SLICE);
    }
    for (unsigned i = 0; i < net->host_count; i++)
        faults_review(net->faults[i], world_instant(net->tunnels[0].world, CLIENT));
}

/* A silent far end stands for silent routers, or for all that lies beyond the last answer. */
bool internet_covers(const struct internet *net, const struct place *place, size_t index,
                     const struct net_route *route, unsigned position)
{
    const struct link *link = &place->links[index];
    bool open_ended = place->detail == DETAIL_BEYOND || place->detail == DETAIL_FORWARDED;
    enum direction direction = route->ways[position - 1];
    const struct hop *hops = route->hops;
    unsigned router = net->links[route->links[position - 1]].ends[direction];
    if (link->to.size)
        return hop_equal(&link->to, &hops[position]) &&
               (!net->routers[router].one_address || !link->from.size || !hops[position - 1].size ||
                hop_equal(&link->from, &hops[position - 1]) ||
                !net->routers[net->links[route->links[position - 1]].ends[!direction]].one_address);
    /* A router at its limit is silent to a trace, and the link to it is still the right one. */
    if (link->from.size && hop_equal(&link->from, &hops[position - 1]))
        return true;
    bool only_silent_between = !hops[position].size;
    for (unsigned at = position; at-- > 0; only_silent_between &= !hops[at].size) {
        if (hop_equal(&link->from, &hops[at]) && (only_silent_between || open_ended))
            return true;
    }
    return false;
}

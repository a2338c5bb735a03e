#include "proxy/demo/junction.h"

#include <poll.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"
#include "proxy/demo/loopback.h"

enum { LANES_MAX = 64, RECEIVE_BATCH = 64 };

/* Probes are small, but for those of the MTU, which come singly. */
enum { LARGE_SIZE = 500, LONG_RUN = 8 };

/* One of the client's ports, and the socket by which the server knows it. */
struct lane {
    struct address client;
    int descriptor;
    nanos last_used;
};

struct junction {
    int front; /* which the client dials */
    struct address server;
    struct lane lanes[LANES_MAX];
    size_t lane_count;
    struct network *routes[JUNCTION_ROUTES];
    struct junction_use use;
    unsigned run_route, run_length;
    nanos run_since;
};

/* A packet's tag is its lane. */
static void deliver(void *context, nanos time, const struct network_packet *packet)
{
    (void)time;
    const struct junction *junction = context;
    const struct lane *lane = &junction->lanes[packet->tag];
    bool outward = packet->direction == DIRECTION_C2S;
    const struct address *to = outward ? &junction->server : &lane->client;
    sendto(outward ? lane->descriptor : junction->front, packet->bytes, packet->size, 0, &to->any,
           address_length(to));
}

/* With no room for another, a new port takes over the lane that has been idle longest. */
static struct lane *lane_of(struct junction *junction, const struct address *client)
{
    struct lane *chosen = junction->lanes;
    for (struct lane *lane = chosen; lane < junction->lanes + junction->lane_count; lane++) {
        if (address_equal(&lane->client, client))
            return lane;
        if (lane->last_used < chosen->last_used)
            chosen = lane;
    }
    if (junction->lane_count < LANES_MAX) {
        int descriptor = loopback_open(SOCK_DGRAM);
        if (descriptor < 0)
            return NULL;
        chosen = &junction->lanes[junction->lane_count++];
        chosen->descriptor = descriptor;
    }
    chosen->client = *client;
    return chosen;
}

static void note_use(struct junction *junction, unsigned route, size_t size, nanos now)
{
    junction->use.bytes[route] += size;
    if (size < LARGE_SIZE)
        return;
    if (route != junction->run_route) {
        junction->run_route = route;
        junction->run_length = 0;
        junction->run_since = now;
    }
    if (++junction->run_length == LONG_RUN && route != junction->use.carrier) {
        junction->use.carrier = route;
        junction->use.since = junction->run_since;
    }
}

/* From the server if a lane is given, and else from the client. */
static bool receive(struct junction *junction, struct lane *lane, nanos now)
{
    uint8_t bytes[UINT16_MAX];
    struct address sender = {0};
    enum direction direction = lane ? DIRECTION_S2C : DIRECTION_C2S;
    ssize_t size = recvfrom(lane ? lane->descriptor : junction->front, bytes, sizeof bytes, 0,
                            &sender.any, &(socklen_t){sizeof sender});
    if (size >= 0 && !lane)
        lane = lane_of(junction, &sender);
    if (size < 0 || !lane)
        return false;
    lane->last_used = now;
    struct network_packet packet = {.direction = direction,
                                    .tag = (uint64_t)(lane - junction->lanes),
                                    .bytes = bytes,
                                    .size = (size_t)size};
    unsigned route = (unsigned)(packet.tag % JUNCTION_ROUTES);
    if (direction == DIRECTION_C2S)
        note_use(junction, route, packet.size, now);
    network_send(junction->routes[route], now, &packet);
    return true;
}

struct junction *junction_create(uint64_t seed)
{
    struct junction *junction = calloc(1, sizeof *junction);
    if (!junction) {
        log_message(LOG_ERROR, "out of memory");
        return NULL;
    }
    junction->front = loopback_open(SOCK_DGRAM);
    bool made = junction->front >= 0;
    for (unsigned route = 0; made && route < JUNCTION_ROUTES; route++) {
        struct network_callbacks callbacks = {.context = junction, .deliver = deliver};
        junction->routes[route] = network_create(1, seed * JUNCTION_ROUTES + route, &callbacks);
        made = junction->routes[route] != NULL;
        if (!made)
            log_message(LOG_ERROR, "out of memory");
    }
    if (made)
        return junction;
    junction_destroy(junction);
    return NULL;
}

void junction_destroy(struct junction *junction)
{
    if (!junction)
        return;
    for (unsigned route = 0; route < JUNCTION_ROUTES; route++)
        network_destroy(junction->routes[route]);
    for (size_t i = 0; i < junction->lane_count; i++)
        loopback_close(junction->lanes[i].descriptor);
    loopback_close(junction->front);
    free(junction);
}

uint16_t junction_port(const struct junction *junction)
{
    return loopback_port(junction->front);
}

void junction_set_server(struct junction *junction, uint16_t port)
{
    junction->server = loopback_address(port);
}

void junction_set_route(struct junction *junction, unsigned route,
                        const struct leg_settings *settings)
{
    network_set(junction->routes[route], 0, DIRECTION_BOTH, settings);
}

static void forward(struct junction *junction, nanos until)
{
    size_t count = junction->lane_count;
    struct pollfd sockets[LANES_MAX + 1];
    for (size_t i = 0; i <= count; i++)
        sockets[i] = (struct pollfd){
            .fd = i < count ? junction->lanes[i].descriptor : junction->front, .events = POLLIN};
    for (unsigned route = 0; route < JUNCTION_ROUTES; route++) {
        nanos deadline = network_deadline(junction->routes[route]);
        until = MIN(until, deadline);
    }
    nanos wait = until - clock_steady();
    ppoll(sockets, count + 1, &(struct timespec){.tv_nsec = CLAMP(wait, 0, SECOND - 1)}, NULL);
    nanos now = clock_steady();
    for (size_t i = 0; i <= count; i++) {
        int budget = sockets[i].revents ? RECEIVE_BATCH : 0;
        while (budget > 0 && receive(junction, i < count ? &junction->lanes[i] : NULL, now))
            budget--;
    }
    for (unsigned route = 0; route < JUNCTION_ROUTES; route++)
        network_advance(junction->routes[route], now);
}

void junction_run(struct junction *junction, nanos until)
{
    do
        forward(junction, until);
    while (clock_steady() < until);
}

const struct junction_use *junction_use(const struct junction *junction)
{
    return &junction->use;
}

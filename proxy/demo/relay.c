#include "proxy/demo/relay.h"

#include <netinet/ip.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "common/log.h"
#include "proxy/demo/loopback.h"

enum { RECEIVE_BATCH = 64, UNANSWERED_MAX = 1024, CARRIER_SLOTS = 8192 };

/* The packets that went the other way during each Q block of one direction. */
struct block_weights {
    uint64_t packets;    /* of this direction */
    double open;         /* the count in the block that is not complete */
    double sum, squares; /* of the others' counts */
};

/* The side of the relay that faces one proxy. */
struct relay_side {
    int descriptor;
    struct address proxy;
    nanos last_arrival;
    nanos unanswered[UNANSWERED_MAX]; /* a ring of the times at which it was handed packets */
    uint64_t handed, answered;
    struct histogram answers;
    struct block_weights weights;
    nanos tapped_at[CARRIER_SLOTS]; /* of its packets, by their number */
};

struct demo_relay {
    struct network *path;
    struct relay_side sides[2]; /* by the direction in which the proxy sends */
    struct histogram carriers[CARRIER_COUNT][LEG_COUNT];
    nanos wall_offset;
    relay_watcher *watcher;
    void *context;
};

union control_buffer {
    struct cmsghdr aligned;
    uint8_t bytes[CMSG_SPACE(sizeof(int)) + CMSG_SPACE(sizeof(struct timespec))];
};

static void watch(struct demo_relay *relay, enum demo_point point, nanos time,
                  const struct network_packet *packet)
{
    relay->watcher(relay->context, point, time + relay->wall_offset, packet);
}

/* At the end of either leg. A packet's tag is the time at which it entered the network. */
static void time_carrier(struct demo_relay *relay, enum demo_leg leg, nanos time,
                         const struct network_packet *packet)
{
    struct header header;
    if (!header_read(&header, packet->bytes, packet->size))
        return;
    const bool carries[CARRIER_COUNT] = {
        [CARRIER_EDGE] = header.marks & MARK_VEC,
        [CARRIER_VALID_EDGE] = (header.marks & MARK_VEC) == MARK_VEC,
        [CARRIER_DELAY] = header.marks & MARK_DELAY,
        [CARRIER_DOUBLE] = header.marks & MARK_DOUBLE,
    };
    nanos *tapped_at = &relay->sides[packet->direction].tapped_at[header.number % CARRIER_SLOTS];
    nanos entered_at = leg == leg_upstream(packet->direction) ? (nanos)packet->tag : *tapped_at;
    *tapped_at = time;
    for (int carrier = 0; carrier < CARRIER_COUNT; carrier++) {
        if (carries[carrier])
            histogram_add(&relay->carriers[carrier][leg], time - entered_at);
    }
}

static void tap(void *context, unsigned point, nanos time, const struct network_packet *packet)
{
    (void)point;
    time_carrier(context, leg_upstream(packet->direction), time, packet);
    watch(context, POINT_TAP, time, packet);
}

static void deliver(void *context, nanos time, const struct network_packet *packet)
{
    struct demo_relay *relay = context;
    struct relay_side *side = &relay->sides[!packet->direction];
    union control_buffer control = {0};
    struct msghdr message = {.msg_name = &side->proxy,
                             .msg_namelen = address_length(&side->proxy),
                             .msg_iov = &(struct iovec){(void *)packet->bytes, packet->size},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = CMSG_SPACE(sizeof(int))};
    control.aligned = (struct cmsghdr){
        .cmsg_level = IPPROTO_IP, .cmsg_type = IP_TOS, .cmsg_len = CMSG_LEN(sizeof(int))};
    memcpy(CMSG_DATA(&control.aligned), &(int){(int)packet->ecn}, sizeof(int));
    sendmsg(side->descriptor, &message, 0);
    time_carrier(relay, leg_downstream(packet->direction), time, packet);
    if (side->handed - side->answered < UNANSWERED_MAX)
        side->unanswered[side->handed++ % UNANSWERED_MAX] = time;
    watch(relay, packet->direction == DIRECTION_C2S ? POINT_SERVER : POINT_CLIENT, time, packet);
}

/* The kernel's time of arrival is used, so that the relay's own lateness counts as the network's.
 */
static nanos read_control(struct msghdr *message, enum ecn *ecn)
{
    struct instant now = clock_now();
    nanos waited = 0;
    for (struct cmsghdr *item = CMSG_FIRSTHDR(message); item; item = CMSG_NXTHDR(message, item)) {
        if (item->cmsg_level == IPPROTO_IP && item->cmsg_type == IP_TOS) {
            *ecn = *CMSG_DATA(item) & IPTOS_ECN_MASK;
        } else if (item->cmsg_level == SOL_SOCKET && item->cmsg_type == SCM_TIMESTAMPNS) {
            struct timespec stamp;
            memcpy(&stamp, CMSG_DATA(item), sizeof stamp);
            waited = now.wall - (stamp.tv_sec * SECOND + stamp.tv_nsec);
        }
    }
    return now.steady - MAX(waited, 0);
}

static void count_answer(struct relay_side *side, nanos time)
{
    for (; side->answered < side->handed; side->answered++) {
        nanos handed_at = side->unanswered[side->answered % UNANSWERED_MAX];
        if (handed_at > time)
            return;
        histogram_add(&side->answers, time - handed_at);
    }
}

static void close_block(struct block_weights *weights)
{
    weights->sum += weights->open;
    weights->squares += weights->open * weights->open;
    weights->open = 0;
}

static void count_weight(struct demo_relay *relay, enum direction direction)
{
    struct block_weights *own = &relay->sides[direction].weights;
    relay->sides[!direction].weights.open++;
    if (++own->packets % SCENARIO_Q_BLOCK == 0)
        close_block(own);
}

static double unevenness(struct block_weights weights)
{
    close_block(&weights);
    uint64_t blocks = weights.packets / SCENARIO_Q_BLOCK + 1;
    return weights.sum > 0 ? (double)blocks * weights.squares / (weights.sum * weights.sum) - 1 : 0;
}

static bool receive(struct demo_relay *relay, enum direction direction)
{
    struct relay_side *side = &relay->sides[direction];
    uint8_t bytes[UINT16_MAX];
    union control_buffer control;
    struct address sender = {0};
    struct msghdr message = {.msg_name = &sender,
                             .msg_namelen = sizeof sender,
                             .msg_iov = &(struct iovec){bytes, sizeof bytes},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    ssize_t size = recvmsg(side->descriptor, &message, 0);
    if (size < 0)
        return false;
    side->proxy = sender;
    struct network_packet packet = {.direction = direction, .bytes = bytes, .size = (size_t)size};
    nanos time = read_control(&message, &packet.ecn);
    time = side->last_arrival = MAX(time, side->last_arrival);
    packet.tag = (uint64_t)time;
    count_answer(side, time);
    count_weight(relay, direction);
    watch(relay, direction == DIRECTION_C2S ? POINT_CLIENT : POINT_SERVER, time, &packet);
    network_send(relay->path, time, &packet);
    return true;
}

static int open_side(void)
{
    int descriptor = loopback_open(SOCK_DGRAM);
    if (descriptor >= 0) {
        setsockopt(descriptor, IPPROTO_IP, IP_RECVTOS, &(int){1}, sizeof(int));
        setsockopt(descriptor, SOL_SOCKET, SO_TIMESTAMPNS, &(int){1}, sizeof(int));
    }
    return descriptor;
}

struct demo_relay *relay_create(const struct scenario *scenario, relay_watcher *watcher,
                                void *context)
{
    struct demo_relay *relay = calloc(1, sizeof *relay);
    struct network *path =
        network_create(2, scenario->seed, &(struct network_callbacks){relay, deliver, tap});
    if (!relay || !path) {
        log_message(LOG_ERROR, "out of memory");
        network_destroy(path);
        free(relay);
        return NULL;
    }
    for (enum demo_leg leg = 0; leg < LEG_COUNT; leg++)
        network_set(path, leg_segment(leg), leg_direction(leg), &scenario->legs[leg]);
    struct instant now = clock_now();
    relay->path = path;
    relay->wall_offset = now.wall - now.steady;
    relay->watcher = watcher;
    relay->context = context;
    relay->sides[DIRECTION_C2S].descriptor = open_side();
    relay->sides[DIRECTION_S2C].descriptor = open_side();
    if (relay->sides[DIRECTION_C2S].descriptor >= 0 && relay->sides[DIRECTION_S2C].descriptor >= 0)
        return relay;
    relay_destroy(relay);
    return NULL;
}

void relay_destroy(struct demo_relay *relay)
{
    if (!relay)
        return;
    for (int direction = 0; direction < 2; direction++) {
        loopback_close(relay->sides[direction].descriptor);
        histogram_clear(&relay->sides[direction].answers);
    }
    for (int index = 0; index < CARRIER_COUNT * LEG_COUNT; index++)
        histogram_clear(&relay->carriers[index / LEG_COUNT][index % LEG_COUNT]);
    network_destroy(relay->path);
    free(relay);
}

uint16_t relay_port(const struct demo_relay *relay)
{
    return loopback_port(relay->sides[DIRECTION_C2S].descriptor);
}

void relay_set_server(struct demo_relay *relay, uint16_t port)
{
    relay->sides[DIRECTION_S2C].proxy = loopback_address(port);
}

void relay_run(struct demo_relay *relay, nanos until)
{
    struct pollfd sockets[2] = {{.fd = relay->sides[0].descriptor, .events = POLLIN},
                                {.fd = relay->sides[1].descriptor, .events = POLLIN}};
    nanos now = clock_steady();
    do {
        nanos wake = MIN(network_deadline(relay->path), until);
        ppoll(sockets, 2, &(struct timespec){.tv_nsec = CLAMP(wake - now, 0, SECOND - 1)}, NULL);
        for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
            int budget = sockets[direction].revents ? RECEIVE_BATCH : 0;
            while (budget > 0 && receive(relay, direction))
                budget--;
        }
        network_advance(relay->path, clock_steady());
        now = clock_steady();
    } while (now < until);
}

struct relay_truth relay_truth(const struct demo_relay *relay)
{
    struct relay_truth truth;
    for (int carrier = 0; carrier < CARRIER_COUNT; carrier++)
        truth.carriers[carrier] = relay->carriers[carrier];
    for (enum demo_leg leg = 0; leg < LEG_COUNT; leg++)
        truth.legs[leg] = network_truth(relay->path, leg_segment(leg), leg_direction(leg));
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        const struct relay_side *sender = &relay->sides[direction],
                                *receiver = &relay->sides[!direction];
        truth.overflows[leg_upstream(direction)] =
            loopback_udp_drops(loopback_port(sender->descriptor));
        truth.overflows[leg_downstream(direction)] =
            loopback_udp_drops(address_port(&receiver->proxy));
        truth.answers[direction] = &sender->answers;
        truth.unevenness[direction] = unevenness(sender->weights);
    }
    return truth;
}

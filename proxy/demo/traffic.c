#include "proxy/demo/traffic.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>

#include "common/log.h"
#include "common/prng.h"
#include "common/token_bucket.h"
#include "proxy/demo/loopback.h"
#include "proxy/demo/scenario.h"

/* Together these make about 6,000 tunnel packets a second in each direction. */
#define CHUNK_INTERVAL MILLISECOND
#define DATAGRAM_INTERVAL (250 * MICROSECOND)

/* After a stall of the machine, no more than this is made up for, so that no socket overflows. */
#define CATCH_UP_MAX (8 * MILLISECOND)

#define STALL_TIMEOUT (30 * SECOND)

enum {
    CHUNK_SIZE = 2400,
    BYTES_IN_FLIGHT_MAX = 256 * 1024, /* keeps the end of a run short on a bad path */
    NUMBER_SIZE = 8,
    DATAGRAM_SIZE_MIN = 800, /* so that two do not share a packet */
    DATAGRAM_SIZE_SPREAD = 256,
    LARGE_DATAGRAM_SIZE = 4000, /* is split inside the tunnel */
    LARGE_DATAGRAM_EVERY = 100,
    BUFFER_SIZE = 16384,
    DATAGRAMS_MAX = SCENARIO_DURATION_MAX / DATAGRAM_INTERVAL,
};

/* One direction. It is sent on the sockets of its own index, and received on the others. */
struct course {
    uint64_t seed;
    struct traffic_counts counts;
    struct token_bucket chunks, datagrams;
    bool shut, ended;
    nanos last_arrival; /* of the stream's bytes; 0 before the first */
    uint8_t seen[DATAGRAMS_MAX / 8 + 1];
};

struct traffic {
    int listener, tcp[2], udp[2];
    struct address udp_peer[2];
    nanos send_until, last_progress, longest_pause;
    const char *fault;
    struct course courses[2];
};

static void fail(struct traffic *traffic, const char *fault)
{
    if (!traffic->fault)
        traffic->fault = fault;
}

static void fill(uint8_t *bytes, size_t size, uint64_t seed, uint64_t offset)
{
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)prng_mix(seed + offset + i);
}

static size_t make_datagram(const struct course *course, uint64_t number, uint8_t *bytes)
{
    uint64_t seed = prng_mix(course->seed + number);
    size_t size = number % LARGE_DATAGRAM_EVERY ? DATAGRAM_SIZE_MIN + seed % DATAGRAM_SIZE_SPREAD
                                                : LARGE_DATAGRAM_SIZE;
    bytes_store64(bytes, number);
    fill(bytes + NUMBER_SIZE, size - NUMBER_SIZE, seed, 0);
    return size;
}

static bool is_due(struct token_bucket *bucket, nanos now, nanos interval)
{
    return token_bucket_take(bucket, now, interval, CATCH_UP_MAX / interval);
}

static void send_stream(struct traffic *traffic, enum direction direction, nanos now)
{
    struct course *course = &traffic->courses[direction];
    struct traffic_counts *counts = &course->counts;
    int descriptor = traffic->tcp[direction];
    if (descriptor < 0 || course->shut)
        return;
    if (now >= traffic->send_until) {
        course->shut = shutdown(descriptor, SHUT_WR) == 0;
        return;
    }
    while (counts->bytes_sent - counts->bytes_received < BYTES_IN_FLIGHT_MAX &&
           is_due(&course->chunks, now, CHUNK_INTERVAL)) {
        uint8_t bytes[CHUNK_SIZE];
        fill(bytes, sizeof bytes, course->seed, counts->bytes_sent);
        ssize_t sent = send(descriptor, bytes, sizeof bytes, MSG_NOSIGNAL);
        if (sent < 0 && errno != EAGAIN)
            fail(traffic, "the TCP connection broke");
        if (sent < 0)
            return;
        counts->bytes_sent += (uint64_t)sent;
    }
}

static void receive_stream(struct traffic *traffic, enum direction direction, nanos now)
{
    struct course *course = &traffic->courses[direction];
    struct traffic_counts *counts = &course->counts;
    int descriptor = traffic->tcp[!direction];
    while (descriptor >= 0 && !course->ended) {
        uint8_t bytes[BUFFER_SIZE], expected[BUFFER_SIZE];
        ssize_t size = recv(descriptor, bytes, sizeof bytes, 0);
        if (size < 0 && errno != EAGAIN)
            fail(traffic, "the TCP connection broke");
        if (size < 0)
            return;
        fill(expected, (size_t)size, course->seed, counts->bytes_received);
        counts->bytes_received += (uint64_t)size;
        if (memcmp(bytes, expected, (size_t)size) || counts->bytes_received > counts->bytes_sent)
            fail(traffic, "a TCP stream was damaged");
        course->ended = size == 0;
        if (course->ended && (!course->shut || counts->bytes_received < counts->bytes_sent))
            fail(traffic, "a TCP stream was cut short");
        if (course->last_arrival && !course->ended)
            traffic->longest_pause = MAX(traffic->longest_pause, now - course->last_arrival);
        traffic->last_progress = course->last_arrival = now;
    }
}

static void send_datagrams(struct traffic *traffic, enum direction direction, nanos now)
{
    struct course *course = &traffic->courses[direction];
    const struct address *peer = &traffic->udp_peer[direction];
    while (address_port(peer) && now < traffic->send_until &&
           course->counts.datagrams_sent < DATAGRAMS_MAX &&
           is_due(&course->datagrams, now, DATAGRAM_INTERVAL)) {
        uint8_t bytes[LARGE_DATAGRAM_SIZE];
        size_t size = make_datagram(course, course->counts.datagrams_sent, bytes);
        if (sendto(traffic->udp[direction], bytes, size, 0, &peer->any, address_length(peer)) < 0)
            return;
        course->counts.datagrams_sent++;
    }
}

static const char *check_datagram(struct course *course, const uint8_t *bytes, size_t size)
{
    uint8_t expected[LARGE_DATAGRAM_SIZE];
    uint64_t number = size >= NUMBER_SIZE ? bytes_load64(bytes) : UINT64_MAX;
    if (number >= course->counts.datagrams_sent ||
        size != make_datagram(course, number, expected) || memcmp(bytes, expected, size))
        return "a UDP datagram was damaged";
    uint8_t bit = (uint8_t)(1U << number % 8);
    if (course->seen[number / 8] & bit)
        return "a UDP datagram arrived twice";
    course->seen[number / 8] |= bit;
    course->counts.datagrams_received++;
    return NULL;
}

static void receive_datagrams(struct traffic *traffic, enum direction direction)
{
    while (!traffic->fault) {
        uint8_t bytes[BUFFER_SIZE];
        struct address sender = {0};
        ssize_t size = recvfrom(traffic->udp[!direction], bytes, sizeof bytes, 0, &sender.any,
                                &(socklen_t){sizeof sender});
        if (size < 0)
            return;
        traffic->fault = check_datagram(&traffic->courses[direction], bytes, (size_t)size);
        traffic->udp_peer[!direction] = sender;
    }
}

static void send_at_once(int descriptor)
{
    setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
}

struct traffic *traffic_create(uint64_t seed)
{
    struct traffic *traffic = calloc(1, sizeof *traffic);
    if (!traffic) {
        log_message(LOG_ERROR, "out of memory");
        return NULL;
    }
    struct prng seeds = prng_seeded(seed);
    traffic->listener = loopback_open(SOCK_STREAM);
    traffic->tcp[DIRECTION_C2S] = loopback_open(SOCK_STREAM);
    traffic->tcp[DIRECTION_S2C] = -1;
    bool opened = traffic->tcp[DIRECTION_C2S] >= 0 && traffic->listener >= 0;
    for (int direction = 0; direction < 2; direction++) {
        traffic->courses[direction].seed = prng_next(&seeds);
        traffic->udp[direction] = loopback_open(SOCK_DGRAM);
        opened &= traffic->udp[direction] >= 0;
    }
    if (!opened) {
        traffic_destroy(traffic);
        return NULL;
    }
    send_at_once(traffic->tcp[DIRECTION_C2S]);
    send_at_once(traffic->listener); /* which what it accepts inherits */
    listen(traffic->listener, 1);
    return traffic;
}

void traffic_destroy(struct traffic *traffic)
{
    if (!traffic)
        return;
    loopback_close(traffic->listener);
    for (int direction = 0; direction < 2; direction++) {
        loopback_close(traffic->tcp[direction]);
        loopback_close(traffic->udp[direction]);
    }
    free(traffic);
}

struct service_ports traffic_targets(const struct traffic *traffic)
{
    return (struct service_ports){loopback_port(traffic->listener),
                                  loopback_port(traffic->udp[DIRECTION_S2C])};
}

bool traffic_start(struct traffic *traffic, struct service_ports entrance, nanos now,
                   nanos duration)
{
    traffic->udp_peer[DIRECTION_C2S] = loopback_address(entrance.udp);
    traffic->send_until = now + duration;
    traffic->last_progress = now;
    struct address address = loopback_address(entrance.tcp);
    if (connect(traffic->tcp[DIRECTION_C2S], &address.any, address_length(&address)) == 0 ||
        errno == EINPROGRESS)
        return true;
    log_message(LOG_ERROR, "cannot connect to the client proxy: %s", strerror(errno));
    return false;
}

void traffic_step(struct traffic *traffic, nanos now)
{
    if (traffic->tcp[DIRECTION_S2C] < 0)
        traffic->tcp[DIRECTION_S2C] =
            accept4(traffic->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        receive_stream(traffic, direction, now);
        receive_datagrams(traffic, direction);
        send_stream(traffic, direction, now);
        send_datagrams(traffic, direction, now);
    }
    if (!traffic_is_over(traffic)) {
        if (now > MAX(traffic->last_progress, traffic->send_until) + STALL_TIMEOUT)
            fail(traffic, "a TCP stream stalled");
    } else if (!traffic->courses[DIRECTION_S2C].counts.datagrams_received) {
        fail(traffic, "no UDP datagram came back");
    }
}

void traffic_stop(struct traffic *traffic, nanos now)
{
    traffic->send_until = MIN(traffic->send_until, now);
}

nanos traffic_take_pause(struct traffic *traffic)
{
    nanos pause = traffic->longest_pause;
    traffic->longest_pause = 0;
    return pause;
}

bool traffic_is_over(const struct traffic *traffic)
{
    return traffic->fault || (traffic->courses[0].ended && traffic->courses[1].ended);
}

const char *traffic_fault(const struct traffic *traffic)
{
    return traffic->fault;
}

struct traffic_counts traffic_counts(const struct traffic *traffic, enum direction direction)
{
    return traffic->courses[direction].counts;
}

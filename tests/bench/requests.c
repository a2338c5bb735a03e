/* Small requests at a steady rate, on one connection to each of a range of ports. They leave on
 * time whether or not earlier ones were answered, so that a stall counts against every request that
 * it holds up. The client prints the count, the median and the 99th percentile, in nanoseconds; a
 * request with no answer counts as lasting until the end. */
#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "common/address.h"
#include "common/clock.h"

enum { MESSAGE_SIZE = 64, EVENTS_MAX = 256, READ_SIZE = 64 * MESSAGE_SIZE };

enum argument { HOST = 1, FIRST_PORT, PORTS, RATE, SECONDS };

#define LAST_WAIT (2 * SECOND)
#define LISTENER (1ULL << 32) /* beside the descriptor */
#define TIMER UINT64_MAX

struct load {
    size_t ports, total, sent, answered;
    nanos start, gap; /* request n leaves at start + n * gap, on connection n % ports */
    struct connection {
        int descriptor;
        size_t received; /* bytes */
    } * connections;
    nanos *waits;
};

static int poller;

static _Noreturn void fail(const char *what)
{
    fprintf(stderr, "requests: %s: %s\n", what, strerror(errno));
    exit(1);
}

static void watch(int descriptor, uint64_t tag)
{
    struct epoll_event event = {.events = EPOLLIN, .data.u64 = tag};
    if (epoll_ctl(poller, EPOLL_CTL_ADD, descriptor, &event) != 0)
        fail("epoll");
}

static int open_socket(struct address address, size_t index, bool listens)
{
    int on = 1;
    int descriptor = socket(address.any.sa_family, SOCK_STREAM, 0);
    address.v4.sin_port = htons((uint16_t)(address_port(&address) + index));
    if (descriptor < 0 || setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0)
        fail("socket");
    if (listens ? bind(descriptor, &address.any, address_length(&address)) != 0 ||
                      listen(descriptor, SOMAXCONN) != 0
                : connect(descriptor, &address.any, address_length(&address)) != 0)
        fail(listens ? "listen" : "connect");
    return descriptor;
}

static void echo(int descriptor)
{
    char bytes[READ_SIZE];
    ssize_t size = recv(descriptor, bytes, sizeof bytes, 0);
    if (size <= 0 || send(descriptor, bytes, (size_t)size, MSG_NOSIGNAL) != size)
        close(descriptor);
}

static _Noreturn void serve(const struct address *address, size_t ports)
{
    for (size_t i = 0; i < ports; i++) {
        int listener = open_socket(*address, i, true);
        watch(listener, LISTENER | (uint32_t)listener);
    }
    fputs("ready\n", stderr);
    for (;;) {
        struct epoll_event ready[EVENTS_MAX];
        int count = epoll_wait(poller, ready, EVENTS_MAX, -1);
        for (int i = 0; i < count; i++) {
            int descriptor = (int)(uint32_t)ready[i].data.u64;
            if (ready[i].data.u64 & LISTENER) {
                descriptor = accept(descriptor, NULL, NULL);
                watch(descriptor, (uint32_t)descriptor);
            } else {
                echo(descriptor);
            }
        }
    }
}

static nanos due(const struct load *load, size_t request)
{
    return load->start + (nanos)request * load->gap;
}

static void send_due(struct load *load, int timer)
{
    static const char message[MESSAGE_SIZE];
    for (nanos now = clock_steady(); load->sent < load->total && due(load, load->sent) <= now;) {
        int descriptor = load->connections[load->sent++ % load->ports].descriptor;
        if (send(descriptor, message, sizeof message, MSG_NOSIGNAL) != MESSAGE_SIZE)
            fail("send");
    }
    nanos next = due(load, load->sent) + (load->sent < load->total ? 0 : LAST_WAIT);
    struct itimerspec setting = {.it_value = {next / SECOND, next % SECOND}};
    timerfd_settime(timer, TFD_TIMER_ABSTIME, &setting, NULL);
}

static void take_answers(struct load *load, size_t index)
{
    char bytes[READ_SIZE];
    struct connection *connection = &load->connections[index];
    ssize_t size = recv(connection->descriptor, bytes, sizeof bytes, 0);
    if (size <= 0)
        fail("a connection ended");
    size_t answer = connection->received / MESSAGE_SIZE;
    connection->received += (size_t)size;
    for (; answer < connection->received / MESSAGE_SIZE; answer++) {
        size_t request = answer * load->ports + index;
        load->waits[request] = clock_steady() - due(load, request);
        load->answered++;
    }
}

static int by_length(const void *first, const void *second)
{
    return (*(const nanos *)first > *(const nanos *)second) -
           (*(const nanos *)first < *(const nanos *)second);
}

static void ask(const struct address *address, size_t ports, size_t rate, size_t seconds)
{
    struct load load = {.ports = ports,
                        .total = ports * rate * seconds,
                        .gap = SECOND / (nanos)(ports * rate),
                        .connections = calloc(ports, sizeof *load.connections),
                        .waits = calloc(ports * rate * seconds, sizeof *load.waits)};
    if (!load.connections || !load.waits)
        fail("memory");
    for (size_t i = 0; i < ports; i++) {
        load.connections[i].descriptor = open_socket(*address, i, false);
        watch(load.connections[i].descriptor, i);
    }
    int timer = timerfd_create(CLOCK_MONOTONIC, 0);
    watch(timer, TIMER);
    load.start = clock_steady();
    nanos end = due(&load, load.total) + LAST_WAIT;
    send_due(&load, timer);
    while (load.answered < load.total && clock_steady() < end) {
        struct epoll_event ready[EVENTS_MAX];
        int count = epoll_wait(poller, ready, EVENTS_MAX, -1);
        for (int i = 0; i < count; i++) {
            if (ready[i].data.u64 == TIMER)
                send_due(&load, timer);
            else
                take_answers(&load, (size_t)ready[i].data.u64);
        }
    }
    for (size_t i = 0; i < load.total; i++)
        load.waits[i] = load.waits[i] ? load.waits[i] : end - due(&load, i);
    qsort(load.waits, load.total, sizeof *load.waits, by_length);
    printf("%zu %lld %lld\n", load.answered, (long long)load.waits[load.total / 2],
           (long long)load.waits[load.total * 99 / 100]);
    free(load.connections);
    free(load.waits);
}

static size_t number(const char *text)
{
    return MAX(strtoul(text, NULL, 10), 1);
}

int main(int argc, char **argv)
{
    struct address address;
    if (argc <= PORTS ||
        !address_from_text(&address, argv[HOST], (uint16_t)number(argv[FIRST_PORT]))) {
        fputs("usage: bench_requests ADDRESS FIRST_PORT PORTS [RATE SECONDS]; without those it "
              "serves\n",
              stderr);
        return 2;
    }
    poller = epoll_create1(0);
    if (argc <= SECONDS)
        serve(&address, number(argv[PORTS]));
    ask(&address, number(argv[PORTS]), number(argv[RATE]), number(argv[SECONDS]));
    return 0;
}

/* Short TCP connections, as fast as they go: each carries one request and its answer, and the
 * server closes it. The client keeps a few under way, and prints how many were answered and failed.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "common/address.h"
#include "common/clock.h"

enum { MESSAGE_SIZE = 64, AT_ONCE = 16, BACKLOG = 1024 };

enum argument { HOST = 1, PORT, SECONDS };

static const char message[MESSAGE_SIZE];
static int poller;

static _Noreturn void fail(const char *what)
{
    fprintf(stderr, "connections: %s: %s\n", what, strerror(errno));
    exit(1);
}

static void watch(int descriptor, int operation, uint32_t events)
{
    struct epoll_event event = {.events = events, .data.fd = descriptor};
    if (epoll_ctl(poller, operation, descriptor, &event) != 0)
        fail("epoll");
}

/* So small a message arrives in one piece. */
static bool receive_message(int descriptor)
{
    char received[MESSAGE_SIZE];
    return recv(descriptor, received, sizeof received, 0) == MESSAGE_SIZE;
}

static _Noreturn void serve(const struct address *address)
{
    int listener = socket(address->any.sa_family, SOCK_STREAM, 0);
    if (listener < 0 || bind(listener, &address->any, address_length(address)) != 0 ||
        listen(listener, BACKLOG) != 0)
        fail("listen");
    watch(listener, EPOLL_CTL_ADD, EPOLLIN);
    for (;;) {
        struct epoll_event ready[AT_ONCE];
        int count = epoll_wait(poller, ready, AT_ONCE, -1);
        for (int i = 0; i < count; i++) {
            int descriptor = ready[i].data.fd;
            if (descriptor == listener) {
                watch(accept(listener, NULL, NULL), EPOLL_CTL_ADD, EPOLLIN);
                continue;
            }
            if (receive_message(descriptor))
                send(descriptor, message, sizeof message, MSG_NOSIGNAL);
            close(descriptor);
        }
    }
}

static void dial(const struct address *address)
{
    int descriptor = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK, 0);
    if (descriptor < 0 ||
        (connect(descriptor, &address->any, address_length(address)) != 0 && errno != EINPROGRESS))
        fail("connect");
    watch(descriptor, EPOLL_CTL_ADD, EPOLLOUT);
}

/* An answer is left unread until the close follows it, so that a connection counts only when it has
 * ended, and a tunnel cannot put that work off. */
static void ask(const struct address *address, nanos end)
{
    unsigned long counts[2] = {0};
    for (int i = 0; i < AT_ONCE; i++)
        dial(address);
    while (clock_steady() < end) {
        struct epoll_event ready[AT_ONCE];
        int count = epoll_wait(poller, ready, AT_ONCE, 10);
        for (int i = 0; i < count; i++) {
            int descriptor = ready[i].data.fd;
            if (ready[i].events == EPOLLOUT &&
                send(descriptor, message, sizeof message, MSG_NOSIGNAL) == MESSAGE_SIZE) {
                watch(descriptor, EPOLL_CTL_MOD, EPOLLRDHUP);
                continue;
            }
            counts[receive_message(descriptor)]++;
            close(descriptor);
            dial(address);
        }
    }
    printf("%lu %lu\n", counts[true], counts[false]);
}

int main(int argc, char **argv)
{
    struct address address;
    if (argc <= PORT ||
        !address_from_text(&address, argv[HOST], (uint16_t)strtoul(argv[PORT], NULL, 10))) {
        fputs("usage: bench_connections ADDRESS PORT [SECONDS]; without SECONDS it serves\n",
              stderr);
        return 2;
    }
    poller = epoll_create1(0);
    if (argc <= SECONDS)
        serve(&address);
    ask(&address, clock_steady() + strtol(argv[SECONDS], NULL, 10) * SECOND);
    return 0;
}

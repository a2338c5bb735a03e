/* Joins two new TUN devices through the path model, for kernels without netem. */
#include <errno.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/demo/network.h"

/* A busy line wakes this often instead of once a packet, and so leaves the cores to what is being
 * measured. It is the most that is added to a packet's delay at each of entering and leaving. */
#define TICK (100 * MICROSECOND)

enum { READ_BATCH = 256 };

enum argument { NEAR = 1, FAR, MBITS, DELAY_MS, QUEUE_MS, LOSS, SEED, ARGUMENT_COUNT };

static _Noreturn void fail(const char *what)
{
    fprintf(stderr, "delay line: %s: %s\n", what, strerror(errno));
    exit(1);
}

static double number(const char *text)
{
    char *end;
    double value = strtod(text, &end);
    if (end == text || *end || !(value >= 0 && value <= 1e9)) {
        errno = EINVAL;
        fail(text);
    }
    return value;
}

static int open_device(const char *name)
{
    struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI};
    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", name);
    int device = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (device < 0 || ioctl(device, TUNSETIFF, &request) < 0)
        fail(name);
    return device;
}

/* The devices are indexed by the direction of what is read from them. */
static void deliver(void *context, nanos time, const struct network_packet *packet)
{
    (void)time;
    const struct pollfd *devices = context;
    /* EIO: the device is not up yet. */
    if (write(devices[!packet->direction].fd, packet->bytes, packet->size) < 0 && errno != EIO)
        fail("write");
}

static void take_packets(struct network *path, int device, enum direction direction)
{
    static uint8_t bytes[UINT16_MAX];
    nanos now = clock_steady();
    for (int count = 0; count < READ_BATCH; count++) {
        ssize_t size = read(device, bytes, sizeof bytes);
        if (size < 0 && errno == EAGAIN)
            return;
        if (size < 0)
            fail("read");
        struct network_packet packet = {
            .direction = direction, .bytes = bytes, .size = (size_t)size};
        network_send(path, now, &packet);
    }
}

static void wait_for_work(const struct network *path, struct pollfd devices[2])
{
    nanos wait = network_deadline(path) - clock_steady();
    if (wait < TICK)
        nanosleep(&(struct timespec){.tv_nsec = TICK}, NULL);
    else
        ppoll(devices, 2, &(struct timespec){.tv_nsec = MIN(wait, SECOND - 1)}, NULL);
}

int main(int argc, char **argv)
{
    if (argc != ARGUMENT_COUNT) {
        fputs("usage: bench_delay_line TUN TUN MBIT/S ONE-WAY-MS QUEUE-MS LOSS SEED\n", stderr);
        return 2;
    }
    struct leg_settings leg = {.rate = (uint64_t)(number(argv[MBITS]) * 1e6),
                               .delay = (nanos)(number(argv[DELAY_MS]) * MILLISECOND),
                               .queue = (nanos)(number(argv[QUEUE_MS]) * MILLISECOND),
                               .loss = number(argv[LOSS])};
    struct pollfd devices[2] = {{.fd = open_device(argv[NEAR]), .events = POLLIN},
                                {.fd = open_device(argv[FAR]), .events = POLLIN}};
    struct network_callbacks callbacks = {.context = devices, .deliver = deliver};
    struct network *path = network_create(1, (uint64_t)number(argv[SEED]), &callbacks);
    if (!path)
        fail("path");
    network_set(path, 0, DIRECTION_BOTH, &leg);
    prctl(PR_SET_TIMERSLACK, 1UL);
    fputs("ready\n", stderr);
    for (;;) {
        take_packets(path, devices[DIRECTION_C2S].fd, DIRECTION_C2S);
        take_packets(path, devices[DIRECTION_S2C].fd, DIRECTION_S2C);
        network_advance(path, clock_steady());
        wait_for_work(path, devices);
    }
}

/* A real socket on loopback sends to itself, through a sendmmsg that can fail as devices do. */
#include "tests/unit/testing.h"

#include <errno.h>
#include <linux/filter.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/sockets.h"
#include "proxy/io/udp_socket.h"

enum { PACKET_SIZE = 1000, PACKET_COUNT = 100, DSCP_46_ECT0 = 46 << 2 | ECN_ECT0 };

static struct {
    int merged_error; /* for a message that holds several packets */
    int error, error_count;
    size_t messages;
} device;

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved */
int sendmmsg(int descriptor, struct mmsghdr *messages, unsigned count, int flags)
{
    (void)count;
    if (device.error_count > 0) {
        device.error_count--;
        errno = device.error;
        return -1;
    }
    if (device.merged_error && messages->msg_hdr.msg_iov->iov_len > PACKET_SIZE) {
        errno = device.merged_error;
        return -1;
    }
    long sent = syscall(SYS_sendmmsg, descriptor, messages, 1, flags);
    device.messages += sent > 0;
    return (int)sent;
}

static struct {
    struct loop loop;
    struct udp_buffers buffers;
    struct udp_socket udp;
    struct route route;
    size_t received, refused, drained, overflowed;
} rig;

static void on_receive(void *context, const struct arrival *arrival)
{
    (void)context;
    assert_int_equal(arrival->size, PACKET_SIZE);
    assert_int_equal(arrival->bytes[PACKET_SIZE - 1], rig.refused + rig.received++);
    assert_int_equal(arrival->ecn, ECN_ECT0);
    assert_true(address_equal(&arrival->route->remote, &rig.route.remote));
}

static void on_refused(void *context, void *owner, size_t packets, int error)
{
    (void)context;
    assert_ptr_equal(owner, &rig);
    assert_int_equal(error, device.error);
    rig.refused += packets;
}

static void on_drained(void *context)
{
    (void)context;
    rig.drained++;
}

static void on_overflowed(void *context, uint32_t packets)
{
    (void)context;
    rig.overflowed += packets;
}

static int set_up(void **state)
{
    (void)state;
    static const struct udp_handlers handlers = {.receive = on_receive,
                                                 .refused = on_refused,
                                                 .drained = on_drained,
                                                 .overflowed = on_overflowed};
    memset(&device, 0, sizeof device);
    memset(&rig, 0, sizeof rig);
    struct address address;
    assert_true(loop_init(&rig.loop) && address_from_text(&address, "127.0.0.1", 0));
    int descriptor = socket_open(AF_INET, SOCK_DGRAM);
    assert_int_equal(bind(descriptor, &address.any, address_length(&address)), 0);
    rig.route.remote = socket_local_address(descriptor);
    rig.udp =
        (struct udp_socket){.use = UDP_TUNNEL, .buffers = &rig.buffers, .handlers = &handlers};
    assert_true(udp_socket_start(&rig.udp, &rig.loop, descriptor));
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    udp_socket_close(&rig.udp);
    loop_stop(&rig.loop);
    uv_run(&rig.loop.uv, UV_RUN_DEFAULT);
    udp_buffers_clear(&rig.buffers);
    return uv_loop_close(&rig.loop.uv);
}

/* Sends every packet, waiting whenever the socket is full, until each is accounted for. */
static void exchange(void)
{
    struct udp_parcel parcel = {
        .size = PACKET_SIZE, .route = &rig.route, .traffic_class = DSCP_46_ECT0, .owner = &rig};
    uint8_t packet[PACKET_SIZE] = {0};
    uint8_t *number = &packet[PACKET_SIZE - 1];
    nanos deadline = clock_steady() + 30 * SECOND;
    while (rig.received + rig.refused < PACKET_COUNT) {
        assert_true(clock_steady() < deadline);
        while (*number < PACKET_COUNT && udp_queue(&rig.udp, packet, &parcel))
            ++*number;
        udp_flush(&rig.buffers);
        loop_turn(&rig.loop, false);
    }
}

static void packets_leave_merged(void **state)
{
    (void)state;
    exchange();
    assert_int_equal(device.messages, 2);
    assert_int_equal(rig.refused, 0);
}

static void check_sent_singly(void)
{
    exchange();
    assert_int_equal(device.messages, PACKET_COUNT);
    assert_int_equal(rig.refused, 0);
}

static void eio_sends_the_same_packets_singly(void **state)
{
    (void)state;
    device.merged_error = EIO;
    check_sent_singly();
}

/* The kernel itself refuses to segment for a socket without checksums. */
static void einval_sends_the_same_packets_singly(void **state)
{
    (void)state;
    assert_true(socket_set(rig.udp.watch->descriptor, SOL_SOCKET, SO_NO_CHECK, 1));
    check_sent_singly();
}

static void a_full_socket_keeps_its_batch(void **state)
{
    (void)state;
    device.error = EAGAIN;
    device.error_count = 3;
    exchange();
    assert_int_equal(rig.drained, 1);
    assert_int_equal(rig.refused, 0);
}

static void an_earlier_icmp_error_costs_no_packet(void **state)
{
    (void)state;
    device.error = ECONNREFUSED;
    device.error_count = 1;
    exchange();
    assert_int_equal(rig.refused, 0);
}

/* Such as "fragmentation needed" for some other flow, of which the next comes before the retry. */
static void a_run_of_icmp_errors_costs_no_packet_and_no_merging(void **state)
{
    (void)state;
    device.error = EMSGSIZE;
    device.error_count = 10;
    exchange();
    assert_int_equal(rig.refused, 0);
    assert_int_equal(device.messages, 2);
}

static void a_lasting_error_is_the_packets_own(void **state)
{
    (void)state;
    device.error = ENETUNREACH;
    device.error_count = INT32_MAX;
    exchange();
    assert_int_equal(rig.refused, PACKET_COUNT);
}

static void count_arrival(void *context, const struct arrival *arrival)
{
    (void)context;
    assert_int_equal(arrival->overflows, rig.overflowed);
    rig.received++;
}

/* Sends them singly and reads none meanwhile. Then reads all. */
static void send_burst(size_t count, size_t size)
{
    static const struct udp_handlers handlers = {.receive = count_arrival,
                                                 .overflowed = on_overflowed};
    static const uint8_t packet[PACKET_SIZE];
    rig.udp.handlers = &handlers;
    const struct address *own = &rig.route.remote;
    for (size_t i = 0; i < count; i++)
        sendto(rig.udp.watch->descriptor, packet, size, 0, &own->any, address_length(own));
    for (size_t before = SIZE_MAX; before != rig.received;) {
        before = rig.received;
        loop_turn(&rig.loop, false);
    }
}

static void require_drop_counts(void)
{
    if (socket_set(rig.udp.watch->descriptor, SOL_SOCKET, SO_RXQ_OVFL, 1))
        return;
    print_message("skipped: needs SO_RXQ_OVFL, which an emulator may lack\n");
    skip();
}

static void drops_of_a_full_socket_are_overflows(void **state)
{
    (void)state;
    require_drop_counts();
    enum { BURST = 2000, CAPACITY = 200000 };
    assert_true(socket_set(rig.udp.watch->descriptor, SOL_SOCKET, SO_RCVBUF, CAPACITY / 2));
    rig.udp.capacity = CAPACITY;
    send_burst(BURST, PACKET_SIZE);
    send_burst(BURST, 50);
    send_burst(1, PACKET_SIZE);
    assert_true(rig.overflowed > 0);
    assert_int_equal(rig.received + rig.overflowed, 2 * BURST + 1);
}

/* The kernel counts what a filter rejects as it does a bad checksum. */
static void other_drops_are_no_overflows(void **state)
{
    (void)state;
    require_drop_counts();
    struct sock_filter only_large[] = {BPF_STMT(BPF_LD | BPF_W | BPF_LEN, 0),
                                       BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, PACKET_SIZE, 0, 1),
                                       BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
                                       BPF_STMT(BPF_RET | BPF_K, 0)};
    struct sock_fprog filter = {COUNT_OF(only_large), only_large};
    assert_int_equal(
        setsockopt(rig.udp.watch->descriptor, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter),
        0);
    send_burst(5, PACKET_SIZE / 2);
    send_burst(40, PACKET_SIZE);
    assert_int_equal(rig.udp.drops, 5);
    assert_int_equal(rig.overflowed, 0);
}

static void refused_packets_are_reported_to_their_owner(void **state)
{
    (void)state;
    device.error = ENOBUFS;
    device.error_count = 1;
    exchange();
    assert_int_equal(rig.refused, 64);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(packets_leave_merged),
        TEST(eio_sends_the_same_packets_singly),
        TEST(einval_sends_the_same_packets_singly),
        TEST(a_full_socket_keeps_its_batch),
        TEST(an_earlier_icmp_error_costs_no_packet),
        TEST(a_run_of_icmp_errors_costs_no_packet_and_no_merging),
        TEST(a_lasting_error_is_the_packets_own),
        TEST(drops_of_a_full_socket_are_overflows),
        TEST(other_drops_are_no_overflows),
        TEST(refused_packets_are_reported_to_their_owner),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The demo's traffic must notice each way in which a tunnel could harm it. A forwarder stands where
 * the tunnel would, and does the harm. Time is virtual; the sockets are real. */
#include "tests/unit/testing.h"

#include <poll.h>

#include "proxy/demo/loopback.h"
#include "proxy/demo/traffic.h"

enum harm { NONE, FLIP_BYTE, CUT_STREAM, HOLD_STREAM, FLIP_DATAGRAM, SHORTEN, REPEAT, LOSE_ALL };

enum { STEPS_MAX = 100000, PATIENCE_MS = 10000, SENDING_TICKS = 20 };

struct forwarder {
    enum harm harm;
    int tcp[2], udp[2]; /* by the direction that is read there */
    struct address receivers[2];
};

static void forward_stream(struct forwarder *forwarder, int direction)
{
    uint8_t bytes[8192];
    int out = forwarder->tcp[!direction];
    ssize_t size = recv(forwarder->tcp[direction], bytes, sizeof bytes, MSG_DONTWAIT);
    if (size < 0 || forwarder->harm == HOLD_STREAM)
        return;
    if (size == 0 || forwarder->harm == CUT_STREAM) {
        shutdown(out, SHUT_WR);
        return;
    }
    bytes[size - 1] ^= forwarder->harm == FLIP_BYTE && direction == DIRECTION_S2C;
    assert_int_equal(send(out, bytes, (size_t)size, 0), size);
}

static void forward_datagrams(struct forwarder *forwarder, int direction)
{
    uint8_t bytes[8192];
    struct address *sender = &forwarder->receivers[!direction];
    const struct address *to = &forwarder->receivers[direction];
    for (ssize_t size; (size = recvfrom(forwarder->udp[direction], bytes, sizeof bytes, 0,
                                        &sender->any, &(socklen_t){sizeof *sender})) > 0;) {
        bytes[size - 1] ^= forwarder->harm == FLIP_DATAGRAM;
        size -= forwarder->harm == SHORTEN;
        int copies = forwarder->harm == REPEAT ? 2 : forwarder->harm != LOSE_ALL;
        while (copies-- > 0)
            sendto(forwarder->udp[!direction], bytes, (size_t)size, 0, &to->any,
                   address_length(to));
    }
}

static struct forwarder insert_forwarder(struct traffic *traffic, enum harm harm)
{
    struct service_ports targets = traffic_targets(traffic);
    struct forwarder forwarder = {.harm = harm,
                                  .udp = {loopback_open(SOCK_DGRAM), loopback_open(SOCK_DGRAM)},
                                  .receivers = {loopback_address(targets.udp)}};
    int listener = loopback_open(SOCK_STREAM);
    assert_int_equal(listen(listener, 1), 0);
    struct service_ports entrance = {loopback_port(listener), loopback_port(forwarder.udp[0])};
    assert_true(traffic_start(traffic, entrance, SECOND, SENDING_TICKS * TRAFFIC_TICK));
    assert_int_equal(poll(&(struct pollfd){.fd = listener, .events = POLLIN}, 1, PATIENCE_MS), 1);
    forwarder.tcp[DIRECTION_C2S] = accept(listener, NULL, NULL);
    loopback_close(listener);
    struct address target = loopback_address(targets.tcp);
    forwarder.tcp[DIRECTION_S2C] = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(connect(forwarder.tcp[1], &target.any, address_length(&target)), 0);
    return forwarder;
}

static const char *fault_after(enum harm harm)
{
    struct traffic *traffic = traffic_create(1);
    assert_non_null(traffic);
    struct forwarder forwarder = insert_forwarder(traffic, harm);
    for (int step = 0; !traffic_is_over(traffic); step++) {
        assert_true(step < STEPS_MAX);
        traffic_step(traffic, SECOND + step * TRAFFIC_TICK);
        for (int direction = 0; direction < 2; direction++) {
            forward_stream(&forwarder, direction);
            forward_datagrams(&forwarder, direction);
        }
        if (step > SENDING_TICKS && harm != HOLD_STREAM)
            poll(NULL, 0, 1); /* so that only a real stall can time out */
    }
    const char *fault = traffic_fault(traffic);
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        struct traffic_counts counts = traffic_counts(traffic, direction);
        assert_true(fault || (counts.bytes_received > 0 && counts.datagrams_received > 0));
        loopback_close(forwarder.tcp[direction]);
        loopback_close(forwarder.udp[direction]);
    }
    traffic_destroy(traffic);
    return fault ? fault : "none";
}

static void faithful_forwarding_is_no_fault(void **state)
{
    (void)state;
    assert_string_equal(fault_after(NONE), "none");
}

static void harm_to_a_stream_is_noticed(void **state)
{
    (void)state;
    assert_string_equal(fault_after(FLIP_BYTE), "a TCP stream was damaged");
    assert_string_equal(fault_after(CUT_STREAM), "a TCP stream was cut short");
    assert_string_equal(fault_after(HOLD_STREAM), "a TCP stream stalled");
}

static void harm_to_datagrams_is_noticed(void **state)
{
    (void)state;
    assert_string_equal(fault_after(FLIP_DATAGRAM), "a UDP datagram was damaged");
    assert_string_equal(fault_after(SHORTEN), "a UDP datagram was damaged");
    assert_string_equal(fault_after(REPEAT), "a UDP datagram arrived twice");
    assert_string_equal(fault_after(LOSE_ALL), "no UDP datagram came back");
}

static void overflows_of_a_socket_are_counted(void **state)
{
    (void)state;
    int descriptor = loopback_open(SOCK_DGRAM);
    setsockopt(descriptor, SOL_SOCKET, SO_RCVBUF, &(int){1}, sizeof(int));
    struct address self = loopback_address(loopback_port(descriptor));
    uint8_t bytes[1000] = {0};
    uint64_t missing = 50;
    for (uint64_t count = 0; count < missing; count++)
        sendto(descriptor, bytes, sizeof bytes, 0, &self.any, address_length(&self));
    while (poll(&(struct pollfd){.fd = descriptor, .events = POLLIN}, 1, 100) == 1)
        missing -= recv(descriptor, bytes, sizeof bytes, 0) > 0;
    assert_true(missing > 0);
    assert_int_equal(loopback_udp_drops(address_port(&self)), missing);
    loopback_close(descriptor);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(faithful_forwarding_is_no_fault),
        cmocka_unit_test(harm_to_a_stream_is_noticed),
        cmocka_unit_test(harm_to_datagrams_is_noticed),
        cmocka_unit_test(overflows_of_a_socket_are_counted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

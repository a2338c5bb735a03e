#include "tests/unit/testing.h"

#include "observer-lite/incidents/detector.h"

/* Ten seconds of buckets, each with so many packets, of which every other has `flags`. */
static struct loss_interval episode_of(struct bucket_packets packets, unsigned odd_flags,
                                       bool sender)
{
    struct loss_interval episode = {0};
    unsigned flags = packets.flags;
    for (nanos i = 0; i < 40; i++) {
        packets.flags = flags | (i % 2 ? odd_flags : 0);
        struct loss_interval part = loss_interval_of(&packets, SECOND + i * BUCKET_LENGTH, sender);
        loss_interval_extend(&episode, &part);
    }
    return episode;
}

static enum cause cause_of(struct bucket_packets packets, unsigned odd_flags)
{
    struct loss_interval episode = episode_of(packets, odd_flags, true);
    return cause_of_loss(&episode);
}

static const struct bucket_packets random_loss = {
    .sent = 100, .lost = 4, .bursts = 4, .large_sent = 50, .large_lost = 2};

static void only_a_sender_names_the_network(void **state)
{
    (void)state;
    assert_int_equal(cause_of(random_loss, 0), CAUSE_PATH);
    struct loss_interval seen = episode_of(random_loss, 0, false);
    assert_int_equal(cause_of_loss(&seen), CAUSE_UNKNOWN);
}

static void the_network_is_named_only_on_evidence(void **state)
{
    (void)state;
    assert_int_equal(cause_of(random_loss, BUCKET_MAY_OVERLOAD), CAUSE_PATH);
    struct bucket_packets packets = random_loss;
    packets.flags = BUCKET_FILLED;
    assert_int_equal(cause_of(packets, 0), CAUSE_PATH);
    packets.flags = BUCKET_MAY_OVERLOAD;
    assert_int_equal(cause_of(packets, 0), CAUSE_UNKNOWN);
    packets.flags = BUCKET_HOST_STALLED;
    assert_int_equal(cause_of(packets, 0), CAUSE_UNKNOWN);
    packets.flags = BUCKET_OVERLOADED;
    assert_int_equal(cause_of(packets, 0), CAUSE_OWN_LOAD);
    packets.bursts = 1;
    assert_int_equal(cause_of(packets, 0), CAUSE_UNKNOWN);

    struct loss_interval dropped = episode_of(random_loss, 0, false);
    dropped.host_lost = dropped.all.lost;
    assert_int_equal(cause_of_loss(&dropped), CAUSE_HOST);
}

static void size_is_named_once_small_packets_have_been_spared(void **state)
{
    (void)state;
    struct bucket_packets packets = random_loss;
    packets.large_lost = packets.lost;
    assert_int_equal(cause_of(packets, 0), CAUSE_PACKET_SIZE);
    packets.large_sent = packets.sent;
    struct loss_interval all_large = episode_of(packets, 0, true);
    assert_int_equal(cause_of_loss(&all_large), CAUSE_UNKNOWN);
    assert_true(cause_needs_small_packets(&all_large));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_a_sender_names_the_network),
        cmocka_unit_test(the_network_is_named_only_on_evidence),
        cmocka_unit_test(size_is_named_once_small_packets_have_been_spared),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

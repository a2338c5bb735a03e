/* The R bit: its sender and its estimator. */
#include "common/prng.h"
#include "observer-lite/signals/reflection.h"
#include "tests/unit/signals/senders.h"

/* The loss that R shows over the true one, when one in `spacing` bursts is lost at random. */
static double r_over_truth(unsigned incoming, unsigned outgoing, uint64_t burst, uint64_t spacing)
{
    struct marking *end = sender_create(true, MARK_Q | MARK_R, 0);
    uint64_t received = 0;
    uint64_t lost = 0;
    uint64_t sent = 0;
    uint64_t edges = 0;
    uint64_t first_edge = 0;
    uint64_t last_edge = 0;
    uint16_t last = 0;
    while (MIN(received, sent) < 1000000) {
        for (unsigned i = 0; i < incoming; i++, received++) {
            if (prng_mix(received / burst + 1) % spacing)
                marking_on_receive(end, START, received, 0, true);
            else
                lost++;
        }
        for (unsigned i = 0; i < outgoing; i++, sent++) {
            uint16_t mark = marking_on_send(end, sender_time(START), sent, false) & MARK_R;
            if (mark == last)
                continue;
            assert_true(!edges || sent - last_edge <= 64);
            first_edge = edges++ ? first_edge : sent;
            last_edge = sent;
            last = mark;
        }
    }
    marking_destroy(end);
    double shown = 1 - (double)(last_edge - first_edge) / (double)(edges - 1) / 64;
    return shown * (double)received / (double)lost;
}

static void r_blocks_mirror_the_loss_at_any_rates(void **state)
{
    (void)state;
    static const unsigned rates[][2] = {{1, 1}, {10, 1}, {1, 10}, {3, 2}};
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        /* Less than half a packet in a block, which rounding alone would hide. */
        assert_float_equal(r_over_truth(rates[i][0], rates[i][1], 1, 500), 1, 0.02);
        assert_float_equal(r_over_truth(rates[i][0], rates[i][1], 50, 20), 1, 0.02);
        assert_float_equal(r_over_truth(rates[i][0], rates[i][1], 300, 20), 1, 0.02);
    }
}

static void r_blocks_forgive_late_packets(void **state)
{
    (void)state;
    struct marking *end = sender_create(true, MARK_Q | MARK_R, 0);
    uint64_t number = 0;
    for (uint64_t i = 0; i < 64 * 3; i++) {
        if (i != 10)
            marking_on_receive(end, START, i, 0, true);
    }
    marking_on_receive(end, START, 10, 0, false);
    assert_int_equal(sender_count(end, &number, 64, MARK_R), 64);
    assert_int_equal(sender_count(end, &number, 64, MARK_R), 0);
    marking_destroy(end);
}

static void q_is_taken_out_of_r(void **state)
{
    (void)state;
    /* 10% is lost the other way, and then 20% before the observer. */
    struct ratio r = {1 - 0.9 * 0.8, 6400, 1, 0};
    struct ratio q = {0.2, 6400, 1, 0};
    struct ratio rest = reflection_beyond_q(r, q, 640);
    assert_float_equal(rest.value, 0.1, 1e-6);
    assert_int_equal(rest.packets, 640);
    assert_true(reflection_beyond_other_q(r, q, 640).noise > rest.noise);
    assert_int_equal(reflection_beyond_q(r, (struct ratio){0}, 640).packets, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(r_blocks_mirror_the_loss_at_any_rates),
        cmocka_unit_test(r_blocks_forgive_late_packets),
        cmocka_unit_test(q_is_taken_out_of_r),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

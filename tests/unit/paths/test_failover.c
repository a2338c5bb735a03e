#include "proxy/paths/steering/failover.h"
#include "tests/unit/paths/made_up_paths.h"
#include "tests/unit/testing.h"

struct check {
    struct path_set paths;
    struct failover failover;
    nanos now;
    unsigned pings[MADE_UP_PATHS];
};

/* Steps on time. Returns the paths to move to, as soon as there are any. */
static uint64_t run_for(struct check *check, nanos duration)
{
    for (nanos end = check->now + duration;;) {
        struct failover_step step = failover_step(&check->failover, &check->paths, check->now);
        for (unsigned slot = 0; slot < MADE_UP_PATHS; slot++)
            check->pings[slot] += (unsigned)(step.ping >> slot & 1);
        if (step.move_to || check->now == end)
            return step.move_to;
        check->now = MIN(step.due, end);
    }
}

static void answer(struct check *check, unsigned slot, nanos held)
{
    struct path_status *path = &check->paths.by_slot[slot]->status;
    path->acked_sent = check->now - MADE_UP_RTT - held;
    failover_on_answer(&check->failover, path, held, check->now);
}

/* It has run for one round trip. */
static struct check begin(void)
{
    struct check check = {.paths = made_up_paths(), .now = MADE_UP_START};
    failover_init(&check.failover, 0);
    failover_check(&check.failover, &check.paths, check.now);
    assert_int_equal(run_for(&check, MADE_UP_RTT), 0);
    return check;
}

static void the_traffic_goes_to_those_that_answer(void **state)
{
    (void)state;
    struct check check = begin();
    assert_true(check.pings[0] > 1 && check.pings[2] == 1);
    answer(&check, 2, 0);
    assert_int_equal(run_for(&check, MADE_UP_RTT), 1 << 2);
}

static void it_stays_if_none_answers_or_its_own_does(void **state)
{
    (void)state;
    struct check check = begin();
    assert_int_equal(run_for(&check, 10 * SECOND), 0);
    answer(&check, 2, 0);
    answer(&check, 0, 0);
    assert_int_equal(run_for(&check, 10 * SECOND), 0);
}

static void a_peer_that_was_stalled_is_asked_again(void **state)
{
    (void)state;
    struct check check = begin();
    run_for(&check, 100 * MILLISECOND);
    answer(&check, 2, 100 * MILLISECOND);
    assert_int_equal(run_for(&check, MADE_UP_RTT), 0);
    assert_int_equal(check.pings[2], 2);
    answer(&check, 2, 0);
    assert_int_equal(run_for(&check, MADE_UP_RTT), 0); /* the active path has a new chance */
    assert_int_equal(run_for(&check, 2 * MADE_UP_RTT), 1 << 2);
}

/* As when the peer's full socket has dropped every ping. */
static void after_a_silence_of_all_the_active_path_is_asked_again(void **state)
{
    (void)state;
    struct check check = begin();
    assert_int_equal(run_for(&check, SECOND), 0);
    unsigned pings = check.pings[0];
    answer(&check, 2, 0);
    assert_int_equal(run_for(&check, MADE_UP_RTT), 0);
    assert_true(check.pings[0] > pings);
    assert_int_equal(run_for(&check, 2 * MADE_UP_RTT), 1 << 2);
}

static void an_end_that_was_stalled_reads_before_it_decides(void **state)
{
    (void)state;
    struct check check = begin();
    answer(&check, 2, 0);
    check.now += 100 * MILLISECOND;
    assert_int_equal(run_for(&check, MILLISECOND), 0);
    answer(&check, 0, 0);
    assert_int_equal(run_for(&check, SECOND), 0);
}

static void a_path_that_was_only_late_lengthens_the_next_wait(void **state)
{
    (void)state;
    struct check check = begin();
    answer(&check, 2, 0);
    assert_int_equal(run_for(&check, MADE_UP_RTT), 1 << 2);
    failover_on_move(&check.failover, false, check.now);
    answer(&check, 0, 0);
    failover_check(&check.failover, &check.paths, check.now);
    run_for(&check, MADE_UP_RTT);
    answer(&check, 2, 0);
    assert_int_equal(run_for(&check, MADE_UP_RTT), 0);
    assert_int_equal(run_for(&check, SECOND), 1 << 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_traffic_goes_to_those_that_answer),
        cmocka_unit_test(it_stays_if_none_answers_or_its_own_does),
        cmocka_unit_test(a_peer_that_was_stalled_is_asked_again),
        cmocka_unit_test(after_a_silence_of_all_the_active_path_is_asked_again),
        cmocka_unit_test(an_end_that_was_stalled_reads_before_it_decides),
        cmocka_unit_test(a_path_that_was_only_late_lengthens_the_next_wait),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

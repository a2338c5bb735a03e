/* The score, its damping, and the choice that follows from them. */
#include "proxy/paths/steering/choice.h"
#include "tests/unit/paths/made_up_paths.h"
#include "tests/unit/testing.h"

#define NOW (MADE_UP_START + 30 * SECOND)

static const struct made_up_traffic idle = {.rate = 20};
static const struct damping calm;

/* Each path is idle until `change`. Then the one in use and the next go on as given. */
static struct path_set history(nanos change, struct made_up_traffic in_use,
                               struct made_up_traffic other)
{
    struct path_set paths = made_up_paths();
    const struct made_up_traffic after[MADE_UP_PATHS] = {in_use, other, idle, idle};
    for (unsigned slot = 0; slot < MADE_UP_PATHS; slot++) {
        made_up_run(paths.by_slot[slot], MADE_UP_START, NOW - change, idle);
        made_up_run(paths.by_slot[slot], NOW - change, NOW, after[slot]);
    }
    return paths;
}

static enum choice_action action_after(nanos change, struct made_up_traffic in_use,
                                       struct made_up_traffic other, const struct damping *damping)
{
    struct path_set paths = history(change, in_use, other);
    struct choice choice = choice_make(&paths, damping, 1, NOW);
    assert_true(choice.action != CHOICE_MOVE || choice.slot == 1);
    return choice.action;
}

static struct damping after_many_moves(void)
{
    struct damping damping = {0};
    for (unsigned move = 0; move < 100; move++)
        damping_on_move(&damping, move % MADE_UP_PATHS, true, NOW);
    return damping;
}

static void equal_paths_cause_nothing(void **state)
{
    (void)state;
    assert_int_equal(action_after(0, idle, idle, &calm), CHOICE_STAY);
}

static void loss_moves_the_traffic_only_to_a_path_that_was_probed_enough(void **state)
{
    (void)state;
    struct made_up_traffic lossy = {.rate = 1000, .loss = 0.02};
    struct made_up_traffic probed = {.rate = 1000};
    assert_int_equal(action_after(2 * SECOND, lossy, idle, &calm), CHOICE_PROBE);
    assert_int_equal(action_after(2 * SECOND, lossy, probed, &calm), CHOICE_MOVE);
    assert_int_not_equal(action_after(2 * SECOND, lossy, lossy, &calm), CHOICE_MOVE);
}

static void one_burst_moves_nothing(void **state)
{
    (void)state;
    struct made_up_traffic burst = {.rate = 1000, .loss = 0.9};
    struct made_up_traffic probed = {.rate = 4000};
    assert_int_equal(action_after(SECOND / 2, burst, probed, &calm), CHOICE_PROBE);
}

static void what_a_host_or_our_load_lost_is_not_the_paths(void **state)
{
    (void)state;
    struct made_up_traffic lossy = {.rate = 1000, .loss = 0.2, .flags = BUCKET_HOST_DROPPED};
    assert_int_equal(action_after(20 * SECOND, lossy, idle, &calm), CHOICE_STAY);
    lossy.flags = BUCKET_OVERLOADED;
    lossy.loss = 0.02;
    assert_int_equal(action_after(20 * SECOND, lossy, idle, &calm), CHOICE_STAY);
}

static void a_busy_host_that_drops_nothing_hides_no_loss(void **state)
{
    (void)state;
    struct made_up_traffic lossy = {.rate = 1000, .loss = 0.02, .flags = BUCKET_HOST_STALLED};
    struct made_up_traffic probed = {.rate = 1000, .flags = BUCKET_HOST_STALLED};
    assert_int_equal(action_after(2 * SECOND, lossy, probed, &calm), CHOICE_MOVE);
}

static void an_overload_hides_no_heavy_loss_for_long(void **state)
{
    (void)state;
    struct made_up_traffic lossy = {.rate = 1000, .loss = 0.05, .flags = BUCKET_OVERLOADED};
    struct made_up_traffic probed = {.rate = 100};
    assert_int_not_equal(action_after(8 * SECOND, lossy, probed, &calm), CHOICE_MOVE);
    assert_int_equal(action_after(22 * SECOND, lossy, probed, &calm), CHOICE_MOVE);
}

static void a_tenth_less_rtt_is_enough_until_the_traffic_has_moved(void **state)
{
    (void)state;
    struct made_up_traffic faster = {.rate = 100, .rtt = MADE_UP_RTT * 9 / 10};
    struct damping damping = {0};
    assert_int_equal(action_after(20 * SECOND, idle, faster, &damping), CHOICE_MOVE);
    damping_on_move(&damping, 1, false, NOW);
    assert_int_equal(action_after(20 * SECOND, idle, faster, &damping), CHOICE_STAY);
}

static void no_history_keeps_the_traffic_on_a_clearly_worse_path(void **state)
{
    (void)state;
    struct damping damping = after_many_moves();
    struct made_up_traffic probed = {.rate = 100};
    struct made_up_traffic lossy = {.rate = 100, .loss = 0.05};
    struct made_up_traffic slow = {.rate = 100, .rtt = 10 * MADE_UP_RTT};
    assert_int_equal(action_after(22 * SECOND, lossy, probed, &damping), CHOICE_MOVE);
    assert_int_equal(action_after(22 * SECOND, slow, probed, &damping), CHOICE_MOVE);
    slow.flags = BUCKET_FILLED;
    assert_int_equal(action_after(22 * SECOND, slow, probed, &damping), CHOICE_STAY);
}

static void a_penalty_is_the_paths_own_and_decays(void **state)
{
    (void)state;
    struct damping damping = {0};
    damping_on_move(&damping, 1, false, NOW);
    assert_true(damping_margin(&damping, 1, NOW) > 3 * MARGIN_MIN);
    assert_true(damping_margin(&damping, 2, NOW) == MARGIN_MIN);
    damping = after_many_moves();
    assert_true(damping_margin(&damping, 1, NOW) == MARGIN_MAX);
    assert_true(damping_margin(&damping, 1, NOW + 5 * (3600 * SECOND)) == MARGIN_MIN);
}

static void a_failover_avoids_loss_and_flapping(void **state)
{
    (void)state;
    struct path_set paths =
        history(20 * SECOND, idle, (struct made_up_traffic){.rate = 20, .loss = 0.05});
    struct damping damping = {0};
    damping_on_move(&damping, 2, false, NOW);
    assert_int_equal(choice_among(&paths, 0xE, &damping, NOW), 3);
    assert_int_equal(choice_among(&paths, 0x6, &damping, NOW), 2);
    assert_int_equal(choice_among(&paths, 0, &damping, NOW), -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(equal_paths_cause_nothing),
        cmocka_unit_test(loss_moves_the_traffic_only_to_a_path_that_was_probed_enough),
        cmocka_unit_test(one_burst_moves_nothing),
        cmocka_unit_test(what_a_host_or_our_load_lost_is_not_the_paths),
        cmocka_unit_test(a_busy_host_that_drops_nothing_hides_no_loss),
        cmocka_unit_test(an_overload_hides_no_heavy_loss_for_long),
        cmocka_unit_test(a_tenth_less_rtt_is_enough_until_the_traffic_has_moved),
        cmocka_unit_test(no_history_keeps_the_traffic_on_a_clearly_worse_path),
        cmocka_unit_test(a_penalty_is_the_paths_own_and_decays),
        cmocka_unit_test(a_failover_avoids_loss_and_flapping),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* When a proxy counts as short of processor, and how it comes back. */
#include "proxy/daemon/overload.h"
#include "tests/unit/testing.h"

enum { HUB_PATHS = 4000 };

static struct {
    struct overload overload;
    struct loop_load load;
    nanos now;
} rig;

static int set_up(void **state)
{
    (void)state;
    rig.overload = (struct overload){0};
    rig.now += SECOND;
    overload_review(&rig.overload, &rig.load, 0, rig.now);
    return 0;
}

static void pass_second(double busy, nanos late, size_t paths)
{
    rig.now += SECOND;
    rig.load.idle += (nanos)((1 - MIN(busy, 1)) * (double)SECOND);
    rig.load.late += late;
    overload_review(&rig.overload, &rig.load, paths, rig.now);
}

static void a_hiccup_is_no_overload(void **state)
{
    (void)state;
    pass_second(0.3, 100 * MILLISECOND, HUB_PATHS);
    assert_false(rig.overload.overloaded);
    assert_int_equal(rig.overload.halvings, 0);
}

static void one_fast_stream_is_no_overload(void **state)
{
    (void)state;
    for (int i = 0; i < 10; i++)
        pass_second(1, 0, 8);
    assert_false(rig.overload.overloaded);
}

static void a_small_proxy_says_that_it_is_late_but_probes_on(void **state)
{
    (void)state;
    pass_second(1, SECOND / 2, 8);
    assert_true(rig.overload.overloaded);
    assert_int_equal(rig.overload.halvings, 0);
    for (int i = 0; i < 3; i++)
        pass_second(0, 0, 8);
    assert_false(rig.overload.overloaded);
}

/* All the work is probing, so each halving halves it. */
static void a_hub_settles_at_the_rate_that_it_can_afford(void **state)
{
    (void)state;
    unsigned changes = 0;
    for (int i = 0; i < 100; i++) {
        unsigned before = rig.overload.halvings;
        pass_second(0.9 / (1 << before), 0, HUB_PATHS);
        changes += rig.overload.halvings != before;
    }
    assert_int_equal(changes, 1);
    assert_true(rig.overload.overloaded);
    assert_int_equal(rig.overload.total, 100 * SECOND);
}

static void a_hub_is_back_within_ten_seconds(void **state)
{
    (void)state;
    for (int i = 0; i < 30; i++)
        pass_second(1, SECOND, HUB_PATHS);
    assert_int_equal(rig.overload.halvings, 2);
    for (int i = 0; i < 10; i++)
        pass_second(0.5 / (1 << rig.overload.halvings), 0, HUB_PATHS);
    assert_int_equal(rig.overload.halvings, 0);
    assert_false(rig.overload.overloaded);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_hiccup_is_no_overload, set_up),
        cmocka_unit_test_setup(one_fast_stream_is_no_overload, set_up),
        cmocka_unit_test_setup(a_small_proxy_says_that_it_is_late_but_probes_on, set_up),
        cmocka_unit_test_setup(a_hub_settles_at_the_rate_that_it_can_afford, set_up),
        cmocka_unit_test_setup(a_hub_is_back_within_ten_seconds, set_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The search for a port that works, and the spreading of paths over pairs. */
#include "proxy/paths/steering/port_search.h"
#include "proxy/paths/steering/spread.h"
#include "tests/unit/paths/made_up_paths.h"
#include "tests/unit/testing.h"

enum { TWO_PAIRS = 0x3 };

static struct path_set with_silent(unsigned count)
{
    struct path_set paths = made_up_paths();
    for (unsigned slot = 0; slot < count; slot++)
        made_up_fall_silent(paths.by_slot[slot]);
    return paths;
}

/* Returns how many probes there were. `*slots` and `*pairs` get a bit for each that had one. */
static unsigned search_for(const struct path_set *paths, nanos duration, uint64_t *slots,
                           uint64_t *pairs)
{
    struct port_search search = {0};
    unsigned probes = 0;
    *slots = *pairs = 0;
    for (nanos now = MADE_UP_START; now < MADE_UP_START + duration;) {
        struct port_search_step step = port_search_step(&search, paths, TWO_PAIRS, now);
        if (step.action == PORT_SEARCH_PROBE) {
            probes++;
            *slots |= UINT64_C(1) << step.slot;
            *pairs |= UINT64_C(1) << step.pair;
        }
        now = step.due;
    }
    return probes;
}

static void ports_are_sought_only_while_too_few_paths_work(void **state)
{
    (void)state;
    uint64_t slots;
    uint64_t pairs;
    struct path_set paths = with_silent(2);
    assert_int_equal(search_for(&paths, 60 * SECOND, &slots, &pairs), 0);
    paths = with_silent(3);
    search_for(&paths, 60 * SECOND, &slots, &pairs);
    assert_int_equal(slots, 0x6); /* the first stays as it is, to show when the fault ends */
    assert_int_equal(pairs, TWO_PAIRS);
    paths.terms.keeps_ports = true;
    assert_int_equal(search_for(&paths, 60 * SECOND, &slots, &pairs), 0);
}

static void a_search_slows_down(void **state)
{
    (void)state;
    uint64_t slots;
    uint64_t pairs;
    struct path_set paths = with_silent(MADE_UP_PATHS);
    assert_in_range(search_for(&paths, SECOND, &slots, &pairs), 6, 8);
    assert_in_range(search_for(&paths, 240 * SECOND, &slots, &pairs), 30, 50);
}

static void a_port_is_adopted_only_if_the_path_stays_silent(void **state)
{
    (void)state;
    for (int recovers = 0; recovers < 2; recovers++) {
        struct path_set paths = with_silent(MADE_UP_PATHS);
        struct port_search search = {0};
        port_search_on_answer(&search, &paths.active->status, &(struct route){.socket = 9}, 7,
                              MADE_UP_START);
        struct port_search_step step = port_search_step(&search, &paths, 1, MADE_UP_START);
        assert_int_equal(step.action, PORT_SEARCH_WAIT);
        paths.active->status.silent = !recovers;
        step = port_search_step(&search, &paths, 1, step.due);
        assert_int_equal(step.action, recovers ? PORT_SEARCH_WAIT : PORT_SEARCH_ADOPT);
        assert_int_equal(search.found.route.socket, 9);
    }
}

static void spares_wait_for_the_first_probes_of_a_pair(void **state)
{
    (void)state;
    struct path_set paths = made_up_paths();
    struct spread spread = {0};
    paths.by_slot[3] = NULL;
    unsigned fresh = 0;
    struct spread_step step = {.due = MADE_UP_START};
    for (unsigned steps = 0; step.change == SPREAD_KEEP; steps++) {
        assert_true(steps < 10);
        step = spread_step(&spread, &paths, TWO_PAIRS, 0x1, step.due);
        assert_int_equal(step.probe, 0x2);
        fresh += step.fresh_ports;
    }
    assert_int_equal(fresh, 3);
    assert_true(step.change == SPREAD_OPEN && step.slot == 3 && step.pair == 0);
}

static void spares_move_until_the_pairs_are_even(void **state)
{
    (void)state;
    struct path_set paths = made_up_paths();
    struct spread spread = {0};
    unsigned moved = 0;
    for (nanos now = MADE_UP_START; now < MADE_UP_START + 10 * SECOND; now += SECOND) {
        struct spread_step step = spread_step(&spread, &paths, TWO_PAIRS, TWO_PAIRS, now);
        if (step.change != SPREAD_REROUTE)
            continue;
        assert_int_not_equal(step.slot, paths.active->status.slot);
        paths.by_slot[step.slot]->status.pair = (int)step.pair;
        moved++;
    }
    assert_int_equal(moved, MADE_UP_PATHS / 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ports_are_sought_only_while_too_few_paths_work),
        cmocka_unit_test(a_search_slows_down),
        cmocka_unit_test(a_port_is_adopted_only_if_the_path_stays_silent),
        cmocka_unit_test(spares_wait_for_the_first_probes_of_a_pair),
        cmocka_unit_test(spares_move_until_the_pairs_are_even),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

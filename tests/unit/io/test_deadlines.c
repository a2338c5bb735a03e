#include "tests/unit/testing.h"

#include "common/prng.h"
#include "proxy/io/deadlines.h"

enum { DEADLINE_COUNT = 200, STEPS = 50000 };

static void agrees_with_a_plain_search(void **state)
{
    (void)state;
    struct prng prng = prng_seeded(1);
    struct deadlines heap = {0};
    struct deadline all[DEADLINE_COUNT];
    for (size_t i = 0; i < DEADLINE_COUNT; i++)
        all[i].time = NEVER;

    for (int step = 0; step < STEPS; step++) {
        struct deadline *any = &all[prng_below(&prng, DEADLINE_COUNT)];
        uint64_t action = prng_below(&prng, 4);
        if (action == 0 && heap.first)
            deadlines_set(&heap, heap.first, NEVER);
        else
            deadlines_set(&heap, any, action == 1 ? NEVER : (nanos)prng_below(&prng, 1000));

        nanos earliest = NEVER;
        for (size_t i = 0; i < DEADLINE_COUNT; i++)
            earliest = MIN(earliest, all[i].time);
        assert_int_equal(heap.first ? heap.first->time : NEVER, earliest);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(agrees_with_a_plain_search)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}

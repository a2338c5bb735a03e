/* The Alternate-Marking colour's sender. measure/test_observer.c counts its blocks. */
#include "tests/unit/signals/senders.h"

static void colour_follows_the_wall_clock(void **state)
{
    (void)state;
    struct marking *end = sender_create(true, MARK_COLOUR | MARK_DOUBLE, 20);
    for (nanos i = 0; i < 400; i++) {
        uint16_t marks =
            marking_on_send(end, sender_time(START + i * SECOND / 100), (uint64_t)i, false);
        assert_int_equal(marks,
                         (i / 100 % 2 ? MARK_COLOUR : 0) | (i % 100 == 25 ? MARK_DOUBLE : 0));
    }
    /* From the block's middle on, and well before the window for a double mark closes. */
    assert_in_range(marking_deadline(end, sender_time(START + 4 * SECOND)),
                    START + 4500 * MILLISECOND, START + 4500 * MILLISECOND + SECOND / 6);
    struct instant set_back = {START + 5 * SECOND, WALL_OFFSET + 3 * SECOND};
    assert_int_equal(marking_on_send(end, set_back, 400, false), MARK_COLOUR);
    marking_destroy(end);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(colour_follows_the_wall_clock),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

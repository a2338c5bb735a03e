/* Greased bits: how they are sent, and told from signals. */
#include <string.h>

#include "common/prng.h"
#include "tests/unit/signals/script.h"
#include "tests/unit/signals/senders.h"

static void grease_fills_only_disabled_marks(void **state)
{
    (void)state;
    struct marking_settings settings = sender_settings(MARK_Q | MARK_L, 0);
    struct marking *end = marking_create(&settings, 0, START);
    uint64_t number = 0;
    assert_int_equal(sender_count(end, &number, 1280, (uint16_t)~MARK_Q), 0);
    settings.grease = true;
    marking_configure(end, &settings, START);
    assert_int_equal(sender_count(end, &number, 1280, (uint16_t)(~MARKS_ALL | MARK_L)), 0);
    assert_int_equal(sender_count(end, &number, 64, MARK_Q), 0);
    assert_in_range(sender_count(end, &number, 1000, MARK_SPIN), 430, 570);
    assert_in_range(sender_count(end, &number, 1000, MARK_DOUBLE), 430, 570);
    marking_destroy(end);
}

static void random_bits_are_noise(void **state)
{
    (void)state;
    struct prng prng = prng_seeded(1);
    script_begin(PROTOCOL_QUIC, MARK_SPIN | MARK_Q | MARK_L, 0);
    for (int i = 0; i < 5000; i++)
        script_see(((uint16_t)prng_next(&prng) & (MARK_Q | MARK_L)) | (i / 2 % 2 ? MARK_SPIN : 0),
                   10 * MILLISECOND);
    observer_finish(script.watch->observer);
    assert_non_null(strstr(watch_warning(script.watch, "noise")->text, ": q, l."));
    assert_float_equal(script_rtt(METHOD_BEST)->value, 0.020, 1e-7);
    for (size_t i = 0; i < script.watch->figure_count; i++)
        assert_int_not_equal(script.watch->figures[i].key.metric, METRIC_LOSS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(grease_fills_only_disabled_marks),
        cmocka_unit_test(random_bits_are_noise),
    };
    return cmocka_run_group_tests(tests, NULL, script_end);
}

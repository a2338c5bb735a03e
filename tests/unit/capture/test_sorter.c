#include "tests/unit/testing.h"

#include "common/prng.h"
#include "observer-lite/capture/order/sorter.h"

#define START (1790000000 * SECOND)

static struct sorter sorter;
static struct tap_quality quality;
static struct decoded_packet last;
static size_t given, most_held;

static void take_due(void)
{
    most_held = MAX(most_held, sorter_held(&sorter));
    for (const struct decoded_packet *packet; (packet = sorter_take(&sorter)); given++) {
        if (given && !quality.disorders)
            assert_true(packet->time > last.time ||
                        (packet->time == last.time && packet->header.number > last.header.number));
        last = *packet;
    }
}

static void begin(void)
{
    quality = (struct tap_quality){0};
    given = most_held = 0;
    sorter_init(&sorter, SECOND, &quality);
}

static void add(nanos time, uint32_t number)
{
    struct decoded_packet *packet = sorter_room(&sorter);
    *packet = (struct decoded_packet){.time = START + time, .header.number = number};
    assert_true(sorter_add(&sorter, packet));
    take_due();
}

static void end(size_t count)
{
    sorter_release(&sorter, NEVER);
    take_due();
    assert_int_equal(given, count);
    sorter_clear(&sorter);
}

static void packets_within_the_window_are_sorted_and_ties_keep_their_order(void **state)
{
    (void)state;
    begin();
    for (uint32_t i = 0; i < 20000; i++)
        add((i / 4 + (nanos)(prng_mix(i) % 1000)) * MILLISECOND, i);
    end(20000);
    assert_int_equal(quality.disorders, 0);
    assert_in_range(most_held, 2000, 4001);
}

static void a_packet_beyond_the_window_is_given_and_counted(void **state)
{
    (void)state;
    begin();
    for (uint32_t i = 0; i < 100; i++)
        add(i == 70 ? 0 : i * SECOND / 10, i);
    end(100);
    assert_int_equal(quality.disorders, 1);
}

static void memory_is_bounded_however_many_packets_the_window_holds(void **state)
{
    (void)state;
    begin();
    for (uint32_t i = 0; i < 3 * SORTER_CALM_MAX; i++)
        add(0, i);
    assert_int_equal(most_held, SORTER_CALM_MAX);
    sorter_expect_disorder(&sorter);
    for (uint32_t i = 0; i < SORTER_PACKETS_MAX; i++)
        add(1, i);
    assert_int_equal(most_held, SORTER_PACKETS_MAX);
    assert_int_equal(sorter.ring.capacity, SORTER_PACKETS_MAX + 1);
    end(3 * SORTER_CALM_MAX + SORTER_PACKETS_MAX);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(packets_within_the_window_are_sorted_and_ties_keep_their_order),
        cmocka_unit_test(a_packet_beyond_the_window_is_given_and_counted),
        cmocka_unit_test(memory_is_bounded_however_many_packets_the_window_holds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

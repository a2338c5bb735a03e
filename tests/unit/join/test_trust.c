/* The trust decision, on block tables that are filled in by hand: three points, 100 packets in each
 * block, and a clean path until a test says otherwise. */
#include "tests/unit/testing.h"

#include "observer-lite/join/trust.h"

enum { POINTS = 3, FIRST = 0, MIDDLE = 1, LAST = 2, BLOCKS = 20, PACKETS = 100 };

static struct block_table tables[2];
static struct point_flaws flaws[2][POSITIONS_MAX];

static struct point_count *count_at(enum direction direction, int position, uint64_t block)
{
    return &block_table_at(&tables[direction], block)->points[position];
}

static int clear_tables(void **state)
{
    (void)state;
    paged_array_clear(&tables[DIRECTION_C2S].rows);
    paged_array_clear(&tables[DIRECTION_S2C].rows);
    return 0;
}

static void start(bool by_packet, uint64_t blocks)
{
    clear_tables(NULL);
    for (struct block_table *table = tables; table < tables + 2; table++) {
        assert_true(block_table_init(table, POINTS));
        table->present = 7;
        table->by_packet = table->has_l = table->has_spin = by_packet;
        for (uint64_t block = 0; block < blocks; block++) {
            struct block_row *row = paged_array_append(&table->rows);
            row->start = (nanos)block * SECOND;
            row->period = SECOND;
            row->watching = row->whole = table->present;
            for (int position = 0; position < POINTS; position++)
                row->points[position] =
                    (struct point_count){.seen = PACKETS, .went_on = position < LAST ? PACKETS : 0};
        }
    }
}

/* The packets vanish just before this position, on their way to the server. */
static void lose(int before, uint64_t block, uint64_t packets)
{
    for (int position = 0; position < POINTS; position++) {
        struct point_count *count = count_at(DIRECTION_C2S, position, block);
        count->seen -= position >= before ? packets : 0;
        count->lacking += position >= before ? packets : 0;
        count->went_on -= position >= before - 1 && position < LAST ? packets : 0;
    }
}

static void miss(enum direction direction, int position, uint64_t block, uint64_t packets)
{
    struct point_count *count = count_at(direction, position, block);
    count->seen -= packets;
    count->went_on = MIN(count->went_on, count->seen);
    count->missed += packets;
}

static void silence(enum direction direction, int position, struct silence facts)
{
    facts.from = 5 * SECOND;
    facts.until = 8 * SECOND;
    for (uint64_t block = 5; block < 8; block++)
        count_at(direction, position, block)->silence = facts;
}

static void start_with_an_outage(struct silence facts)
{
    start(true, BLOCKS);
    for (uint64_t block = 5; block < 8; block++)
        lose(MIDDLE, block, PACKETS);
    silence(DIRECTION_C2S, MIDDLE, facts);
}

static bool is_trusted(int position, uint64_t block)
{
    trust_decide(tables, flaws);
    return block_table_at(&tables[DIRECTION_C2S], block)->trusted & position_bit(position);
}

static void sound_points_are_trusted_with_loss_on_every_segment(void **state)
{
    (void)state;
    start(true, BLOCKS);
    for (int position = 0; position < POINTS; position++)
        lose(position, 5, 10);
    for (int position = 0; position < POINTS; position++)
        assert_true(is_trusted(position, 5));
    block_table_at(&tables[DIRECTION_C2S], 5)->watching = position_bit(FIRST) | position_bit(LAST);
    assert_false(is_trusted(MIDDLE, 5));
}

static void a_point_that_ran_for_part_of_a_block_vouches_for_no_other(void **state)
{
    (void)state;
    start(true, BLOCKS);
    lose(FIRST, 5, 3);
    count_at(DIRECTION_C2S, LAST, 5)->undue = 3;
    assert_true(is_trusted(LAST, 5));
    block_table_at(&tables[DIRECTION_C2S], 5)->part_time =
        position_bit(FIRST) | position_bit(MIDDLE);
    assert_false(is_trusted(LAST, 5));
}

static void a_capture_that_drops_in_either_direction_proves_no_loss(void **state)
{
    (void)state;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        start(true, BLOCKS);
        lose(MIDDLE, 5, 3);
        miss(way, MIDDLE, 15, 1);
        assert_false(is_trusted(MIDDLE, 5));
        assert_true(is_trusted(LAST, 5));
        assert_true(is_trusted(MIDDLE, 10)); /* it lacks nothing there */
        assert_int_equal(flaws[way][MIDDLE].missed, 1);
    }
}

static void a_rare_miss_casts_doubt_only_around_it(void **state)
{
    (void)state;
    start(true, 1000);
    lose(MIDDLE, 5, 3);
    lose(MIDDLE, 501, 3);
    miss(DIRECTION_C2S, MIDDLE, 500, 1);
    assert_true(is_trusted(MIDDLE, 5));
    assert_false(is_trusted(MIDDLE, 501));
}

static void the_last_point_needs_the_senders_word(void **state)
{
    (void)state;
    static const struct point_count words[] = {{.unreported = 3}, {.undue = 1}, {.spare = 4}};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        start(true, BLOCKS);
        lose(LAST, 5, 3);
        assert_true(is_trusted(LAST, 5));
        struct point_count *count = count_at(DIRECTION_C2S, LAST, 5);
        count->unreported = words[i].unreported;
        count->undue = words[i].undue;
        count->spare = words[i].spare;
        assert_false(is_trusted(LAST, 5));
    }
}

static void a_silence_is_an_outage_only_if_nothing_else_explains_it(void **state)
{
    (void)state;
    start_with_an_outage((struct silence){.stalled = true});
    assert_true(is_trusted(MIDDLE, 6));
    assert_int_equal(flaws[DIRECTION_C2S][MIDDLE].blind.count, 0);
    silence(DIRECTION_S2C, MIDDLE, (struct silence){0});
    assert_false(is_trusted(MIDDLE, 6));

    start_with_an_outage((struct silence){.stalled = true, .dead_beyond = true});
    assert_false(is_trusted(MIDDLE, 6));
    assert_int_equal(flaws[DIRECTION_C2S][MIDDLE].blind.list[0].kind, BLIND_UNSURE);

    start_with_an_outage((struct silence){.answered = true});
    assert_false(is_trusted(MIDDLE, 6));
    assert_int_equal(flaws[DIRECTION_C2S][MIDDLE].blind.list[0].kind, BLIND_MISSED);

    start_with_an_outage((struct silence){.stalled = true});
    count_at(DIRECTION_C2S, MIDDLE, 5)->missed = 1;
    assert_false(is_trusted(MIDDLE, 7));
}

static void a_point_that_samples_is_never_trusted(void **state)
{
    (void)state;
    start(true, BLOCKS);
    for (uint64_t block = 0; block < BLOCKS; block++)
        miss(DIRECTION_C2S, MIDDLE, block, PACKETS / 2);
    tables[DIRECTION_C2S].points[MIDDLE].gaps = BLOCKS * PACKETS / 4;
    assert_false(is_trusted(MIDDLE, 5));
    assert_true(flaws[DIRECTION_C2S][MIDDLE].sampled);
}

static void counts_lose_trust_around_a_hole_and_everywhere_for_drops(void **state)
{
    (void)state;
    start(false, BLOCKS);
    miss(DIRECTION_C2S, MIDDLE, 5, 30);
    miss(DIRECTION_C2S, MIDDLE, 6, 30);
    assert_false(is_trusted(MIDDLE, 7));
    assert_true(is_trusted(MIDDLE, 8));
    miss(DIRECTION_C2S, MIDDLE, 15, 1);
    assert_false(is_trusted(MIDDLE, 8));

    start(false, BLOCKS);
    tables[DIRECTION_C2S].points[LAST].admits_drops = true;
    assert_false(is_trusted(LAST, 8));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sound_points_are_trusted_with_loss_on_every_segment),
        cmocka_unit_test(a_point_that_ran_for_part_of_a_block_vouches_for_no_other),
        cmocka_unit_test(a_capture_that_drops_in_either_direction_proves_no_loss),
        cmocka_unit_test(a_rare_miss_casts_doubt_only_around_it),
        cmocka_unit_test(the_last_point_needs_the_senders_word),
        cmocka_unit_test(a_silence_is_an_outage_only_if_nothing_else_explains_it),
        cmocka_unit_test(a_point_that_samples_is_never_trusted),
        cmocka_unit_test(counts_lose_trust_around_a_hole_and_everywhere_for_drops),
    };
    return cmocka_run_group_tests(tests, NULL, clear_tables);
}

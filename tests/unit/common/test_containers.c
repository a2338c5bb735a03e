/* The small data structures, each against a plain array. */
#include "tests/unit/testing.h"

#include <string.h>

#include "common/containers/ranges.h"
#include "common/containers/slab.h"
#include "common/containers/table.h"
#include "common/prng.h"
#include "proxy/transport/streams/buffer.h"

enum { SPAN = 300 };

static void expect_same(const struct ranges *ranges, uint64_t prefix, const bool model[SPAN])
{
    for (uint64_t value = 0; value < SPAN; value++) {
        const struct range *range = ranges_at_or_after(ranges, value);
        assert_int_equal(value < prefix || (range && range->start <= value), model[value]);
    }
    for (size_t i = 1; i < ranges->count; i++)
        assert_true(ranges->items[i - 1].end < ranges->items[i].start);
}

static void ranges_add_remove_and_respect_their_limit(void **state)
{
    (void)state;
    struct prng prng = prng_seeded(1);
    struct ranges ranges = {0};
    bool model[SPAN] = {0};
    unsigned refused = 0;
    for (int step = 0; step < 5000; step++) {
        uint64_t start = prng_below(&prng, SPAN - 8);
        uint64_t size = prng_below(&prng, 8);
        if (step % 40 == 0) {
            ranges_remove_below(&ranges, start);
            memset(model, false, start);
        } else if (ranges_add(&ranges, start, start + size, 20)) {
            memset(model + start, true, size);
        } else {
            assert_int_equal(ranges.count, 20);
            refused++;
        }
        expect_same(&ranges, 0, model);
    }
    assert_true(refused > 0);
    ranges_clear(&ranges);
}

static void a_prefix_swallows_the_ranges_that_join_it(void **state)
{
    (void)state;
    struct prng prng = prng_seeded(2);
    struct ranges ranges = {0};
    bool model[SPAN] = {0};
    for (uint64_t prefix = 0; prefix < SPAN - 8;) {
        uint64_t start = prng_below(&prng, SPAN - 8);
        uint64_t size = prng_below(&prng, 8);
        assert_true(ranges_extend_prefix(&ranges, &prefix, start, start + size, SPAN));
        memset(model + start, true, size);
        expect_same(&ranges, prefix, model);
        assert_false(model[prefix]);
    }
    ranges_clear(&ranges);
}

static void a_buffer_holds_only_the_chunks_that_it_needs(void **state)
{
    (void)state;
    struct pool pool = {.limit = POOL_LIMIT_MIN};
    struct account account = {&pool, POOL_DATAGRAM, 0};
    struct buffer buffer = {0};
    const uint64_t far = 100 * POOL_CHUNK_SIZE - 2;
    assert_int_equal(buffer_reserve(&buffer, &account, far, far + 5), far + 5);
    assert_int_equal(pool_used(&pool), 2 * POOL_CHUNK_SIZE);
    buffer_write(&buffer, far, "edge", 5);

    size_t share = pool_share(&pool, POOL_DATAGRAM);
    assert_int_equal(buffer_reserve(&buffer, &account, 0, far), share - 2 * POOL_CHUNK_SIZE);
    buffer_keep(&buffer, &account, far + 2, far + 5);
    assert_int_equal(account.held, POOL_CHUNK_SIZE);
    char text[3];
    buffer_read(&buffer, far + 2, text, sizeof text);
    assert_string_equal(text, "ge");
    buffer_keep(&buffer, &account, far + 5, far + 5);
    assert_int_equal(pool_used(&pool), 0);

    pool_trim(&pool);
    assert_int_equal(pool.spare_count * POOL_CHUNK_SIZE, share);
    pool_trim(&pool);
    assert_int_equal(pool.spare_count, 0);
    buffer_clear(&buffer, &account);
}

static void a_table_finds_every_entry_of_a_key(void **state)
{
    (void)state;
    static struct table_entry entries[3000];
    struct table table = {0};
    assert_null(table_find(&table, 0));
    for (size_t i = 0; i < COUNT_OF(entries); i++)
        assert_true(table_insert(&table, &entries[i], i / 3));
    for (size_t i = 0; i < COUNT_OF(entries); i += 3)
        table_remove(&table, &entries[i]);
    for (uint64_t key = 0; key < COUNT_OF(entries) / 3; key++) {
        size_t found = 0;
        for (struct table_entry *at = table_find(&table, key); at; at = table_find_next(at))
            found |= (size_t)1 << (at - &entries[3 * key]);
        assert_int_equal(found, 6);
    }
    table_clear(&table);
}

static void a_slab_gives_zeroed_objects_that_do_not_overlap(void **state)
{
    (void)state;
    enum { SIZE = 300001, COUNT = 20 };
    struct slab slab = {0};
    uint8_t *objects[COUNT];
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < COUNT; i++) {
            objects[i] = slab_take(&slab, SIZE);
            assert_non_null(objects[i]);
            assert_int_equal((uintptr_t)objects[i] % 64, 0);
            assert_int_equal(objects[i][0] | objects[i][SIZE - 1], 0);
            memset(objects[i], i + 1, SIZE);
        }
        for (int i = 0; i < COUNT; i++) {
            assert_int_equal(objects[i][0] + objects[i][SIZE - 1], 2 * (i + 1));
            slab_give_back(&slab, objects[i]);
        }
    }
    assert_ptr_equal(slab_take(&slab, SIZE), objects[COUNT - 1]);
    slab_clear(&slab);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_slab_gives_zeroed_objects_that_do_not_overlap),
        cmocka_unit_test(ranges_add_remove_and_respect_their_limit),
        cmocka_unit_test(a_prefix_swallows_the_ranges_that_join_it),
        cmocka_unit_test(a_buffer_holds_only_the_chunks_that_it_needs),
        cmocka_unit_test(a_table_finds_every_entry_of_a_key),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Captures that no network could have made must still give a report that adds up. */
#include "tests/unit/testing.h"

#include "common/prng.h"
#include "observer-lite/output/html.h"
#include "observer-lite/output/join_json.h"
#include "observer-lite/output/join_text.h"

enum { ROUNDS = 300, FLOW = 7 };

struct outputs {
    FILE *sink;
    struct html_page *page;
    unsigned flows;
};

static void check_flow(void *context, const struct join_flow *flow)
{
    struct outputs *outputs = context;
    outputs->flows++;
    join_text_write_flow(outputs->sink, flow);
    join_json_write_flow(outputs->sink, flow);
    html_add_flow(outputs->page, flow);
    assert_true(flow->verdict.text[0]);
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        const struct figure *loss = join_leg_figure(leg, METRIC_LOSS);
        assert_true(leg->result.lost <= leg->result.sent);
        assert_true(!loss || (loss->value >= 0 && loss->value <= 1));
    }
}

/* Mostly small, sometimes of any size. */
static uint64_t wild(struct prng *prng, uint64_t usual, uint64_t rarity)
{
    return prng_below(prng, rarity) ? prng_below(prng, usual)
                                    : prng_next(prng) >> prng_below(prng, 64);
}

static void add_capture(struct join *join, struct prng *prng, uint64_t rarity)
{
    static const nanos resolutions[] = {0, 0, 0, MILLISECOND, SECOND, NEVER};
    struct join_point *point = join_add_point(join, "point");
    struct sighting sighting = {.flow = FLOW, .enabled = MARKS_ALL, .period_index = 3};
    uint64_t time = (uint64_t)(1790000000 * SECOND);
    uint32_t numbers[2] = {0};
    for (uint64_t left = prng_below(prng, 400); left; left--) {
        time += wild(prng, 80 * MILLISECOND, rarity) * (prng_below(prng, 30) ? 1 : UINT64_MAX);
        sighting.time = (nanos)(time & INT64_MAX);
        sighting.direction = (enum direction)prng_below(prng, 2);
        sighting.number = numbers[sighting.direction] += (uint32_t)wild(prng, 3, rarity);
        uint64_t bits = prng_next(prng);
        sighting.marks ^= (uint16_t)(bits & bits >> 16 & bits >> 32);
        sighting.untimed = !prng_below(prng, rarity);
        sighting.unseen = (uint16_t)(prng_below(prng, rarity) ? 0 : prng_below(prng, 64));
        if (!prng_below(prng, rarity)) {
            sighting.enabled = (uint16_t)prng_next(prng);
            sighting.period_index = (uint8_t)prng_next(prng);
        }
        join_add_sighting(point, &sighting);
    }
    join_add_label(point, FLOW, LABEL_CLIENT, "client");
    struct tap_quality quality = {.resolution =
                                      resolutions[prng_below(prng, COUNT_OF(resolutions))]};
    join_set_quality(point, &quality);
}

static void nonsense_gives_a_report_that_adds_up(void **state)
{
    (void)state;
    struct outputs outputs = {.sink = fopen("/dev/null", "we")};
    assert_non_null(outputs.sink);
    for (uint64_t seed = 0; seed < ROUNDS; seed++) {
        struct prng prng = prng_seeded(seed);
        struct join *join = join_create();
        outputs.page = html_create();
        uint64_t rarity = UINT64_C(4) << prng_below(&prng, 10);
        for (uint64_t left = seed % 10 ? 1 + seed % 4 : JOIN_POINTS_MAX; left; left--)
            add_capture(join, &prng, rarity);
        const struct join_outcome *outcome = join_run(join, check_flow, &outputs);
        assert_non_null(outcome);
        html_write(outputs.page, outcome, NULL, outputs.sink);
        html_destroy(outputs.page);
        join_destroy(join);
    }
    fclose(outputs.sink);
    assert_true(outputs.flows > ROUNDS * 9 / 10);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(nonsense_gives_a_report_that_adds_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

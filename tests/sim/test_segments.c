/* Three points and the two ends, on the real transport, against what the path really did.
 *
 *   client --0-- a --1-- b --2-- c --3-- server
 */
#include "tests/unit/testing.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "observer-lite/join/join.h"
#include "tests/sim/traffic.h"

enum { SEGMENTS = 4, POINTS = 3, PLACES = POINTS + 2, SERVER_PLACE = PLACES - 1 };
enum { SEEDS = 8, BLOCKS_MAX = 128, PERIOD_INDEX = 3 };

#define PERIOD SECOND
#define TOLERANCE (100 * MICROSECOND)

enum load { BULK, STEADY, SPARSE };

struct scenario {
    enum load load;
    bool outage;           /* long enough to lose whole blocks */
    nanos offsets[PLACES]; /* of each clock */
};

struct run;

struct end {
    struct run *run;
    size_t place;
    struct segment segments[2];
};

struct run {
    struct scenario scenario;
    struct world *world;
    struct join *join;
    struct observer *observers[POINTS];
    struct end ends[2];
    /* By direction and block: the double-marked packet's number, and its true time at each place.
     */
    uint32_t doubled[2][BLOCKS_MAX];
    nanos passed[2][BLOCKS_MAX][PLACES];
    size_t legs_checked;
    uint64_t empty_blocks;
};

static nanos worst_error;

static void assert_close(nanos measured, nanos truth)
{
    worst_error = MAX(worst_error, llabs(measured - truth));
    assert_in_range(llabs(measured - truth), 0, TOLERANCE);
}

/* The test's blocks start at 0, whatever a clock says. */
static size_t block_index(const struct run *run, enum direction direction, nanos sender_wall)
{
    nanos offset = run->scenario.offsets[direction == DIRECTION_C2S ? 0 : SERVER_PLACE];
    nanos index = sender_wall / PERIOD - WORLD_EPOCH / PERIOD - offset / PERIOD;
    assert_in_range(index, 0, BLOCKS_MAX - 1);
    return (size_t)index;
}

static void note_passing(struct run *run, size_t place, const struct header *header, nanos wall)
{
    enum direction direction = header_direction(header);
    if (!(header->marks & MARK_DOUBLE))
        return;
    if (place == (direction == DIRECTION_C2S ? 0 : SERVER_PLACE))
        run->doubled[direction][block_index(run, direction, wall)] = header->number + 1;
    for (size_t block = 0; block < BLOCKS_MAX; block++) {
        nanos *time = &run->passed[direction][block][place];
        if (run->doubled[direction][block] == header->number + 1 && !*time)
            *time = WORLD_EPOCH + run->world->now;
    }
}

static void on_tap(void *context, unsigned point, nanos wall, const struct network_packet *packet)
{
    struct run *run = context;
    struct header header;
    if (!header_read(&header, packet->bytes, packet->size))
        return;
    nanos local = wall + run->scenario.offsets[point + 1];
    note_passing(run, point + 1, &header, local);
    struct sighting sighting;
    sighting_from_header(&sighting, &header, local, packet->ecn);
    if (run->observers[point])
        observer_see(run->observers[point], &sighting);
}

static void on_end_tap(void *context, const struct header *header, nanos wall, enum ecn ecn)
{
    (void)ecn;
    struct end *end = context;
    note_passing(end->run, end->place, header, wall);
}

/* 0 if the packet did not pass both places. */
static nanos true_delay(const struct run *run, size_t block, size_t from, size_t to)
{
    const nanos *passed = run->passed[from < to ? DIRECTION_C2S : DIRECTION_S2C][block];
    return passed[from] && passed[to] ? passed[to] - passed[from] : 0;
}

static void on_blocks(void *context, const struct block *sent, const struct block *received)
{
    struct end *end = context;
    struct run *run = end->run;
    assert_true(segment_add(&end->segments[sent->direction], sent, received));
    run->empty_blocks += !received->packets;
    size_t from = sent->direction == DIRECTION_C2S ? 0 : SERVER_PLACE;
    size_t to = SERVER_PLACE - from;
    nanos delay = true_delay(run, block_index(run, sent->direction, sent->first), from, to);
    assert_int_equal(received->double_marked != 0, delay != 0);
    if (delay)
        assert_close(received->double_marked - sent->double_marked,
                     delay + run->scenario.offsets[to] - run->scenario.offsets[from]);
}

static void set_path(struct world *world, bool faulty)
{
    static const nanos delays[SEGMENTS][2] = {{1, 1}, {3, 4}, {45, 20}, {2, 2}};
    static const double losses[SEGMENTS][2] = {{0.01, 0}, {0.03, 0}, {0, 0.05}, {0.005, 0.01}};
    for (unsigned segment = 0; segment < SEGMENTS; segment++) {
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            struct leg_settings leg = {.delay = delays[segment][way] * MILLISECOND,
                                       .jitter = delays[segment][way] * MILLISECOND / 4,
                                       .jitter_reorders = segment == 2,
                                       .reorder = 0.05,
                                       .reorder_depth = 20,
                                       .reorder_time = 15 * MILLISECOND,
                                       .duplicate = 0.01};
            leg.loss = faulty ? losses[segment][way] : 0;
            leg.burst_loss = leg.loss / 2;
            leg.burst_length = 8;
            network_set(world->network, segment, way, &leg);
        }
    }
}

static void drive(struct run *run)
{
    struct world *world = run->world;
    enum load load = run->scenario.load;
    set_path(world, false);
    world_start(world);
    assert_true(world_run_until(world, world_is_up, 5 * SECOND));
    struct source_settings source = {.interval =
                                         load == SPARSE ? 1500 * MILLISECOND : 4 * MILLISECOND,
                                     .poisson = true,
                                     .burst = load == SPARSE ? 6 : 1,
                                     .size = 200,
                                     .echo = true};
    world_add_source(world, &source);
    if (load == BULK)
        world_add_transfer(world, CLIENT, ENDLESS, ENDLESS);
    world_run(world, SECOND);
    set_path(world, true);
    world_run(world, load == SPARSE ? 70 * SECOND : 12 * SECOND);
    if (run->scenario.outage) {
        network_set(world->network, 2, DIRECTION_C2S, &(struct leg_settings){.down = true});
        world_run(world, 5 * SECOND);
    }
    /* The ends need some traffic to carry their last notes. */
    set_path(world, false);
    source.interval = 100 * MILLISECOND;
    world_add_source(world, &source);
    world_run(world, 6 * SECOND);
    world_kill_site(world, CLIENT);
    world_kill_site(world, SERVER);
    world_run(world, 2 * SECOND);
}

static int compare_times(const void *left, const void *right)
{
    return (*(const nanos *)left > *(const nanos *)right) -
           (*(const nanos *)left < *(const nanos *)right);
}

/* Against the true delays from one place to the other, and with `and_back` their two-way sums. */
static void check_times(const struct run *run, const struct join_leg *leg, struct figure_key key)
{
    bool and_back = leg->direction == DIRECTION_BOTH;
    nanos offset = and_back ? 0 : run->scenario.offsets[leg->to] - run->scenario.offsets[leg->from];
    nanos truths[BLOCKS_MAX];
    size_t count = 0;
    for (size_t block = 0; block < BLOCKS_MAX; block++) {
        nanos there = true_delay(run, block, leg->from, leg->to);
        nanos back = and_back ? true_delay(run, block, leg->to, leg->from) : 0;
        if (there && (back || !and_back))
            truths[count++] = there + back + offset;
    }
    qsort(truths, count, sizeof truths[0], compare_times);
    const struct figure *figure = figure_find(leg->result.figures, leg->result.figure_count, key);
    assert_non_null(figure);
    assert_true(count >= 5);
    assert_int_equal(figure->n, count);
    assert_close(llround(figure->min * 1e9), truths[0]);
    assert_close(llround(figure->value * 1e9), truths[(count - 1) / 2]);
    assert_close(llround(figure->p999 * 1e9), truths[count - 1]);
}

static void check_flow(void *context, const struct join_flow *flow)
{
    struct run *run = context;
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (leg->kind != LEG_SEGMENT)
            continue;
        run->legs_checked++;
        struct figure_key key = {METRIC_RTT, SPAN_SEGMENT, leg->direction, METHOD_BEST};
        if (leg->direction != DIRECTION_BOTH) {
            const struct leg_truth *truth =
                network_truth(run->world->network, MIN(leg->from, leg->to), leg->direction);
            assert_int_equal(leg->result.sent, truth->entered);
            assert_int_equal(leg->result.lost, truth->lost);
            uint64_t periods = (uint64_t)((flow->end - flow->start) / PERIOD);
            assert_true(run->scenario.load != SPARSE || leg->result.blocks + 10 < periods);
            key.metric = METRIC_DELAY;
            key.method = METHOD_DOUBLE;
        }
        check_times(run, leg, key);
    }
    assert_int_equal(flow->verdict.kind, VERDICT_TROUBLE);
    /* Clocks half a period apart do break the guard band. The points' own warnings start "At". */
    bool far_apart = llabs(run->scenario.offsets[1] - run->scenario.offsets[2]) >= PERIOD / 2;
    for (size_t i = 0; i < flow->warnings.count; i++) {
        if (strncmp(flow->warnings.list[i].text, "At ", 3) != 0)
            assert_string_equal(flow->warnings.list[i].code, far_apart ? "guard_band" : "");
    }
}

static void check_ends(struct run *run)
{
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        uint64_t lost = 0;
        for (unsigned segment = 0; segment < SEGMENTS; segment++)
            lost += network_truth(run->world->network, segment, way)->lost;
        for (enum role role = CLIENT; role <= SERVER; role++) {
            struct segment_result result;
            segment_get(&run->ends[role].segments[way], REPORT_SUMMARY, &result);
            segment_clear(&run->ends[role].segments[way]);
            assert_int_equal(result.lost, lost);
        }
    }
    if (run->scenario.outage)
        assert_true(run->empty_blocks > 0);
}

static void prepare_ends(struct run *run)
{
    for (enum role role = CLIENT; role <= SERVER; role++) {
        struct site *site = &run->world->sites[role];
        run->ends[role] = (struct end){.run = run, .place = role == CLIENT ? 0 : SERVER_PLACE};
        site->hooks =
            (struct tunnel_hooks){&run->ends[role], .tap = on_end_tap, .blocks = on_blocks};
        site->clock_offset = run->scenario.offsets[run->ends[role].place];
        site->settings.period_index = PERIOD_INDEX;
        site->settings.max_rate = 10000000;
        if (run->scenario.load == SPARSE)
            site->settings.probe_rate = 0; /* so that blocks stay idle */
    }
}

static struct run *run_create(struct scenario scenario, uint64_t seed, bool with_points)
{
    struct run *run = calloc(1, sizeof *run);
    assert_non_null(run);
    run->scenario = scenario;
    run->join = join_create();
    run->world = world_create(seed, SEGMENTS);
    run->world->context = run;
    run->world->tap = on_tap;
    prepare_ends(run);
    static const char *const names[POINTS] = {"a", "b", "c"};
    for (size_t i = 0; with_points && i < POINTS; i++) {
        struct observer_sink sink = join_sink(join_add_point(run->join, names[i]));
        run->observers[i] = observer_create(&(struct observer_settings){.interval = SECOND}, &sink);
        observer_advance(run->observers[i], WORLD_EPOCH + run->world->now - 2 * PERIOD);
    }
    return run;
}

static void run_finish(struct run *run, join_visitor *check)
{
    for (size_t i = 0; i < POINTS && run->observers[i]; i++) {
        nanos now = WORLD_EPOCH + run->world->now + run->scenario.offsets[i + 1];
        observer_advance(run->observers[i], now);
        observer_finish(run->observers[i]);
        observer_destroy(run->observers[i]);
    }
    assert_non_null(join_run(run->join, check, run));
}

static void run_destroy(struct run *run)
{
    join_destroy(run->join);
    world_destroy(run->world);
    free(run);
}

static void check_scenario(struct scenario scenario, uint64_t seed, bool with_points)
{
    struct run *run = run_create(scenario, seed, with_points);
    drive(run);
    run_finish(run, check_flow);
    assert_int_equal(run->legs_checked, with_points ? 3 * (POINTS - 1) : 0);
    check_ends(run);
    run_destroy(run);
}

/* The first seeds put neighbouring clocks a quarter of a period to either side of the ends'. */
static void check_load(enum load load)
{
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct scenario scenario = {.load = load, .outage = seed % 2 && load != SPARSE};
        struct prng prng = prng_seeded(seed);
        for (size_t place = 0; place < PLACES; place++) {
            nanos extreme = (place + seed) % 2 ? PERIOD / 4 : -PERIOD / 4;
            if (seed >= 2)
                scenario.offsets[place] = (nanos)prng_below(&prng, PERIOD / 4);
            else if (place != 0 && place != SERVER_PLACE)
                scenario.offsets[place] = extreme;
        }
        check_scenario(scenario, seed, true);
    }
    print_message("largest error of a delay so far: %.3f us\n", (double)worst_error / 1e3);
}

static void bulk_streams(void **state)
{
    (void)state;
    check_load(BULK);
}

static void steady_datagrams(void **state)
{
    (void)state;
    check_load(STEADY);
}

static void sparse_datagrams_with_idle_blocks(void **state)
{
    (void)state;
    check_load(SPARSE);
}

static void check_halves(void *context, const struct join_flow *flow)
{
    struct run *run = context;
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (leg->kind != LEG_SEGMENT || leg->direction != DIRECTION_BOTH)
            continue;
        run->legs_checked++;
        double passed = 1;
        nanos rtt = 0;
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            const struct leg_truth *truth = network_truth(run->world->network, leg->from, way);
            passed *= 1 - (double)truth->lost / (double)truth->entered;
            rtt += histogram_median(&truth->delay);
        }
        const struct segment_result *result = &leg->result;
        struct figure_key key = {METRIC_RTT, SPAN_SEGMENT, DIRECTION_BOTH, METHOD_DELAY};
        const struct figure *halves = figure_find(result->figures, result->figure_count, key);
        const struct figure *loss = join_leg_figure(leg, METRIC_LOSS);
        assert_true(halves && loss);
        assert_close(llround(halves->value * 1e9), rtt);
        assert_true(fabs(loss->value - (1 - passed)) <= (1 - passed) / 4);
    }
}

/* RFC 9506's figures need no blocks, and so no clocks that agree. */
static void intra_domain_figures_without_alternate_marking(void **state)
{
    (void)state;
    struct run *run = run_create((struct scenario){.offsets = {0, 7 * SECOND, 0, SECOND}}, 1, true);
    struct world *world = run->world;
    world->sites[CLIENT].settings.marks &= (uint16_t) ~(MARK_COLOUR | MARK_DOUBLE);
    for (unsigned segment = 0; segment < SEGMENTS; segment++) {
        struct leg_settings leg = {.delay = (1 + 2 * segment) * MILLISECOND,
                                   .loss = 0.01 * segment};
        network_set(world->network, segment, DIRECTION_BOTH, &leg);
    }
    world_start(world);
    world_add_source(world,
                     &(struct source_settings){.interval = MILLISECOND, .size = 100, .echo = true});
    world_run(world, 100 * SECOND);
    run_finish(run, check_halves);
    assert_int_equal(run->legs_checked, POINTS - 1);
    run_destroy(run);
}

static void the_ends_need_no_common_time(void **state)
{
    (void)state;
    static const nanos offsets[] = {600, 1000, -2000, 47300, -86400700};
    for (size_t i = 0; i < COUNT_OF(offsets); i++) {
        struct scenario scenario = {.load = i % 2 ? SPARSE : STEADY, .outage = i % 2 == 0};
        scenario.offsets[SERVER_PLACE] = offsets[i] * MILLISECOND;
        check_scenario(scenario, i, false);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bulk_streams),
        cmocka_unit_test(steady_datagrams),
        cmocka_unit_test(sparse_datagrams_with_idle_blocks),
        cmocka_unit_test(intra_domain_figures_without_alternate_marking),
        cmocka_unit_test(the_ends_need_no_common_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

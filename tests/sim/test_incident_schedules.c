/* Random schedules of faults, judged at both ends and at a tap. MARKTUN_SOAK=1 runs them all, and
 * SEED=N one of them, with all that was said. Both together run as many from N on. */
#include "tests/unit/testing.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/sim/drill.h"
#include "tests/sim/known_misses.h"

enum { SCHEDULES = 600, SLICE = 45, FAULTS_MAX = 3, LOST_MIN = 30 };

#define DEAD_AFTER (15 * SECOND)
#define AFTERMATH (4 * SECOND) /* in which a fault's effects may still be found */

enum fault_kind { OUTAGE, LONG_OUTAGE, LOSS, BURSTS, DELAY, BOTTLENECK, SIZE, FAULT_KINDS };

/* A bulk transfer's own queue can take up a change of delay, so that has a row of its own. */
enum { MASKED_DELAY = FAULT_KINDS, ROWS };

enum traffic { IDLE, SPARSE, BULK, TRAFFICS };

static const char *const fault_names[] = {"outage", "long outage", "loss", "bursts",
                                          "delay",  "bottleneck",  "size", "delay, bulk"};
static const char *const traffic_names[] = {"idle", "sparse", "bulk"};

struct injected {
    enum fault_kind kind;
    unsigned segment;
    enum direction direction;
    double strength;
    nanos start, end;
    uint64_t sent, lost; /* of its leg, or of the first of two */
};

struct schedule {
    uint64_t seed;
    struct prng prng;
    struct drill *drill;
    nanos rtt;
    enum traffic traffic;
    uint64_t sizes[2]; /* of the bulk transfer */
    struct transfer *transfer;
    struct injected faults[FAULTS_MAX];
    size_t fault_count;
    bool wrong; /* something false was said */
};

static const struct known_miss misses[] = {
    {318, "a late ACK splits an outage of 2 s, which the client then reports as brief loss"},
    {920087, "under a bulk transfer, the server at first calls random loss own_load"},
    {0},
};

static struct score {
    unsigned due, found, timed, explained;
} scores[2][ROWS]; /* at the ends, and at the tap */
static unsigned faults, unexplained, miscounts;
static double worst_count;

static double draw(struct schedule *schedule, double low, double high)
{
    return low * pow(high / low, prng_unit(&schedule->prng));
}

static bool one_in(struct schedule *schedule, unsigned count)
{
    return !prng_below(&schedule->prng, count);
}

static void draw_path(struct schedule *schedule)
{
    struct drill *drill = schedule->drill;
    double share = 0.15 + 0.7 * prng_unit(&schedule->prng);
    nanos jitter = one_in(schedule, 2) ? schedule->rtt / 50 : 0;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        drill->legs[0][way].delay = (nanos)(share * (double)schedule->rtt / 2);
        drill->legs[1][way].delay = schedule->rtt / 2 - drill->legs[0][way].delay;
        struct leg_settings *narrow = &drill->legs[one_in(schedule, 2)][way];
        narrow->jitter = jitter;
        narrow->rate = (uint64_t)draw(schedule, 4e6, 16e6);
        narrow->queue = 20 * MILLISECOND + (nanos)(draw(schedule, 0.7, 3) * (double)schedule->rtt);
    }
}

static void add_traffic(struct schedule *schedule)
{
    struct world *world = schedule->drill->world;
    if (schedule->traffic == SPARSE) {
        struct source_settings source = {.from = one_in(schedule, 2) ? SERVER : CLIENT};
        source.interval = (nanos)draw(schedule, 5e6, 100e6);
        source.poisson = one_in(schedule, 2);
        source.size = one_in(schedule, 3) ? 1000 : 100;
        source.echo = one_in(schedule, 2);
        world_add_source(world, &source);
    } else if (schedule->traffic == BULK) {
        unsigned ways = 1 + (unsigned)prng_below(&schedule->prng, 3);
        schedule->sizes[CLIENT] = ways & 1 ? ENDLESS : 0;
        schedule->sizes[SERVER] = ways & 2 ? ENDLESS : 0;
        schedule->transfer =
            world_add_transfer(world, CLIENT, schedule->sizes[0], schedule->sizes[1]);
    }
}

/* An application whose connection was reset makes another. */
static void run(struct schedule *schedule, nanos duration)
{
    struct world *world = schedule->drill->world;
    for (nanos end = world->now + duration; world->now < end;) {
        drill_run(schedule->drill, MIN(SECOND, end - world->now));
        const struct transfer *transfer = schedule->transfer;
        if (transfer && (transfer->ends[CLIENT].reset || transfer->ends[SERVER].reset) &&
            world_is_up(world))
            schedule->transfer =
                world_add_transfer(world, CLIENT, schedule->sizes[0], schedule->sizes[1]);
    }
}

/* Returns how long it is to last. */
static double spoil(struct schedule *schedule, struct injected *fault, struct leg_settings *leg)
{
    double longer = schedule->traffic == BULK ? 1 : 3;
    switch (fault->kind) {
    case OUTAGE:
    case LONG_OUTAGE:
        leg->down = true;
        return fault->kind == OUTAGE ? draw(schedule, 2, 12) : draw(schedule, 20, 30);
    case LOSS:
        leg->loss = fault->strength = draw(schedule, 0.02, 0.3);
        break;
    case BURSTS:
        leg->burst_loss = fault->strength = draw(schedule, 0.03, 0.15);
        leg->burst_length = 4;
        break;
    case SIZE:
        leg->loss = fault->strength = draw(schedule, 0.05, 0.4);
        leg->loss_above = 700;
        longer *= longer;
        break;
    case DELAY:
        fault->strength = draw(schedule, 0.3, 6);
        leg->delay += CLAMP((nanos)(fault->strength * (double)schedule->rtt), 4 * MILLISECOND,
                            400 * MILLISECOND);
        return draw(schedule, 4, 15);
    default:
        fault->strength = draw(schedule, 1e6, 3e6);
        if (one_in(schedule, 2)) {
            leg->police_rate = (uint64_t)fault->strength;
            leg->police_burst = 20000;
        } else {
            leg->rate = (uint64_t)fault->strength;
            leg->queue = (nanos)draw(schedule, 10e6, 200e6);
        }
        return draw(schedule, 5, 15);
    }
    return longer * draw(schedule, 3, 15);
}

static void inflict(struct schedule *schedule, struct injected *fault)
{
    struct drill *drill = schedule->drill;
    struct network *network = drill->world->network;
    fault->kind = (enum fault_kind)prng_below(&schedule->prng, FAULT_KINDS);
    if (fault->kind == BOTTLENECK && schedule->traffic != BULK)
        fault->kind = one_in(schedule, 2) ? OUTAGE : LOSS;
    fault->segment = one_in(schedule, 2);
    fault->direction = one_in(schedule, 2) ? DIRECTION_S2C : DIRECTION_C2S;
    const struct leg_truth *truth = network_truth(network, fault->segment, fault->direction);
    struct leg_settings leg = drill->legs[fault->segment][fault->direction];
    nanos length = (nanos)(1e9 * spoil(schedule, fault, &leg));
    if (leg.down && one_in(schedule, 3))
        fault->direction = DIRECTION_BOTH;
    network_set(network, fault->segment, fault->direction, &leg);
    fault->start = drill->world->now;
    fault->end = fault->start + length;
    fault->sent = truth->entered;
    fault->lost = truth->lost;
    run(schedule, length);
    fault->sent = truth->entered - fault->sent;
    fault->lost = truth->lost - fault->lost;
    drill_heal(drill);
}

static void complain(struct schedule *schedule, unsigned witness, const char *what, nanos time)
{
    static const char *const names[WITNESSES] = {"client", "server", "tap"};
    printf("seed %u (%s): %s at the %s, %.1f s\n", (unsigned)schedule->seed,
           traffic_names[schedule->traffic], what, names[witness], nanos_to_seconds(time));
}

static bool overlaps(const struct incident *incident, const struct injected *fault, nanos margin)
{
    return incident->start < fault->end + margin &&
           incident->start + incident_length(incident) > fault->start - margin / 4;
}

static bool is_placed_rightly(const struct incident *incident, const struct injected *fault)
{
    if (incident->direction != DIRECTION_BOTH && incident->direction != fault->direction)
        return false;
    bool near_client = incident->span == SPAN_CLIENT_SIDE;
    if (incident->span == SPAN_UPSTREAM || incident->span == SPAN_DOWNSTREAM)
        near_client = (incident->span == SPAN_UPSTREAM) == (incident->direction == DIRECTION_C2S);
    else if (incident->span != SPAN_CLIENT_SIDE && incident->span != SPAN_SERVER_SIDE)
        return true;
    return near_client == !fault->segment;
}

static enum cause cause_of(const struct injected *fault)
{
    return fault->kind == SIZE         ? CAUSE_PACKET_SIZE
           : fault->kind == BOTTLENECK ? CAUSE_OWN_LOAD
                                       : CAUSE_PATH;
}

static enum incident_kind kind_of(const struct injected *fault)
{
    return fault->kind <= LONG_OUTAGE ? INCIDENT_OUTAGE
           : fault->kind == DELAY     ? INCIDENT_DELAY
                                      : INCIDENT_LOSS;
}

/* On a quiet tunnel, a few packets lost in a row are a second in which nothing gets through. A
 * bottleneck shows as loss or as delay. */
static bool can_show_as(const struct injected *fault, enum incident_kind kind)
{
    return kind == kind_of(fault) || (fault->kind == BOTTLENECK && kind == INCIDENT_DELAY) ||
           ((fault->kind == LOSS || fault->kind == BURSTS) && kind == INCIDENT_OUTAGE);
}

/* Every version of every incident must be true. A bulk transfer has faults of its own making. */
static void judge_statement(struct schedule *schedule, unsigned witness,
                            const struct statement *statement)
{
    const struct incident *incident = &statement->incident;
    bool loaded = schedule->traffic == BULK;
    assert_true(witness != TAP || incident->cause == CAUSE_UNKNOWN);
    for (size_t i = 0; i < schedule->fault_count; i++) {
        const struct injected *fault = &schedule->faults[i];
        /* The datagrams that waited for a new flow leave at once. */
        loaded |= fault->kind == LONG_OUTAGE && overlaps(incident, fault, 2 * AFTERMATH);
        if (!overlaps(incident, fault, SECOND))
            continue;
        if (!can_show_as(fault, incident->kind))
            continue;
        bool placed = is_placed_rightly(incident, fault);
        if (placed && (incident->cause == CAUSE_UNKNOWN || incident->cause == cause_of(fault)))
            return;
        bool began_before = incident->start < fault->start - SECOND / 2;
        if (placed && !began_before && incident->start < fault->end - SECOND &&
            overlaps(incident, fault, -SECOND)) {
            schedule->wrong = true;
            complain(schedule, witness, "a wrong cause", incident->start);
            return;
        }
    }
    loaded &= incident->kind != INCIDENT_OUTAGE;
    if (loaded && incident->cause == CAUSE_OWN_LOAD)
        return;
    if (loaded && incident->cause == CAUSE_UNKNOWN) {
        unexplained += !statement->superseded;
        return;
    }
    schedule->wrong = true;
    complain(schedule, witness, "a false or misplaced incident", incident->start);
}

static bool is_due(const struct injected *fault)
{
    if (kind_of(fault) != INCIDENT_LOSS)
        return true;
    return fault->kind != BOTTLENECK && fault->lost >= LOST_MIN && 50 * fault->lost >= fault->sent;
}

/* A loss cannot be dated more finely than its packets are lost, nor a change of delay than a round
 * trip. After `dead_after`, the next handshake is the next packet. */
static nanos tolerance(const struct injected *fault, bool of_end)
{
    if (fault->kind == LONG_OUTAGE && of_end)
        return 6 * SECOND;
    if (kind_of(fault) != INCIDENT_LOSS)
        return SECOND;
    nanos spacing =
        (fault->end - fault->start) / (nanos)fault->lost * (fault->kind == BURSTS ? 4 : 1);
    return MAX(SECOND, 7 * spacing);
}

static void judge_fault(struct schedule *schedule, unsigned witness, const struct injected *fault)
{
    const struct testimony *said = &schedule->drill->witnesses[witness];
    nanos start = NEVER;
    nanos end = 0;
    bool explained = false;
    for (size_t i = 0; i < said->count; i++) {
        const struct incident *incident = &said->statements[i].incident;
        if (said->statements[i].superseded || !overlaps(incident, fault, -SECOND / 4) ||
            !can_show_as(fault, incident->kind) || !is_placed_rightly(incident, fault) ||
            incident->cause == CAUSE_OWN_LOAD)
            continue;
        start = MIN(start, incident->start);
        end = MAX(end, incident->end ? incident->end : NEVER);
        explained |= incident->cause == cause_of(fault);
    }
    bool timed = end && llabs(start - fault->start) <= tolerance(fault, false) &&
                 llabs(end - fault->end) <= tolerance(fault, true);
    struct score *score =
        &scores[witness == TAP]
               [fault->kind == DELAY && schedule->traffic == BULK ? MASKED_DELAY : fault->kind];
    score->due++;
    score->found += end != 0;
    score->timed += timed;
    score->explained += explained;
    if (!timed)
        printf("%s: ", fault_names[fault->kind]);
    if (!timed)
        complain(schedule, witness, end ? "a wrong time" : "a missed fault", fault->start);
    if (witness == TAP && schedule->drill->verdict != VERDICT_TROUBLE) {
        schedule->wrong = true;
        complain(schedule, witness, "a verdict of no trouble", fault->start);
    }
}

static void judge_counts(struct schedule *schedule)
{
    for (enum role role = CLIENT; role <= SERVER; role++) {
        double truth = (double)drill_lost(schedule->drill, (enum direction)role);
        double counted = (double)world_status(schedule->drill->world, role).counters.packets_lost;
        double error = fabs(counted - truth) / MAX(truth, 1);
        worst_count = MAX(worst_count, error);
        if (error <= 0.02)
            continue;
        miscounts++;
        printf("counted %.0f of %.0f: ", counted, truth);
        complain(schedule, role, "a wrong count", 0);
    }
}

static void describe(const struct schedule *schedule)
{
    printf("  %s%s%s, RTT %.1f ms\n", traffic_names[schedule->traffic],
           schedule->sizes[0] ? " up" : "", schedule->sizes[1] ? " down" : "",
           1e3 * nanos_to_seconds(schedule->rtt));
    for (const struct injected *fault = schedule->faults;
         fault < schedule->faults + schedule->fault_count; fault++)
        printf("  %s %.3g on segment %u %s, %.1f to %.1f s, %u of %u\n", fault_names[fault->kind],
               fault->strength, fault->segment, direction_name(fault->direction),
               nanos_to_seconds(fault->start), nanos_to_seconds(fault->end), (unsigned)fault->lost,
               (unsigned)fault->sent);
    drill_print(schedule->drill);
}

/* Returns whether all that was said is true. */
static bool run_schedule(uint64_t seed, void *context)
{
    (void)context;
    struct schedule schedule = {
        .seed = seed, .prng = prng_seeded(seed), .traffic = seed % TRAFFICS};
    schedule.rtt = (nanos)draw(&schedule, 4e6, 200e6);
    struct drill *drill = schedule.drill = drill_create(seed, schedule.rtt);
    drill->world->sites[CLIENT].settings.dead_after = DEAD_AFTER;
    drill->world->sites[SERVER].settings.dead_after = DEAD_AFTER;
    draw_path(&schedule);
    drill_start(drill);
    add_traffic(&schedule);
    run(&schedule, (nanos)draw(&schedule, 5e9, 8e9));
    schedule.fault_count = 1 + prng_below(&schedule.prng, FAULTS_MAX);
    for (size_t i = 0; i < schedule.fault_count; i++) {
        inflict(&schedule, &schedule.faults[i]);
        run(&schedule, (schedule.traffic == BULK ? 14 : 70) * SECOND);
    }
    /* So that the last losses are known. */
    if (schedule.transfer)
        transfer_abort(drill->world, schedule.transfer, CLIENT);
    schedule.transfer = NULL;
    run(&schedule, AFTERMATH);
    drill_finish(drill);

    for (unsigned witness = 0; witness < WITNESSES; witness++) {
        for (size_t i = 0; i < drill->witnesses[witness].count; i++)
            judge_statement(&schedule, witness, &drill->witnesses[witness].statements[i]);
        for (size_t i = 0; i < schedule.fault_count; i++) {
            if (is_due(&schedule.faults[i]))
                judge_fault(&schedule, witness, &schedule.faults[i]);
        }
    }
    judge_counts(&schedule);
    if (getenv("SEED") && !getenv("MARKTUN_SOAK"))
        describe(&schedule);
    drill_destroy(drill);
    faults += (unsigned)schedule.fault_count;
    return !schedule.wrong;
}

/* Sums up the rows of the ends or the tap, and prints them. `explained` counts no delay. */
static struct score sum_up(bool tap, unsigned *losses_due)
{
    struct score sum = {0};
    for (size_t kind = 0; kind < ROWS; kind++) {
        const struct score *score = &scores[tap][kind];
        bool is_loss = kind != DELAY && kind != MASKED_DELAY;
        sum.due += score->due;
        sum.timed += score->timed;
        sum.explained += is_loss ? score->explained : 0;
        *losses_due += is_loss ? score->due : 0;
        if (score->due)
            printf("%-4s %-11s due %4u, found %4u, in time %4u, with its cause %4u\n",
                   tap ? "tap" : "ends", fault_names[kind], score->due, score->found, score->timed,
                   score->explained);
    }
    return sum;
}

static void faults_are_found_in_time_and_rarely_misjudged(void **state)
{
    (void)state;
    const char *only = getenv("SEED");
    uint64_t first = only ? strtoull(only, NULL, 10) : 1;
    unsigned count = getenv("MARKTUN_SOAK") ? SCHEDULES : only ? 1 : SLICE;
    unsigned wrong = 0;
    unsigned unexpected = 0;
    for (uint64_t seed = first; seed < first + count; seed++) {
        bool right = run_schedule(seed, NULL);
        wrong += !right;
        unexpected += !right && !known_misses_include(misses, seed);
    }
    unsigned losses_due[2] = {0};
    struct score ends = sum_up(false, &losses_due[0]);
    struct score tap = sum_up(true, &losses_due[1]);
    printf("wrong: %u in %u faults; of the tunnel's own making and of unknown cause: %u; worst "
           "count: %.2f%% off\n",
           wrong, faults, unexplained, 100 * worst_count);
    assert_int_equal(miscounts, 0);
    /* On other seeds a miss cannot have been listed yet, and only the rate is held to its bound. */
    if (!only || count == 1)
        assert_int_equal(unexpected, 0);
    if (count == 1)
        return;
    assert_in_range(100 * ends.timed, 97 * ends.due, 100 * ends.due);
    assert_in_range(100 * tap.timed, 97 * tap.due, 100 * tap.due);
    assert_in_range(100 * ends.explained, 80 * losses_due[0], 100 * losses_due[0]);
    assert_in_range(500 * wrong, 0, faults - 1);
}

/* An outage in which a port probe is answered first, sparse traffic that can pass for a load, and a
 * gap that closes just after a silence. */
static void hard_schedules_stay_right(void **state)
{
    (void)state;
    static const uint64_t seeds[] = {20149, 20386, 20587, 30600};
    miscounts = 0;
    for (size_t i = 0; i < COUNT_OF(seeds); i++)
        assert_true(run_schedule(seeds[i], NULL));
    assert_int_equal(miscounts, 0);
}

static void the_known_misses_still_miss(void **state)
{
    (void)state;
    known_misses_run(misses, run_schedule, NULL);
}

int main(int count, char **arguments)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(faults_are_found_in_time_and_rarely_misjudged),
        cmocka_unit_test(hard_schedules_stay_right),
        cmocka_unit_test(the_known_misses_still_miss),
    };
    if (count > 1 || getenv("SEED"))
        cmocka_set_test_filter(count > 1 ? arguments[1] : "faults_are_found*");
    return cmocka_run_group_tests(tests, NULL, NULL);
}

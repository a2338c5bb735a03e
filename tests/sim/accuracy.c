#include "tests/sim/accuracy.h"

#include <inttypes.h>
#include <stdlib.h>

#include "tests/sim/traffic.h"
#include "tests/unit/testing.h"

enum { DATAGRAM_SIZE = 40, BULK_RATE = 40000000 };

struct bench {
    const struct scenario *scenario;
    struct world *world;
    struct watch *cut, *drained; /* the first stops watching with the traffic at full rate */
    bool watching;
    uint64_t l_sent[2], e_sent[2];
};

static enum direction direction_of(enum leg leg)
{
    return leg < S2C_UPSTREAM ? DIRECTION_C2S : DIRECTION_S2C;
}

static unsigned segment_of(enum leg leg)
{
    return leg == C2S_DOWNSTREAM || leg == S2C_UPSTREAM;
}

static const struct leg_truth *truth_of(const struct bench *bench, enum leg leg)
{
    return network_truth(bench->world->network, segment_of(leg), direction_of(leg));
}

enum state { CLEAN, LOSS_ONLY, IMPAIRED };

static void set_path(struct bench *bench, enum state state)
{
    const struct scenario *scenario = bench->scenario;
    for (enum leg leg = 0; leg < LEG_COUNT; leg++) {
        struct leg_settings settings =
            state == IMPAIRED ? scenario->others : (struct leg_settings){0};
        settings.delay = scenario->rtt * (segment_of(leg) ? 3 : 1) / 8;
        settings.bleach &= leg == C2S_DOWNSTREAM;
        settings.rate = leg == S2C_UPSTREAM ? scenario->bottleneck : 0;
        settings.burst_length = scenario->burst;
        if (state != CLEAN)
            *(scenario->burst ? &settings.burst_loss : &settings.loss) = scenario->loss[leg];
        network_set(bench->world->network, segment_of(leg), direction_of(leg), &settings);
    }
}

static void on_tap(void *context, unsigned point, nanos wall, const struct network_packet *packet)
{
    struct bench *bench = context;
    enum view view = bench->scenario->view;
    struct header header;
    (void)point;
    if (!header_read(&header, packet->bytes, packet->size))
        return;
    struct sighting sighting;
    sighting_from_header(&sighting, &header, wall, packet->ecn);
    observer_see(bench->drained->observer, &sighting);
    if (bench->watching && view != (packet->direction == DIRECTION_C2S ? VIEW_S2C : VIEW_C2S))
        observer_see(bench->cut->observer, &sighting);
}

static bool on_leaving(void *context, const struct network_packet *packet)
{
    struct bench *bench = context;
    struct header header;
    if (header_read(&header, packet->bytes, packet->size)) {
        bench->l_sent[packet->direction] += (header.marks & MARK_L) != 0;
        bench->e_sent[packet->direction] += (header.marks & MARK_E) != 0;
    }
    return true;
}

static void start_load(struct world *world, enum load load)
{
    struct source_settings steady = {
        .from = CLIENT, .interval = 200 * MICROSECOND, .poisson = true, .size = DATAGRAM_SIZE};
    if (load == LOAD_SPARSE) {
        steady.interval = 200 * MILLISECOND;
        steady.echo = true;
    }
    if (load == LOAD_TWO_WAY || load == LOAD_ONE_WAY || load == LOAD_SPARSE)
        world_add_source(world, &steady);
    steady.from = SERVER;
    if (load == LOAD_TWO_WAY)
        world_add_source(world, &steady);
    if (load == LOAD_BULK || load == LOAD_DOWNLOAD)
        world_add_transfer(world, CLIENT, load == LOAD_BULK ? ENDLESS : 100, ENDLESS);
}

/* Ends the load, and sends a trickle on which the last marks can leave. */
static void drain(struct bench *bench)
{
    struct world *world = bench->world;
    /* A loss that was rescinded is repaid from later ones, so those must be the last to stop. */
    set_path(bench, LOSS_ONLY);
    world_run(world, SECOND);
    set_path(bench, CLEAN);
    LIST_FOR_EACH (link, &world->sources)
        CONTAINER_OF(link, struct source, link)->next = NEVER;
    LIST_FOR_EACH (link, &world->transfers)
        transfer_abort(world, CONTAINER_OF(link, struct transfer, link), CLIENT);
    world_add_source(world, &(struct source_settings){.interval = MILLISECOND, .echo = true});
    world_run(world, 5 * SECOND);
    observer_finish(bench->drained->observer);
}

static unsigned check_exact(const struct bench *bench, const char *what, uint64_t got,
                            uint64_t truth)
{
    if (got != truth)
        print_message("%s: %s is %" PRIu64 ", not %" PRIu64 "\n", bench->scenario->name, what, got,
                      truth);
    return got != truth;
}

static uint64_t events_by_seq(const struct bench *bench, enum metric metric,
                              enum direction direction)
{
    return (uint64_t)figure_events(
        watch_figure(bench->drained, metric, SPAN_UPSTREAM, direction, METHOD_SEQ));
}

static unsigned count_inexact(const struct bench *bench, enum leg upstream)
{
    enum direction direction = direction_of(upstream);
    const struct leg_truth *before = truth_of(bench, upstream);
    const struct leg_truth *after = truth_of(bench, upstream + 1);
    unsigned faults =
        check_exact(bench, "seq loss", events_by_seq(bench, METRIC_LOSS, direction), before->lost) +
        check_exact(bench, "reordering", events_by_seq(bench, METRIC_REORDER, direction),
                    before->reordered) +
        check_exact(bench, "duplication", events_by_seq(bench, METRIC_DUPLICATE, direction),
                    before->duplicated);
    if (bench->drained->flow.enabled & MARK_L)
        faults +=
            check_exact(bench, "L sent", bench->l_sent[direction], before->lost + after->lost);
    if (bench->drained->flow.enabled & MARK_E)
        faults += check_exact(bench, "E sent", bench->e_sent[direction], after->left_ecn[ECN_CE]);
    return faults;
}

static void take_truth(const struct bench *bench, struct trial *trial)
{
    for (enum leg leg = 0; leg < LEG_COUNT; leg++) {
        const struct leg_truth *now = truth_of(bench, leg);
        struct leg_truth *since = &trial->legs[leg];
        since->lost = now->lost - since->lost;
        since->loss_events = now->loss_events - since->loss_events;
        since->left = now->left - since->left;
        since->entered = now->entered - since->entered;
        since->ce_marked = now->ce_marked - since->ce_marked;
        for (size_t ecn = 0; ecn < COUNT_OF(now->left_ecn); ecn++)
            since->left_ecn[ecn] = now->left_ecn[ecn] - since->left_ecn[ecn];
        since->delay = (struct histogram){0};
        trial->median_delays[leg] = histogram_median(&now->delay);
    }
}

static void set_up(struct bench *bench, uint64_t seed)
{
    const struct scenario *scenario = bench->scenario;
    struct world *world = bench->world = world_create(seed, 2);
    bench->cut = watch_create((struct observer_settings){.interval = SECOND});
    bench->drained = watch_create((struct observer_settings){0});
    bench->watching = scenario->view != VIEW_LATE;
    world->context = bench;
    world->tap = on_tap;
    world->leaving = on_leaving;
    for (enum role role = CLIENT; role <= SERVER; role++) {
        struct tunnel_settings *settings = &world->sites[role].settings;
        settings->marks = scenario->marks ? scenario->marks : MARKS_ALL;
        settings->max_rate = BULK_RATE;
        settings->probe_rate = scenario->no_probes ? 0 : settings->probe_rate;
        /* A burst is counted in packets, so it can last a minute once the sender falls silent. */
        settings->dead_after = 300 * SECOND;
        settings->grease = scenario->grease;
        settings->hidden_delay = role == CLIENT ? scenario->hidden_delay : 0;
        settings->first_number = scenario->wraps ? UINT32_MAX - 20000 : 0;
    }
    set_path(bench, CLEAN);
    world_start(world);
    assert_true(world_run_until(world, world_is_up, 10 * SECOND));
    world_run(world, scenario->rtt);
}

static void disturb(struct bench *bench)
{
    struct world *world = bench->world;
    struct site *client = &world->sites[CLIENT];
    if (bench->scenario->reloads) {
        client->settings.q_log2 = 8;
        client->settings.marks = MARKS_ALL & ~MARK_T;
        assert_true(tunnel_configure(client->tunnel, &client->settings));
        client->stirred = true;
    }
    if (bench->scenario->outage) {
        struct leg_settings down = *network_settings(world->network, 1, DIRECTION_C2S);
        down.down = true;
        network_set(world->network, 1, DIRECTION_BOTH, &down);
        world_run(world, bench->scenario->outage);
        set_path(bench, IMPAIRED);
    }
}

unsigned accuracy_run(const struct scenario *scenario, uint64_t seed,
                      void (*score)(const struct trial *trial),
                      void (*score_second)(void *trial, const struct flow_report *report))
{
    struct bench bench = {.scenario = scenario};
    struct trial trial = {.scenario = scenario, .seed = seed};
    set_up(&bench, seed);
    bench.cut->on_interval = score_second;
    bench.cut->context = &trial;
    trial.watch = bench.cut;
    set_path(&bench, IMPAIRED);
    start_load(bench.world, scenario->load);
    if (!bench.watching) {
        world_run(bench.world, SECOND + (nanos)prng_below(&bench.world->prng, SECOND));
        for (enum leg leg = 0; leg < LEG_COUNT; leg++)
            trial.legs[leg] = *truth_of(&bench, leg);
        bench.watching = true;
    }
    world_run(bench.world, scenario->seconds * SECOND / 2);
    disturb(&bench);
    world_run(bench.world, scenario->seconds * SECOND / 2);
    bench.watching = false;
    observer_finish(bench.cut->observer);
    take_truth(&bench, &trial);
    score(&trial);

    drain(&bench);
    unsigned faults = count_inexact(&bench, C2S_UPSTREAM) + count_inexact(&bench, S2C_UPSTREAM);
    watch_destroy(bench.cut);
    watch_destroy(bench.drained);
    world_destroy(bench.world);
    return faults;
}

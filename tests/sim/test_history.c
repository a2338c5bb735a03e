/* Both ends' histories against the truth of the network, through outages, loss, moves, restarts and
 * steps of the clock. It runs for a month with MARKTUN_SOAK, or for HOURS=N. */
#include "tests/unit/testing.h"

#include <math.h>
#include <stdlib.h>

#include "proxy/history/feed.h"
#include "tests/sim/routes.h"
#include "tests/unit/history/scratch_history.h"

#define QUIET_TIME                                                                                 \
    (40 * SECOND) /* around each event, so that the history can be asked about it                  \
                   */

enum { OUTAGES_MAX = 20000 };

struct end {
    struct scratch_history history;
    struct history_feed *feed;
    nanos next_tick;
    nanos measurable; /* for which it ran, while its peer was not stopped on purpose */
    nanos repeated;   /* of that, by a clock that was set back */
    struct histogram rtts;
};

struct outage {
    nanos start[2]; /* by each end's clock; 0 if that end was not running */
    nanos length;
};

struct trial {
    struct routes routes;
    struct world *world;
    struct end ends[2];
    bool on_purpose; /* one end is stopped */
    uint64_t sent[2], lost[2];
    struct outage outages[OUTAGES_MAX];
    size_t outage_count;
};

static void count_fate(void *context, const struct network_packet *packet, bool lost)
{
    struct trial *trial = context;
    struct header header;
    struct tunnel_status sender = world_status(trial->world, (enum role)packet->direction);
    /* Spare paths do not count. What is sent without a session is the last one's CLOSE. */
    if (!header_read(&header, packet->bytes, packet->size) ||
        (sender.state != TUNNEL_DOWN && header.flow != sender.flow))
        return;
    trial->sent[packet->direction]++;
    trial->lost[packet->direction] += lost;
}

static nanos draw(struct trial *trial, nanos least, nanos most)
{
    return least + (nanos)prng_below(&trial->routes.prng, (uint64_t)(most - least));
}

/* The link that all routes share. */
static struct fabric_fault *trunk(struct trial *trial, enum direction way)
{
    struct fabric_side *side = &trial->routes.fabric->sides[way];
    return &side->links[side->routes[0].links[0]].fault;
}

static nanos true_rtt(struct trial *trial)
{
    nanos rtt = 0;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        const struct fabric_side *side = &trial->routes.fabric->sides[way];
        const struct fabric_route *route = &side->routes[routes_in_use(&trial->routes, way)];
        for (unsigned i = 0; i < route->length; i++)
            rtt += side->links[route->links[i]].delay + side->links[route->links[i]].fault.delay;
    }
    return rtt;
}

static void tick(struct trial *trial, enum role role)
{
    struct end *end = &trial->ends[role];
    struct instant now = world_instant(trial->world, role);
    history_feed_tick(end->feed, now, NULL);
    trial->world->sites[role].stirred = true;
    end->next_tick = now.steady + SECOND - now.wall % SECOND + MILLISECOND;
    if (trial->ends[!role].feed && world_is_up(trial->world))
        histogram_add(&end->rtts, true_rtt(trial));
}

static void run(struct trial *trial, nanos duration)
{
    struct world *world = trial->world;
    for (nanos until = world->now + duration; world->now < until;) {
        nanos next = until;
        for (enum role role = CLIENT; role <= SERVER; role++)
            next = trial->ends[role].feed ? MIN(next, trial->ends[role].next_tick) : next;
        nanos step = next - world->now;
        world_run(world, step);
        for (enum role role = CLIENT; role <= SERVER; role++) {
            struct end *end = &trial->ends[role];
            end->measurable += end->feed && !trial->on_purpose ? step : 0;
            if (end->feed && world->now >= end->next_tick)
                tick(trial, role);
        }
    }
}

static void start_feed(struct trial *trial, enum role role)
{
    struct end *end = &trial->ends[role];
    end->feed =
        history_feed_create(trial->world->sites[role].tunnel, world_instant(trial->world, role),
                            scratch_history_add, &end->history);
    end->next_tick = trial->world->now + MILLISECOND;
}

static void stop_feed(struct trial *trial, enum role role)
{
    history_feed_destroy(trial->ends[role].feed, world_instant(trial->world, role));
    trial->ends[role].feed = NULL;
}

static struct outage *begin_outage(struct trial *trial)
{
    assert_true(trial->outage_count < OUTAGES_MAX);
    struct outage *outage = &trial->outages[trial->outage_count++];
    for (enum role role = CLIENT; role <= SERVER; role++)
        outage->start[role] = world_instant(trial->world, role).wall;
    return outage;
}

static void run_until_up(struct trial *trial)
{
    while (!world_is_up(trial->world))
        run(trial, 10 * MILLISECOND);
}

/* One that outlasts the session ends for the applications when a handshake has made a new one. */
static void cut_the_trunk(struct trial *trial, nanos length)
{
    struct outage *outage = begin_outage(trial);
    nanos start = trial->world->now;
    uint64_t ways = 1 + prng_below(&trial->routes.prng, 3);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++)
        trunk(trial, way)->loss = ways >> way & 1 ? 1 : 0;
    run(trial, length);
    trunk(trial, DIRECTION_C2S)->loss = trunk(trial, DIRECTION_S2C)->loss = 0;
    if (length > trial->world->sites[CLIENT].settings.dead_after)
        run_until_up(trial);
    outage->length = trial->world->now - start;
}

static void spoil(struct trial *trial, struct fabric_fault *link, struct fabric_fault fault)
{
    *link = fault;
    run(trial, draw(trial, 10 * SECOND, 200 * SECOND));
    *link = (struct fabric_fault){0};
}

static void restart(struct trial *trial, enum role role)
{
    struct site *site = &trial->world->sites[role];
    stop_feed(trial, role);
    tunnel_shutdown(site->tunnel, world_instant(trial->world, role));
    site->stirred = true;
    run(trial, trial->routes.rtt);
    trial->on_purpose = true;
    world_kill_site(trial->world, role);
    run(trial, draw(trial, SECOND, 120 * SECOND));
    world_start_site(trial->world, role);
    start_feed(trial, role);
    while (world_status(trial->world, CLIENT).state == TUNNEL_DOWN)
        run(trial, 10 * MILLISECOND);
    trial->on_purpose = false;
}

/* A step back stays within the quiet time, so that no outage is dated into another. */
static void step_clock(struct trial *trial, enum role role)
{
    nanos step = draw(trial, -QUIET_TIME / 2, 300 * SECOND);
    trial->world->sites[role].clock_offset += step;
    trial->ends[role].repeated += MAX(-step, 0);
}

static void cause_event(struct trial *trial, unsigned number)
{
    struct routes *routes = &trial->routes;
    enum direction way = (enum direction)prng_below(&routes->prng, 2);
    struct fabric_fault *own =
        &fabric_own_link(routes->fabric, way, routes_in_use(routes, way))->fault;
    switch (number % 8) {
    case 0:
        cut_the_trunk(trial, draw(trial, 2 * SECOND, 25 * SECOND));
        break;
    case 1:
        spoil(trial, trunk(trial, way),
              (struct fabric_fault){.loss = 0.1 * prng_unit(&routes->prng)});
        break;
    case 2:
        spoil(trial, own, (struct fabric_fault){.loss = 0.1});
        break;
    case 3:
        restart(trial, (enum role)way);
        break;
    case 4:
        step_clock(trial, (enum role)way);
        break;
    case 5:
        spoil(trial, trunk(trial, way), (struct fabric_fault){.delay = routes->rtt / 2});
        break;
    case 6:
        cut_the_trunk(trial, trial->world->sites[CLIENT].settings.dead_after +
                                 draw(trial, 5 * SECOND, 200 * SECOND));
        break;
    default:
        spoil(trial, own, (struct fabric_fault){.loss = 1});
    }
}

static void assert_near(const char *what, double value, double truth, double share)
{
    print_message("  %s: %.6g, truly %.6g\n", what, value, truth);
    assert_true(fabs(value - truth) <= share * truth);
}

static void check_end(struct trial *trial, enum role role)
{
    struct end *end = &trial->ends[role];
    double worst = 0;
    uint64_t in_outages = 0;
    for (const struct outage *at = trial->outages; at < trial->outages + trial->outage_count;
         at++) {
        uint64_t seconds = scratch_history_read(&end->history, at->start[role] - QUIET_TIME / 4,
                                                at->start[role] + at->length + QUIET_TIME / 4)
                               .unavailable;
        double error = (double)seconds - nanos_to_seconds(at->length);
        if (fabs(error) > 1)
            print_message("  an outage of %.2f s is off by %.2f s\n", nanos_to_seconds(at->length),
                          error);
        worst = fmax(worst, fabs(error));
        in_outages += seconds;
    }
    struct period all = scratch_history_read(&end->history, WORLD_EPOCH - DAY,
                                             world_instant(trial->world, role).wall + DAY);
    print_message("%s: %zu outages, at worst %.2f s off; %llu s unavailable outside them\n",
                  role == CLIENT ? "client" : "server", trial->outage_count, worst,
                  (unsigned long long)(all.unavailable - in_outages));
    assert_near("measured", (double)all.measured, nanos_to_seconds(end->measurable - end->repeated),
                0.005);
    assert_true((nanos)all.measured * SECOND <= end->measurable);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        assert_near("sent", (double)all.sent[way], (double)trial->sent[way], 0.01);
        assert_near("lost", (double)all.lost[way], (double)trial->lost[way], 0.01);
    }
    assert_near("median", all.rtt, nanos_to_seconds(histogram_median(&end->rtts)), 0.03);
    assert_near("p99", all.rtt_p99, nanos_to_seconds(histogram_quantile(&end->rtts, 0.99)), 0.03);
    assert_true(worst <= 1);
}

static void run_trial(uint64_t seed)
{
    const char *hours = getenv("HOURS");
    nanos length = hours                    ? strtol(hours, NULL, 10) * HOUR
                   : getenv("MARKTUN_SOAK") ? 30 * DAY
                                            : HOUR;
    nanos longest_pause = length > DAY ? HOUR : MINUTE;
    struct trial *trial = calloc(1, sizeof *trial);
    for (enum role role = CLIENT; role <= SERVER; role++)
        scratch_history_create(&trial->ends[role].history);
    trial->routes = routes_create(seed, 4);
    trial->world = trial->routes.world;
    routes_start(&trial->routes);
    trial->routes.fabric->context = trial;
    trial->routes.fabric->fate = count_fate;
    start_feed(trial, CLIENT);
    start_feed(trial, SERVER);
    world_add_source(trial->world, &(struct source_settings){.from = CLIENT,
                                                             .interval = 50 * MILLISECOND,
                                                             .size = 100,
                                                             .echo = true,
                                                             .count = seed % 2});
    nanos start = trial->world->now;
    for (unsigned number = 0; trial->world->now - start < length; number++) {
        run(trial, QUIET_TIME);
        cause_event(trial, number);
        run(trial, QUIET_TIME / 2 + draw(trial, 0, longest_pause));
    }
    stop_feed(trial, CLIENT);
    stop_feed(trial, SERVER);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        check_end(trial, role);
        scratch_history_destroy(&trial->ends[role].history);
        histogram_clear(&trial->ends[role].rtts);
    }
    routes_destroy(&trial->routes);
    free(trial);
}

static void the_history_agrees_with_the_truth(void **state)
{
    (void)state;
    routes_for_seeds(2, 1, run_trial);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_history_agrees_with_the_truth)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}

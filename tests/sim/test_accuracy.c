/* The accuracy suite. MARKTUN_SEEDS=N runs each scenario with N seeds, from SEED if that is set.
 * MARKTUN_SCENARIO=TEXT runs those whose name holds the text and prints every figure. It prints the
 * figures of docs/evaluation/accuracy.md. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/sim/accuracy.h"
#include "tests/unit/testing.h"

#define MS MILLISECOND
#define EVEN(chance)                                                                               \
    {                                                                                              \
        chance, chance, chance, chance                                                             \
    }
#define MIXED                                                                                      \
    {                                                                                              \
        0.01, 0.02, 0.005, 0.015                                                                   \
    }
#define SPIN_Q_L (MARK_SPIN | MARK_Q | MARK_L)
#define NO_SPIN (MARKS_ALL & ~(MARK_SPIN | MARK_VEC | MARK_T))
#define SHALLOW                                                                                    \
    {                                                                                              \
        .reorder = 0.05, .reorder_depth = 20                                                       \
    }
#define DEEP                                                                                       \
    {                                                                                              \
        .reorder = 0.02, .reorder_depth = 100, .reorder_time = 30 * MS                             \
    }

/* clang-format off */
static const struct scenario scenarios[] = {
    {"spin, q and l", 40 * MS, LOAD_TWO_WAY, 10, .loss = MIXED, .marks = SPIN_Q_L},
    {"spin, q and l, bulk", 40 * MS, LOAD_BULK, 16, .loss = {0.02, 0.005, 0.01, 0.01}, .marks = SPIN_Q_L},
    {"clean, 0.2 ms", MS / 5, LOAD_BULK, 3, .loss = EVEN(0)},
    {"clean, 300 ms", 300 * MS, LOAD_DOWNLOAD, 10, .loss = EVEN(0)},
    {"clean, reordered", 40 * MS, LOAD_TWO_WAY, 10, .loss = EVEN(0), .others = SHALLOW},
    {"clean, reordered, 2 ms", 2 * MS, LOAD_TWO_WAY, 10, .loss = EVEN(0), .others = SHALLOW},
    {"clean, reordered, joined late", 10 * MS, LOAD_BULK, 5, .loss = EVEN(0), .others = SHALLOW, .view = VIEW_LATE},
    {"clean, reordered, 0.2 ms, s2c only", MS / 5, LOAD_DOWNLOAD, 10, .others = SHALLOW, .view = VIEW_S2C},
    {"clean, reordered, sparse", 10 * MS, LOAD_SPARSE, 200, .others = SHALLOW},
    {"clean, duplicated", 40 * MS, LOAD_TWO_WAY, 4, .loss = EVEN(0), .others = {.duplicate = 0.05}},
    {"random loss", 40 * MS, LOAD_TWO_WAY, 45, .loss = MIXED},
    {"random loss, 0.2 ms", MS / 5, LOAD_TWO_WAY, 12, .loss = EVEN(0.02)},
    {"random loss, 300 ms", 300 * MS, LOAD_TWO_WAY, 16, .loss = EVEN(0.02)},
    {"random loss, 10%", 40 * MS, LOAD_TWO_WAY, 12, .loss = EVEN(0.1)},
    {"random loss, one leg", 40 * MS, LOAD_TWO_WAY, 10, .loss = {0, 0.03, 0, 0}},
    {"random loss, upstream only", 40 * MS, LOAD_TWO_WAY, 10, .loss = {0.05, 0, 0.005, 0}},
    {"bursts, upstream only", 100 * MS, LOAD_BULK, 20, .loss = {0.03, 0, 0.03, 0}, .burst = 10},
    {"lopsided loss", 40 * MS, LOAD_TWO_WAY, 120, .loss = {0.1, 0.005, 0.005, 0.1}},
    {"random loss, bulk", 10 * MS, LOAD_BULK, 30, .loss = EVEN(0.015)},
    {"random loss, download", 40 * MS, LOAD_DOWNLOAD, 30, .loss = EVEN(0.02)},
    {"random loss, one way", 40 * MS, LOAD_ONE_WAY, 12, .loss = EVEN(0.03)},
    {"random loss, wrapping", 40 * MS, LOAD_TWO_WAY, 10, .loss = EVEN(0.03), .wraps = true},
    {"random loss, reordered and duplicated", 40 * MS, LOAD_TWO_WAY, 12, .loss = EVEN(0.03), .others = {.reorder = 0.05, .reorder_depth = 20, .duplicate = 0.02}},
    {"random loss, c2s only", 40 * MS, LOAD_TWO_WAY, 10, .loss = EVEN(0.03), .view = VIEW_C2S},
    {"random loss, s2c only", 40 * MS, LOAD_TWO_WAY, 10, .loss = EVEN(0.03), .view = VIEW_S2C},
    {"random loss, joined late", 100 * MS, LOAD_TWO_WAY, 10, .loss = EVEN(0.03), .view = VIEW_LATE},
    {"random loss, vec, q and r", 40 * MS, LOAD_TWO_WAY, 10, .loss = EVEN(0.03), .marks = MARK_SPIN | MARK_VEC | MARK_Q | MARK_R},
    {"random loss, no probes", 40 * MS, LOAD_TWO_WAY, 10, .loss = EVEN(0.03), .no_probes = true},
    {"random loss, reloaded", 40 * MS, LOAD_TWO_WAY, 10, .loss = EVEN(0.03), .reloads = true},
    {"clean, reloaded", 40 * MS, LOAD_BULK, 4, .reloads = true},
    {"outage", 40 * MS, LOAD_TWO_WAY, 10, .loss = EVEN(0.03), .outage = SECOND, .warning = "long_bursts"},
    {"bursts of 8", 40 * MS, LOAD_TWO_WAY, 50, .loss = EVEN(0.04), .burst = 8},
    {"bursts of 40", 40 * MS, LOAD_TWO_WAY, 110, .loss = EVEN(0.09), .burst = 40, .others = {.burst_fixed = true}},
    {"bursts of 150", 40 * MS, LOAD_ONE_WAY, 360, .loss = {0.1, 0.1, 0, 0}, .burst = 150, .warning = "long_bursts"},
    {"deep reordering", 40 * MS, LOAD_TWO_WAY, 12, .loss = EVEN(0.02), .others = DEEP, .warning = "deep_reordering"},
    {"jitter", 40 * MS, LOAD_TWO_WAY, 20, .loss = EVEN(0.005), .others = {.jitter = MS, .jitter_reorders = true}},
    {"wide jitter", 40 * MS, LOAD_TWO_WAY, 60, .loss = EVEN(0.01), .others = {.jitter = 8 * MS, .jitter_reorders = true}, .warning = "deep_reordering"},
    {"jitter in order", 40 * MS, LOAD_TWO_WAY, 20, .loss = EVEN(0), .others = {.jitter = 3 * MS}},
    {"bottleneck", 40 * MS, LOAD_DOWNLOAD, 20, .loss = EVEN(0), .bottleneck = 20000000},
    {"ce", 10 * MS, LOAD_BULK, 20, .loss = EVEN(0.005), .others = {.ce = 0.02}},
    {"bleached", 40 * MS, LOAD_BULK, 4, .loss = EVEN(0), .others = {.bleach = true}, .warning = "ecn_bleached"},
    {"sparse", 40 * MS, LOAD_SPARSE, 3000, .loss = EVEN(0.03)},
    {"sparse, 0.2 ms", MS / 5, LOAD_SPARSE, 100, .loss = EVEN(0)},
    {"sparse, 0.2 ms, 5% loss", MS / 5, LOAD_SPARSE, 300, .loss = EVEN(0.05)},
    {"sparse, vec", 40 * MS, LOAD_SPARSE, 100, .loss = EVEN(0.01), .marks = MARK_SPIN | MARK_VEC},
    {"idle", 40 * MS, LOAD_IDLE, 60, .loss = EVEN(0)},
    {"idle, 0.2 ms, joined late", MS / 5, LOAD_IDLE, 60, .loss = EVEN(0), .view = VIEW_LATE},
    {"idle, 300 ms, joined late", 300 * MS, LOAD_IDLE, 60, .loss = EVEN(0), .view = VIEW_LATE},
    {"idle, 10% loss", 40 * MS, LOAD_IDLE, 3000, .loss = EVEN(0.1)},
    {"grease", 40 * MS, LOAD_TWO_WAY, 8, .loss = EVEN(0.03), .marks = MARK_DELAY | MARK_Q | MARK_L, .grease = true},
    {"hidden delay", 40 * MS, LOAD_TWO_WAY, 8, .loss = EVEN(0.03), .marks = NO_SPIN, .hidden_delay = 100 * MS},
    {"hidden delay, idle", 300 * MS, LOAD_IDLE, 60, .marks = NO_SPIN, .hidden_delay = 500 * MS},
};
/* clang-format on */

/* Expected failures: figures that cannot keep their bound. Each fails the test beyond `limit`, and
 * also if it keeps its bound on all of the SEEDS_PUBLISHED. */
static struct known_miss {
    const char *scenario;
    enum metric metric;
    enum method method;
    double limit; /* an absent figure is off by 1 */
    const char *cause;
    double worst;
} known_misses[] = {
    {"outage", METRIC_LOSS, METHOD_L, 0.15,
     .cause = "The outage takes packets but not their marks, which leave after it."},
    {"wide jitter", METRIC_RTT, METHOD_VEC, 1,
     .cause = "Can be absent: the packet with the count is nearly always overtaken."},
    {"random loss, no probes", METRIC_RTT, METHOD_DELAY, 1,
     .cause = "Can be absent: few samples find a packet in time at both ends."},
    {"bottleneck", METRIC_RTT, METHOD_BEST, 0.03, .cause = "As `delay`."},
    {"bottleneck", METRIC_RTT, METHOD_DELAY, 0.03,
     .cause = "Marked packets pass the 20 Mbit/s queue sooner than the median one."},
    {"bottleneck", METRIC_RTT, METHOD_VEC, 0.03, .cause = "As `delay`."},
};

enum { EVENTS_NEEDED = 1000, COVERAGE_CHECKS_MIN = 30 };

struct row {
    const char *name;
    double bound;
    double worst;
    unsigned checks;
    unsigned intervals, held; /* intervals, and those that held the path's own count */
    unsigned scores;
    double score_squares; /* of errors from the path's setting, in stated standard deviations */
};

enum {
    ROW_RTT = METHOD_COUNT,
    ROW_JITTERY_RTT,
    ROW_DELAY,
    ROW_VEC,
    ROW_SPIN,
    ROW_CLEAN,
    ROW_BLAME,
    ROW_NO_ECN,
    ROW_SECOND,
    ROW_COUNT
};

static struct row rows[ROW_COUNT] = {
    [METHOD_BEST] = {.name = "`best` loss", .bound = 0.10},
    [METHOD_SEQ] = {.name = "`seq`",
                    .bound = 0.02}, /* exact once drained; here some packets are in flight */
    [METHOD_Q] = {.name = "`q`", .bound = 0.02},
    [METHOD_L] = {.name = "`l`", .bound = 0.05},
    [METHOD_R] = {.name = "`r`", .bound = 0.10},
    [METHOD_QL] = {.name = "`ql`", .bound = 0.10},
    [METHOD_QR] = {.name = "`qr`", .bound = 0.15},
    [METHOD_T] = {.name = "`t`", .bound = 0.25},
    [METHOD_IP] = {.name = "`ip`", .bound = 0.02},
    [METHOD_E] = {.name = "`e`", .bound = 0.10},
    [ROW_RTT] = {.name = "`best` RTT and halves", .bound = 0.01},
    [ROW_JITTERY_RTT] = {.name = "the same, with jitter", .bound = 0.03},
    [ROW_DELAY] = {.name = "`delay`, without jitter", .bound = 0.01},
    [ROW_VEC] = {.name = "`vec`, without jitter", .bound = 0.01},
    [ROW_SPIN] = {.name = "`spin` alone, busy tunnel, 40 ms", .bound = 1.5 / 40},
    [ROW_CLEAN] = {.name = "any loss on a path with none (absolute)", .bound = 0.0001},
    [ROW_BLAME] = {.name = "`low` of a loss on clean legs of a lossy path (absolute)",
                   .bound = 0.001},
    [ROW_NO_ECN] = {.name = "CE, ECT(0) or ECT(1) where there is none (absolute)", .bound = 0.0001},
    [ROW_SECOND] = {.name = "any loss over one second, against the path's setting"},
};

enum { SEEDS_PUBLISHED = 16 };

static unsigned misses;
static const char *chosen;

static void miss(const struct trial *trial, const char *what, struct figure_key key, double value,
                 double truth)
{
    misses++;
    print_message("%s, seed %" PRIu64 ": %s: %s %s %s by %s is %g, truth %g\n",
                  trial->scenario->name, trial->seed, what, metric_name(key.metric),
                  span_name(key.span), direction_name(key.direction), method_name(key.method),
                  value, truth);
}

static struct known_miss *find_known_miss(const struct trial *trial, struct figure_key key)
{
    for (size_t i = 0; i < COUNT_OF(known_misses); i++) {
        if (known_misses[i].metric == key.metric && known_misses[i].method == key.method &&
            !strcmp(known_misses[i].scenario, trial->scenario->name))
            return &known_misses[i];
    }
    return NULL;
}

static void check(const struct trial *trial, size_t index, const struct figure *figure,
                  double truth, double scale)
{
    struct row *row = &rows[index];
    double error = fabs((index == ROW_BLAME ? figure->low : figure->value) - truth) / scale;
    struct known_miss *known = find_known_miss(trial, figure->key);
    if (known && error > row->bound && error <= known->limit) {
        known->worst = MAX(known->worst, error);
        return;
    }
    row->checks++;
    row->worst = MAX(row->worst, error);
    if (error > row->bound)
        miss(trial, "out of bounds", figure->key, figure->value, truth);
}

/* A bit for each leg that the figure spans. */
static unsigned legs_of(struct figure_key key)
{
    unsigned upstream = 1U << (key.direction == DIRECTION_C2S ? C2S_UPSTREAM : S2C_UPSTREAM);
    unsigned all = (1U << LEG_COUNT) - 1;
    switch (key.span) {
    case SPAN_UPSTREAM:
        return upstream;
    case SPAN_DOWNSTREAM:
        return upstream << 1;
    case SPAN_END_TO_END:
        return upstream | upstream << 1;
    case SPAN_THREE_QUARTERS:
        return all & ~(upstream << 1);
    case SPAN_CLIENT_SIDE:
        return 1U << C2S_UPSTREAM | 1U << S2C_DOWNSTREAM;
    case SPAN_SERVER_SIDE:
        return 1U << C2S_DOWNSTREAM | 1U << S2C_UPSTREAM;
    default:
        return all;
    }
}

static double true_rtt(const struct trial *trial, struct figure_key key)
{
    double truth = 0;
    for (enum leg leg = 0; leg < LEG_COUNT; leg++)
        truth += legs_of(key) >> leg & 1 ? nanos_to_seconds(trial->median_delays[leg]) : 0;
    return truth;
}

/* The hidden delay is secret, so the client's side gives it, and the round trips must agree. */
static double hidden_delay(const struct trial *trial)
{
    const struct figure *side =
        watch_figure(trial->watch, METRIC_RTT, SPAN_CLIENT_SIDE, DIRECTION_BOTH, METHOD_BEST);
    double truth = true_rtt(trial, side->key);
    double hidden = side->value - truth;
    if (hidden < 0.0001 || hidden > nanos_to_seconds(trial->scenario->hidden_delay))
        miss(trial, "wrongly hidden", side->key, side->value, truth);
    return hidden;
}

static void score_rtt(const struct trial *trial, const struct figure *figure)
{
    const struct scenario *scenario = trial->scenario;
    enum method method = figure->key.method;
    double truth = true_rtt(trial, figure->key);
    if (scenario->hidden_delay && figure->key.span != SPAN_SERVER_SIDE)
        truth += hidden_delay(trial);
    if (chosen)
        print_message("%12.6f truth %.6f\n", figure->value, truth);
    if (scenario->marks == SPIN_Q_L && method == METHOD_SPIN)
        check(trial, ROW_SPIN, figure, truth, 0.040);
    if (method == METHOD_BEST)
        check(trial, scenario->others.jitter ? ROW_JITTERY_RTT : ROW_RTT, figure, truth,
              MAX(truth, 0.010));
    else if (method != METHOD_SPIN && !scenario->others.jitter)
        check(trial, method == METHOD_VEC ? ROW_VEC : ROW_DELAY, figure, truth, MAX(truth, 0.010));
}

static void score_interval(size_t index, const struct figure *figure, double truth, double setting)
{
    struct row *row = &rows[index];
    row->intervals++;
    row->held += figure->low <= truth && truth <= figure->high;
    /* Without a single event the interval is one-sided, and its width is no deviation. */
    if (setting > 0 && figure->value > 0) {
        double deviation = (figure->high - figure->low) / 2 / 1.96;
        row->scores++;
        row->score_squares += pow((figure->value - setting) / deviation, 2);
    }
}

/* The loss that the path was set to cause; 0 where other things change it. */
static double set_loss(const struct scenario *scenario, struct figure_key key)
{
    double passed = 1;
    for (enum leg leg = 0; leg < LEG_COUNT; leg++)
        passed *= legs_of(key) >> leg & 1 ? 1 - scenario->loss[leg] : 1;
    return scenario->others.duplicate > 0 || scenario->outage ? 0 : 1 - passed;
}

static void score_second(void *context, const struct flow_report *report)
{
    const struct trial *trial = context;
    /* The first intervals hold the clean start, and the sparse ones are too many and too alike. */
    if (trial->watch->intervals <= 2 || trial->scenario->load >= LOAD_SPARSE ||
        trial->scenario->warning)
        return;
    for (size_t i = 0; i < report->figure_count; i++) {
        const struct figure *figure = &report->figures[i];
        double setting = set_loss(trial->scenario, figure->key);
        if (figure->key.metric == METRIC_LOSS && setting > 0)
            score_interval(ROW_SECOND, figure, setting, setting);
    }
}

static void score_loss(const struct trial *trial, const struct figure *figure)
{
    const struct scenario *scenario = trial->scenario;
    enum method method = figure->key.method;
    double passed = 1;

    double events = 0;
    uint64_t lost_anywhere = 0;
    for (enum leg leg = 0; leg < LEG_COUNT; leg++) {
        const struct leg_truth *truth = &trial->legs[leg];
        lost_anywhere += truth->lost;
        if (!(legs_of(figure->key) >> leg & 1))
            continue;
        passed *= 1 - (double)truth->lost / (double)truth->entered;

        events += (double)truth->loss_events * MIN((double)figure->n / (double)truth->entered, 1);
    }
    double truth = 1 - passed;
    if (chosen)
        print_message("%12.6f truth %.6f, interval %.6f to %.6f, %.0f events\n", figure->value,
                      truth, figure->low, figure->high, events);
    bool by_blocks =
        method == METHOD_Q || method == METHOD_R || method == METHOD_QR || method == METHOD_T;
    if (by_blocks && scenario->warning && strcmp(scenario->warning, "ecn_bleached"))
        return;
    if (!lost_anywhere) {
        check(trial, ROW_CLEAN, figure, 0, 1);
        return;
    }
    /* A known miss is a bias, and says nothing about the width of the intervals. */
    score_interval(method, figure, truth,
                   find_known_miss(trial, figure->key) ? 0 : set_loss(scenario, figure->key));
    if (truth == 0) {
        check(trial, ROW_BLAME, figure, 0, 1);
        return;
    }
    /* With Spin, Q and L alone, the bounds are promised from 50,000 packets. */
    bool promised = scenario->marks == SPIN_Q_L && figure->n >= 45000;
    if (events >= EVENTS_NEEDED || promised)
        check(trial, method, figure, truth, truth);
}

static void score_ecn(const struct trial *trial, const struct figure *figure)
{
    struct figure_key key = figure->key;
    const struct leg_truth *before =
        &trial->legs[key.direction == DIRECTION_C2S ? C2S_UPSTREAM : S2C_UPSTREAM];
    const struct leg_truth *after = before + 1;
    enum ecn ecn = key.metric == METRIC_CE     ? ECN_CE
                   : key.metric == METRIC_ECT0 ? ECN_ECT0
                                               : ECN_ECT1;
    double events = (double)(key.span == SPAN_UPSTREAM     ? before->left_ecn[ecn]
                             : key.span == SPAN_DOWNSTREAM ? after->ce_marked
                                                           : after->left_ecn[ecn]);
    double truth = events / (double)(key.span == SPAN_UPSTREAM     ? before->left
                                     : key.span == SPAN_DOWNSTREAM ? after->left
                                                                   : before->entered);
    if (chosen)
        print_message("%12.6f truth %.6f\n", figure->value, truth);
    if (key.metric == METRIC_CE && events > 0)
        score_interval(key.method, figure, truth, 0);
    if (events == 0)
        check(trial, ROW_NO_ECN, figure, 0, 1);
    if (events >= EVENTS_NEEDED && trial->scenario->others.ce > 0)
        check(trial, key.method, figure, truth, truth);
}

static void require(const struct trial *trial, struct figure_key key)
{
    if (figure_find(trial->watch->figures, trial->watch->figure_count, key))
        return;
    struct known_miss *known = find_known_miss(trial, key);
    if (known && key.metric == METRIC_RTT && known->limit >= 1)
        known->worst = 1;
    else
        miss(trial, "absent", key, 0, 0);
}

/* A figure that is left out could miss no bound. */
static void check_presence(const struct trial *trial, enum direction direction)
{
    const struct scenario *scenario = trial->scenario;
    if (scenario->view == (direction == DIRECTION_C2S ? VIEW_S2C : VIEW_C2S))
        return;
    require(trial, (struct figure_key){METRIC_RTT, SPAN_ROUND_TRIP, direction, METHOD_BEST});
    require(trial, (struct figure_key){METRIC_LOSS, SPAN_UPSTREAM, direction, METHOD_BEST});
    if (trial->watch->flow.enabled & (MARK_L | MARK_R) && scenario->load != LOAD_IDLE)
        require(trial, (struct figure_key){METRIC_LOSS, SPAN_DOWNSTREAM, direction, METHOD_BEST});
    enum span side = direction == DIRECTION_C2S ? SPAN_CLIENT_SIDE : SPAN_SERVER_SIDE;
    if (scenario->view == VIEW_C2S || scenario->view == VIEW_S2C)
        return;
    require(trial, (struct figure_key){METRIC_RTT, side, DIRECTION_BOTH, METHOD_BEST});
    if (!scenario->marks)
        require(trial, (struct figure_key){METRIC_LOSS, side, DIRECTION_BOTH, METHOD_T});
}

/* On a busy tunnel each enabled method gives its figure, and no other does. */
static void check_methods(const struct trial *trial, enum direction direction)
{
    static const struct {
        uint16_t marks;
        enum metric metric;
        enum span span;
        enum method method;
    } methods[] = {
        {MARK_SPIN, METRIC_RTT, SPAN_ROUND_TRIP, METHOD_SPIN},
        {MARK_VEC, METRIC_RTT, SPAN_ROUND_TRIP, METHOD_VEC},
        {MARK_DELAY, METRIC_RTT, SPAN_ROUND_TRIP, METHOD_DELAY},
        {0, METRIC_LOSS, SPAN_UPSTREAM, METHOD_SEQ},
        {MARK_Q, METRIC_LOSS, SPAN_UPSTREAM, METHOD_Q},
        {MARK_L, METRIC_LOSS, SPAN_END_TO_END, METHOD_L},
        {MARK_Q | MARK_L, METRIC_LOSS, SPAN_DOWNSTREAM, METHOD_QL},
        {MARK_R, METRIC_LOSS, SPAN_THREE_QUARTERS, METHOD_R},
        {MARK_R, METRIC_LOSS, SPAN_END_TO_END, METHOD_QR},
        {MARK_T, METRIC_LOSS, SPAN_ROUND_TRIP, METHOD_T},
        {0, METRIC_CE, SPAN_UPSTREAM, METHOD_IP},
        {MARK_E, METRIC_CE, SPAN_END_TO_END, METHOD_E},
        {MARK_ECT0, METRIC_ECT0, SPAN_END_TO_END, METHOD_E},
        {MARK_ECT1, METRIC_ECT1, SPAN_END_TO_END, METHOD_E},
    };
    const struct scenario *scenario = trial->scenario;
    if (scenario->load >= LOAD_SPARSE ||
        scenario->view == (direction == DIRECTION_C2S ? VIEW_S2C : VIEW_C2S))
        return;
    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        struct figure_key key = {methods[i].metric, methods[i].span, direction, methods[i].method};
        if (key.method == METHOD_QR)
            key.direction = direction == DIRECTION_C2S ? DIRECTION_S2C : DIRECTION_C2S;
        if (!scenario->marks || !(methods[i].marks & ~scenario->marks))
            require(trial, key);
        else if (figure_find(trial->watch->figures, trial->watch->figure_count, key))
            miss(trial, "from a disabled mark", key, 0, 0);
    }
}

static void check_warnings(const struct trial *trial)
{
    const struct watch *watch = trial->watch;
    const char *name = trial->scenario->name;
    const char *expected = trial->scenario->warning;
    if (expected ? !watch_warning(watch, expected) : watch->interval_warning.code != NULL) {
        print_message("%s: %s\n", name, expected ? "no warning" : watch->interval_warning.text);
        misses++;
    }
    for (size_t i = 0; i < watch->warning_count; i++) {
        if (!expected || strcmp(watch->warnings[i].code, expected)) {
            print_message("%s: %s\n", name, watch->warnings[i].text);
            misses++;
        }
    }
}

static void check_idle_rate(const struct trial *trial)
{
    const struct scenario *scenario = trial->scenario;
    const struct figure *rtt =
        watch_figure(trial->watch, METRIC_RTT, SPAN_ROUND_TRIP, DIRECTION_C2S, METHOD_BEST);
    double samples = (double)rtt->n / scenario->seconds;
    double packets = (double)trial->watch->packets[DIRECTION_C2S] / scenario->seconds;
    if (trial->seed < COUNT_OF(scenarios))
        print_message("%s: %.1f RTT samples and %.1f client packets a second\n", scenario->name,
                      samples, packets);
    misses += samples < 3 || packets > 20;
}

static void score(const struct trial *trial)
{
    for (size_t i = 0; i < trial->watch->figure_count; i++) {
        const struct figure *figure = &trial->watch->figures[i];
        struct figure_key key = figure->key;
        if (key.metric > METRIC_ECT1)
            continue;
        if (chosen)
            print_message("%-4s %-14s %-4s %-5s n %-8" PRIu64, metric_name(key.metric),
                          span_name(key.span), direction_name(key.direction),
                          method_name(key.method), figure->n);
        if (key.metric == METRIC_RTT)
            score_rtt(trial, figure);
        else if (key.metric == METRIC_LOSS)
            score_loss(trial, figure);
        else
            score_ecn(trial, figure);
    }
    check_presence(trial, DIRECTION_C2S);
    check_presence(trial, DIRECTION_S2C);
    check_methods(trial, DIRECTION_C2S);
    check_methods(trial, DIRECTION_S2C);
    check_warnings(trial);
    if (trial->scenario->load == LOAD_IDLE && trial->scenario->rtt == 40 * MS)
        check_idle_rate(trial);
}

static void print_table(void)
{
    printf("| Figure | Bound | Worst error | Figures checked | Intervals that held the truth | "
           "Stated error over real error |\n| --- | --- | --- | --- | --- | --- |\n");
    for (const struct row *row = rows; row < rows + ROW_COUNT; row++) {
        if (!row->name)
            continue;
        if (row->bound > 0)
            printf("| %s | %.3g%% | %.2g%% | %u |", row->name, 100 * row->bound, 100 * row->worst,
                   row->checks);
        else
            printf("| %s | | | |", row->name);
        if (row->intervals)
            printf(" %.1f%% of %u", 100.0 * row->held / row->intervals, row->intervals);
        printf(" |");
        if (row->scores)
            printf(" %.2f", sqrt(row->scores / row->score_squares));
        printf(" |\n");
    }
}

static void print_known_misses(void)
{
    printf("\n| Missed in | By | Worst error | Cause |\n| --- | --- | --- | --- |\n");
    for (size_t i = 0; i < COUNT_OF(known_misses); i++) {
        const struct known_miss *known = &known_misses[i];
        if (known->worst > 0)
            printf("| %s | `%s` | %.3g%% | %s |\n", known->scenario, method_name(known->method),
                   100 * known->worst, known->cause);
    }
}

static void figures_keep_their_bounds(void **state)
{
    (void)state;
    const char *seeds_text = getenv("MARKTUN_SEEDS");
    uint64_t seeds = seeds_text ? strtoull(seeds_text, NULL, 10) : 1;
    const char *first_text = getenv("SEED");
    uint64_t first = first_text ? strtoull(first_text, NULL, 10) : 0;
    chosen = getenv("MARKTUN_SCENARIO");
    for (size_t i = 0; i < COUNT_OF(scenarios); i++) {
        for (uint64_t seed = first; seed < first + seeds; seed++) {
            if (!chosen || strstr(scenarios[i].name, chosen))
                misses += accuracy_run(&scenarios[i], 1000 * seed + i, score, score_second);
        }
    }
    print_table();
    print_known_misses();
    for (const struct row *row = rows; !chosen && row < rows + ROW_COUNT; row++) {
        assert_true(!row->name || row->checks || (row->bound == 0 && row->intervals));
        if (row->intervals >= COVERAGE_CHECKS_MIN)
            assert_true(row->held >= 0.9 * row->intervals);
        /* The errors must be as large as the intervals say, within a factor of 1.5. */
        if (row->scores >= COVERAGE_CHECKS_MIN)
            assert_true(fabs(log(sqrt(row->scores / row->score_squares))) < log(1.5));
    }
    assert_int_equal(misses, 0);
}

/* Some show on a few seeds only, so this goes on from the first until each has. */
static void known_misses_still_miss(void **state)
{
    (void)state;
    if (chosen)
        return;
    for (struct known_miss *known = known_misses; known < known_misses + COUNT_OF(known_misses);
         known++) {
        size_t i = 0;
        while (i < COUNT_OF(scenarios) && strcmp(scenarios[i].name, known->scenario) != 0)
            i++;
        assert_true(i < COUNT_OF(scenarios));
        for (uint64_t seed = 1; seed < SEEDS_PUBLISHED && known->worst == 0; seed++)
            misses += accuracy_run(&scenarios[i], 1000 * seed + i, score, score_second);
        if (known->worst == 0)
            fail_msg("%s by %s now keeps its bound, so take it off the known misses",
                     known->scenario, method_name(known->method));
        print_message("expected failure: %s, by %s: %s\n", known->scenario,
                      method_name(known->method), known->cause);
    }
    assert_int_equal(misses, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(figures_keep_their_bounds),
                                       cmocka_unit_test(known_misses_still_miss)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}

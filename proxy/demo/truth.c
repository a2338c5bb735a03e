#include "proxy/demo/truth.h"

#include <math.h>

#include "common/prng.h"
#include "proxy/transport/path/acks.h"

/* ln(2 / chance) for a chance of one in a million that a right estimate falls outside its range. */
#define SURPRISE 14.5

/* What reading a clock and handing a packet to the kernel can add to or take from a time. */
#define TIME_RESOLUTION 100e-6

/* Even under even traffic, R's weights are estimates, and its first and last blocks have none. */
#define UNEVENNESS_MIN 0.25

enum {
    TIME_DRAWS = 4000,
    ALL_LEGS = (1 << LEG_COUNT) - 1,
    FEEDBACK_ROUND_TRIPS = 2, /* to learn of an event, and to work off the marks that are owed */
};

static unsigned leg_bit(enum demo_leg leg)
{
    return 1U << leg;
}

/* The legs that a quantity covers, a bit for each. */
static unsigned legs_of(struct quantity quantity)
{
    enum direction way = quantity.direction;
    switch (quantity.span) {
    case SPAN_UPSTREAM:
        return leg_bit(leg_upstream(way));
    case SPAN_DOWNSTREAM:
        return leg_bit(leg_downstream(way));
    case SPAN_END_TO_END:
        return leg_bit(leg_upstream(way)) | leg_bit(leg_downstream(way));
    case SPAN_THREE_QUARTERS:
        return ALL_LEGS & ~leg_bit(leg_downstream(way));
    case SPAN_CLIENT_SIDE:
        return leg_bit(LEG_TAP_CLIENT) | leg_bit(LEG_CLIENT_TAP);
    case SPAN_SERVER_SIDE:
        return leg_bit(LEG_TAP_SERVER) | leg_bit(LEG_SERVER_TAP);
    default:
        return ALL_LEGS;
    }
}

static double share(double part, double whole)
{
    return whole > 0 ? part / whole : 0;
}

static double entered(const struct truth *truth, enum demo_leg leg)
{
    bool from_proxy = leg == leg_upstream(leg_direction(leg));
    return (double)(truth->path.legs[leg]->entered + (from_proxy ? truth->path.overflows[leg] : 0));
}

static double loss_over(const struct truth *truth, unsigned legs)
{
    double passed = 1;
    for (enum demo_leg leg = 0; leg < LEG_COUNT; leg++) {
        uint64_t lost = truth->path.legs[leg]->lost + truth->path.overflows[leg];
        if (legs & leg_bit(leg))
            passed *= 1 - share((double)lost, entered(truth, leg));
    }
    return 1 - passed;
}

static double ecn_share(const struct truth *truth, struct quantity quantity)
{
    const struct leg_truth *up = truth->path.legs[leg_upstream(quantity.direction)];
    const struct leg_truth *down = truth->path.legs[leg_downstream(quantity.direction)];
    enum ecn ecn = quantity.metric == METRIC_CE     ? ECN_CE
                   : quantity.metric == METRIC_ECT0 ? ECN_ECT0
                                                    : ECN_ECT1;
    if (quantity.span == SPAN_UPSTREAM)
        return share((double)up->left_ecn[ecn], (double)up->left);
    if (quantity.span == SPAN_DOWNSTREAM)
        return share((double)down->ce_marked, (double)down->left);
    return share((double)down->left_ecn[ecn], entered(truth, leg_upstream(quantity.direction)));
}

/* The real delays that a time is the sum of. */
struct truth_terms {
    const struct histogram *list[LEG_COUNT + 2];
    size_t count;
};

/* Of these carriers, where there were any, and else of all packets. */
static struct truth_terms terms_of(const struct truth *truth, const struct histogram *carriers,
                                   unsigned legs, bool with_answers)
{
    struct truth_terms terms = {0};
    for (enum demo_leg leg = 0; leg < LEG_COUNT; leg++) {
        if (!(legs & leg_bit(leg)))
            continue;
        terms.list[terms.count++] =
            carriers && carriers[leg].count ? &carriers[leg] : &truth->path.legs[leg]->delay;
        if (with_answers && leg == leg_upstream(leg_direction(leg)))
            terms.list[terms.count++] = truth->path.answers[leg_direction(leg)];
    }
    return terms;
}

/* A quantile of the sum where the terms are independent, as jitter is. */
static double sum_apart(struct truth_terms terms, double fraction)
{
    struct histogram sums = {0};
    struct prng prng = prng_seeded(1);
    for (int draw = 0; draw < TIME_DRAWS; draw++) {
        nanos sum = 0;
        for (size_t i = 0; i < terms.count; i++)
            sum += histogram_quantile(terms.list[i], prng_unit(&prng));
        histogram_add(&sums, sum);
    }
    nanos quantile = histogram_quantile(&sums, fraction);
    histogram_clear(&sums);
    return nanos_to_seconds(quantile);
}

/* The same where they rise and fall together, as on a busy machine. */
static double sum_together(struct truth_terms terms, double fraction)
{
    nanos sum = 0;
    for (size_t i = 0; i < terms.count; i++)
        sum += histogram_quantile(terms.list[i], fraction);
    return nanos_to_seconds(sum);
}

double truth_value(const struct truth *truth, struct quantity quantity)
{
    if (metric_is_time(quantity.metric))
        return sum_together(terms_of(truth, NULL, legs_of(quantity), false), 0.5);
    if (quantity.metric == METRIC_LOSS)
        return loss_over(truth, legs_of(quantity));
    return ecn_share(truth, quantity);
}

/* By Chernoff's bound, the median of n samples lies between two quantiles of what they sample. */
static void admit_median(struct tolerance *tolerance, const struct truth *truth,
                         const struct histogram *carriers, struct quantity quantity, uint64_t n)
{
    double reach = sqrt(1 - exp(-2 * SURPRISE / (double)MAX(n, 1))) / 2;
    struct truth_terms path = terms_of(truth, carriers, legs_of(quantity), false);
    struct truth_terms whole =
        terms_of(truth, carriers, legs_of(quantity), quantity.metric == METRIC_RTT);
    double low = fmin(sum_apart(path, 0.5 - reach), sum_together(path, 0.5 - reach));
    double high = fmax(sum_apart(whole, 0.5 + reach), sum_together(whole, 0.5 + reach));
    tolerance->low = fmin(tolerance->low, low - TIME_RESOLUTION);
    tolerance->high = fmax(tolerance->high, high + TIME_RESOLUTION);
}

/* Marked packets are no fair sample of all: a signal goes round less often while the path is slow,
 * and leads a burst rather than queueing in it. So an estimate may match either kind. */
static struct tolerance time_tolerance(const struct truth *truth, struct quantity quantity,
                                       enum method method, uint64_t n)
{
    const bool samples[CARRIER_COUNT] = {
        [CARRIER_EDGE] = method == METHOD_SPIN,
        [CARRIER_VALID_EDGE] = method == METHOD_VEC || method == METHOD_BEST,
        [CARRIER_DELAY] = method == METHOD_DELAY || method == METHOD_BEST,
        [CARRIER_DOUBLE] = method == METHOD_DOUBLE,
    };
    struct tolerance tolerance = {INFINITY, -INFINITY};
    admit_median(&tolerance, truth, NULL, quantity, n);
    for (int carrier = 0; carrier < CARRIER_COUNT; carrier++) {
        if (samples[carrier])
            admit_median(&tolerance, truth, truth->path.carriers[carrier], quantity, n);
    }
    return tolerance;
}

/* By Bernstein's inequality, how far a count with this variance can lie from its mean. */
static double count_margin(double variance)
{
    return SURPRISE / 3 + sqrt(SURPRISE * SURPRISE / 9 + 2 * SURPRISE * variance);
}

static double ratio_of(const struct truth *truth, enum metric metric, enum span span,
                       enum direction direction)
{
    return truth_value(truth, (struct quantity){metric, span, direction});
}

/* For a method that counts events at this rate exactly, but in only n of all packets. */
static double subset_margin(double rate, double n, double all)
{
    double unseen = fabs(all - n);
    return count_margin(rate * MIN(n, unseen)) / MAX(n, 1);
}

/* The share of a run whose events L and E cannot report, because the traffic ends first. */
static double unreported_share(const struct truth *truth)
{
    double round_trip = sum_together(terms_of(truth, NULL, ALL_LEGS, true), 0.9);
    return (FEEDBACK_ROUND_TRIPS * round_trip + nanos_to_seconds(ACK_DELAY_MAX)) /
           nanos_to_seconds(truth->scenario->duration);
}

/* L and E report an event on a later packet, which can itself be lost before the tap. */
static double feedback_margin(const struct truth *truth, enum direction way, double rate)
{
    double sent = MAX(entered(truth, leg_upstream(way)), 1);
    double lost = sent * ratio_of(truth, METRIC_LOSS, SPAN_UPSTREAM, way);
    return count_margin(rate * (sent * unreported_share(truth) + lost)) / MAX(sent - lost, 1);
}

/* R carries the loss of the other direction's packets, so those are its sample. It gives a mean
 * of their blocks with uneven weights, which differs from the plain mean with the variance of a
 * plain sample times the unevenness. QR may rest on either direction. */
static double reflection_margin(const struct truth *truth)
{
    double margin = 0;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        double sample = MAX(entered(truth, leg_upstream(way)), 1);
        double unevenness = MAX(truth->path.unevenness[way], UNEVENNESS_MIN);
        double variance = loss_over(truth, ALL_LEGS) * sample * unevenness;
        margin = fmax(margin, count_margin(variance) / sample);
    }
    return margin;
}

static enum method method_behind(enum method method, enum span span)
{
    if (method != METHOD_BEST)
        return method;
    return span == SPAN_UPSTREAM ? METHOD_SEQ : METHOD_L;
}

static double ratio_margin(const struct truth *truth, struct quantity quantity, enum method method,
                           double n)
{
    enum direction way = quantity.direction == DIRECTION_S2C ? DIRECTION_S2C : DIRECTION_C2S;
    double value = truth_value(truth, quantity);
    double sent = MAX(entered(truth, leg_upstream(way)), 1);
    double seen = MAX((double)truth->path.legs[leg_upstream(way)]->left, 1);
    double upstream = ratio_of(truth, quantity.metric, SPAN_UPSTREAM, way);
    bool behind_tap = quantity.span == SPAN_DOWNSTREAM;
    /* A downstream figure subtracts an upstream one. That leaves out Q's partial blocks, or takes
     * in CE marks on packets that are lost later and so never echoed. */
    double unmatched = method == METHOD_E
                           ? sent * ratio_of(truth, METRIC_LOSS, SPAN_DOWNSTREAM, way)
                           : 2 * SCENARIO_Q_BLOCK;
    switch (method) {
    case METHOD_IP:
        return subset_margin(value, n, seen);
    case METHOD_L:
    case METHOD_QL:
    case METHOD_E:
        return feedback_margin(truth, way, ratio_of(truth, quantity.metric, SPAN_END_TO_END, way)) +
               (behind_tap ? subset_margin(upstream, sent - unmatched, sent) : 0);
    case METHOD_R:
    case METHOD_QR:
        return reflection_margin(truth);
    case METHOD_T:
        return count_margin(value * n) / MAX(n, 1);
    default:
        return subset_margin(value, n, behind_tap ? seen : sent);
    }
}

struct tolerance truth_tolerance(const struct truth *truth, struct quantity quantity,
                                 enum method method, uint64_t n)
{
    if (metric_is_time(quantity.metric))
        return time_tolerance(truth, quantity, method, n);
    method = method_behind(method, quantity.span);
    double margin = ratio_margin(truth, quantity, method, (double)n);
    /* A socket overflows in long bursts, of which a method may see all or nothing. */
    for (enum demo_leg leg = 0; leg < LEG_COUNT; leg++)
        margin += share((double)truth->path.overflows[leg], (double)n);
    double value = truth_value(truth, quantity);
    double shortfall = 0;
    if (method == METHOD_L || method == METHOD_QL || method == METHOD_E)
        shortfall = unreported_share(truth) *
                    ratio_of(truth, quantity.metric, SPAN_END_TO_END, quantity.direction);
    return (struct tolerance){MAX(value - margin - shortfall, 0), MIN(value + margin, 1)};
}

bool truth_expects(const struct truth *truth, enum method method)
{
    /* These give up a sample that is lost or held up, so a few marks may yield none. */
    static const struct {
        enum carrier carrier;
        uint64_t enough;
    } sparse[METHOD_COUNT] = {[METHOD_VEC] = {CARRIER_VALID_EDGE, 30},
                              [METHOD_DELAY] = {CARRIER_DELAY, 60},
                              [METHOD_T] = {CARRIER_EDGE, 150},
                              [METHOD_DOUBLE] = {CARRIER_DOUBLE, 8}};
    const struct histogram *carriers = truth->path.carriers[sparse[method].carrier];
    for (enum demo_leg leg = 0; leg < LEG_COUNT; leg++) {
        if ((carriers ? carriers[leg].count : 0) < sparse[method].enough)
            return false;
    }
    return true;
}

bool truth_suits(const struct truth *truth, enum method method)
{
    nanos longest = 0;
    for (enum demo_leg leg = 0; leg < LEG_COUNT; leg++)
        longest = MAX(longest, truth->path.legs[leg]->delay.max);
    return (method != METHOD_ALTMARK && method != METHOD_DOUBLE) ||
           longest < scenario_altmark_period(truth->scenario) / 2;
}

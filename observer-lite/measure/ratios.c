#include "observer-lite/measure/ratios.h"

#include <math.h>

enum {
    CUT_FRACTION_MAX =
        100, /* senders mark the first of a batch, which is all that a cut one shows */
    CONTRADICTION_MIN = 8, /* packets */
};

#define ASSUMED_RTT (100 * MILLISECOND)

static const struct one_way_origin flow_start;

/* Aligned counts over a window. */
struct window {
    double counts[ALIGNED_COUNT];
    double unsettled[ALIGNED_FIRST_MARK];
    double edge_packets; /* that an error in the lag may put on the wrong side of its ends */
};

static struct checkpoint read_aligned(const struct observed_flow *flow, const struct one_way *way)
{
    struct checkpoint now = one_way_checkpoint(way, way->last_time);
    return alignment_read(&way->alignment, &now, flow->rtt);
}

static struct window window_since(const struct observed_flow *flow, const struct one_way *way,
                                  const struct checkpoint *origin)
{
    struct checkpoint read = read_aligned(flow, way);
    struct window window = {0};
    for (enum aligned count = 0; count < ALIGNED_COUNT; count++) {
        window.counts[count] = (double)(read.counts[count] - origin->counts[count]);
        if (count < ALIGNED_FIRST_MARK)
            window.unsettled[count] = (double)alignment_unsettled(&way->alignment, &read, count);
    }
    nanos length = read.time - MAX(origin->time, way->alignment.origin.time);
    nanos error = flow->rtt ? flow->rtt / 2 : ASSUMED_RTT;
    double share = length > error ? (double)error / (double)length : 1;
    window.edge_packets = share * window.counts[ALIGNED_SEEN] + way->q.length;
    return window;
}

/* The events beyond this point, as the difference between all of them and those before it. Its
 * noise comes from marks that were lost before this point, and from the window's ends. */
static struct ratio beyond(double value, struct ratio whole, struct ratio before, double mark_loss,
                           const struct window *window)
{
    double packets = window->counts[ALIGNED_SEEN];
    if (packets < TALLY_PACKETS_MIN || !whole.packets || !before.packets)
        return (struct ratio){0};
    double spread = whole.dispersion * whole.value - before.dispersion * before.value;
    double dispersion = CLAMP(spread / MAX(value, 1 / packets), 1, whole.dispersion * 4);
    double missed_marks = whole.value * mark_loss * MIN(whole.dispersion, before.dispersion);
    double ends = whole.value * whole.dispersion * window->edge_packets / packets;
    return (struct ratio){value, (int64_t)packets, whole.dispersion > 1 ? dispersion : 1,
                          (missed_marks + ends) / packets};
}

/* Whether the sender reported fewer events than were seen here, by more than chance or delay. */
static bool falls_short(const struct ratio *difference, double seen_here, double unsettled)
{
    double shortfall = -difference->value * (double)difference->packets - unsettled;
    return shortfall > CONTRADICTION_MIN + seen_here / 20 +
                           4 * sqrt(difference->noise) * (double)difference->packets;
}

static void read_loss(struct ratios *ratios, const struct one_way *way, const struct window *window,
                      double unreported)
{
    const double *counts = window->counts;
    struct ratio l = ratios->counted[RATIO_L];
    double seen = counts[ALIGNED_SEEN];
    if (!l.packets || !(way->enabled & MARK_L) || seen < TALLY_PACKETS_MIN)
        return;
    if (counts[ALIGNED_Q_SENT] > 0) {
        double upstream = counts[ALIGNED_Q_LOST] / counts[ALIGNED_Q_SENT];
        double value = loss_remainder(counts[ALIGNED_L_SEEN] / seen, upstream);
        ratios->ql_downstream = beyond(value, l, ratios->counted[RATIO_Q], upstream, window);
        ratios->observer_loss = falls_short(&ratios->ql_downstream, counts[ALIGNED_Q_LOST],
                                            window->unsettled[ALIGNED_Q_LOST]);
    }
    double sent = counts[ALIGNED_SENT];
    if (sent >= TALLY_PACKETS_MIN) {
        double lost = counts[ALIGNED_LOST];
        double value = (counts[ALIGNED_L_SENT] - lost - unreported) / seen;
        ratios->end_to_end =
            (struct ratio){counts[ALIGNED_L_SENT] / sent, (int64_t)sent, l.dispersion, 0};
        ratios->downstream = beyond(value, l, ratios->counted[RATIO_SEQ], lost / sent, window);
        ratios->observer_loss =
            falls_short(&ratios->downstream, lost, window->unsettled[ALIGNED_LOST] + unreported);
    }
    /* A sender reports one loss with each packet, so after an outage it needs time to catch up. */
    if (way->last_marks & MARK_L && way->recent_l_share > l.value)
        ratios->observer_loss = false;
}

/* TCP does not track its pure ACKs, so all that is known is that those lost upstream are lost
 * (RFC 9506, section 3.3.2.1). */
static void allow_for_pure_acks(struct ratios *ratios, const struct one_way *way)
{
    struct ratio *counted = ratios->counted;
    if (!one_way_is_mostly_acks(way) || !counted[RATIO_L].packets || !counted[RATIO_Q].packets ||
        counted[RATIO_Q].value <= counted[RATIO_L].value)
        return;
    counted[RATIO_L] = counted[RATIO_Q];
    ratios->ql_downstream = (struct ratio){0};
    ratios->observer_loss = false;
    ratios->acks_lost = true;
}

static void read_ecn(struct ratios *ratios, const struct one_way *way, const struct window *window,
                     double evidence)
{
    const double *counts = window->counts;
    double seen = counts[ALIGNED_SEEN];
    if (!ratios->counted[RATIO_E].packets || !(way->enabled & MARK_E) || seen < TALLY_PACKETS_MIN)
        return;
    /* Only packets that arrive are echoed. */
    double arrived = MAX(1 - ratios->counted[RATIO_L].value, 0.1);
    double value = (counts[ALIGNED_E] / arrived - counts[ALIGNED_CE]) / seen;
    ratios->ce_downstream = beyond(value, ratios->counted[RATIO_E], ratios->counted[RATIO_IP_CE],
                                   2 * (1 - arrived), window);
    double capable = counts[ALIGNED_ECN_CAPABLE] - window->unsettled[ALIGNED_ECN_CAPABLE];
    double ce = counts[ALIGNED_CE] - window->unsettled[ALIGNED_CE];
    bool ect_erased = way->enabled & MARK_ECT0 && capable >= evidence &&
                      counts[ALIGNED_ECN_ECHOED] < capable * arrived / 4;
    bool ce_erased = ce >= evidence && counts[ALIGNED_E] < ce * arrived / 4;
    ratios->ecn_bleached = ect_erased || ce_erased;
}

static uint16_t noise_of(const struct observed_flow *flow, enum direction direction)
{
    const struct noise_test *noise = &flow->ways[direction].noise;
    if (noise->packets < NOISE_PACKETS_MIN)
        noise = &flow->ways[direction_opposite(direction)].noise;
    return noise_marks(noise);
}

static uint16_t usable_marks(const struct ratios *ratios)
{
    unsigned usable = MARKS_ALL & ~(unsigned)ratios->noise;
    if (ratios->events.cut)
        usable &= ~(unsigned)MARK_T;
    if (ratios->events.cut * CUT_FRACTION_MAX > ratios->events.packets)
        usable &= ~(unsigned)(MARK_L | MARK_E | MARK_ECT0 | MARK_ECT1);
    return marks_usable((uint16_t)usable);
}

void ratios_take(struct ratios *ratios, const struct observed_flow *flow, enum direction direction,
                 enum report_type type, nanos now)
{
    static const uint16_t needs[RATIO_COUNT] = {
        [RATIO_Q] = MARK_Q, [RATIO_R] = MARK_R,         [RATIO_L] = MARK_L,
        [RATIO_E] = MARK_E, [RATIO_E_ECT0] = MARK_ECT0, [RATIO_E_ECT1] = MARK_ECT1};
    const struct one_way *way = &flow->ways[direction];
    const struct one_way_origin *origin =
        type == REPORT_INTERVAL ? &flow->origins[direction] : &flow_start;
    *ratios = (struct ratios){
        .events = {.packets = way->events.packets - origin->events.packets,
                   .cut = way->events.cut - origin->events.cut,
                   .long_gaps = way->events.long_gaps - origin->events.long_gaps,
                   .deep_lates = way->events.deep_lates - origin->events.deep_lates},
        .noise = noise_of(flow, direction)};
    ratios->usable = usable_marks(ratios);
    for (enum one_way_ratio ratio = 0; ratio < RATIO_COUNT; ratio++) {
        if (!(needs[ratio] & ~ratios->usable))
            ratios->counted[ratio] = tally_ratio(
                &way->tallies[ratio], one_way_total(way, ratio, now), &origin->ratios[ratio]);
    }
    /* A T mark that was cut off in an earlier interval would read as loss in this one. */
    if (ratios->usable & MARK_T && !flow->ways[DIRECTION_C2S].events.cut &&
        !flow->ways[DIRECTION_S2C].events.cut) {
        enum train_rule rule = train_loss_rule(&flow->trains);
        struct train_pairing trains = train_loss_result(&flow->trains, rule, direction);
        for (size_t span = 0; span < TRAIN_SPAN_COUNT; span++) {
            struct ratio *ratio = &ratios->trains[span];
            *ratio = tally_ratio(&trains.tallies[span], trains.counts[span],
                                 &origin->trains[rule][span]);
            ratio->noise = train_loss_noise(&flow->trains, rule, direction, ratio->value);
        }
    }
    struct window window = window_since(flow, way, &origin->aligned);
    read_loss(ratios, way, &window, (double)origin->unreported);
    allow_for_pure_acks(ratios, way);
    /* A sender soon gives up on ECN, so a flow has few packets to judge by. But intervals are many,
     * and one of them would get a few packets without their echoes by chance. */
    read_ecn(ratios, way, &window,
             type == REPORT_SUMMARY ? CONTRADICTION_MIN : 8 * CONTRADICTION_MIN);
}

static void next_aligned_interval(const struct observed_flow *flow, const struct one_way *way,
                                  struct one_way_origin *origin)
{
    struct checkpoint read = read_aligned(flow, way);
    const int64_t *before = origin->aligned.counts;
    if (read.counts[ALIGNED_SEEN] - before[ALIGNED_SEEN] < TALLY_PACKETS_MIN)
        return;
    /* Marks that come an interval after their losses must not read as downstream loss. */
    int64_t lost = read.counts[ALIGNED_LOST] - before[ALIGNED_LOST];
    int64_t owed =
        origin->unreported + lost - (read.counts[ALIGNED_L_SENT] - before[ALIGNED_L_SENT]);
    int64_t most = way->last_marks & MARK_L ? owed : lost;
    origin->unreported = MAX(MIN(owed, most), 0);
    origin->aligned = read;
}

void ratios_next_interval(struct observed_flow *flow, enum direction direction, nanos now)
{
    const struct one_way *way = &flow->ways[direction];
    struct one_way_origin *origin = &flow->origins[direction];
    origin->events = way->events;
    for (enum one_way_ratio ratio = 0; ratio < RATIO_COUNT; ratio++)
        tally_next_interval(&way->tallies[ratio], one_way_total(way, ratio, now),
                            &origin->ratios[ratio]);
    for (enum train_rule rule = 0; rule < TRAIN_RULE_COUNT; rule++) {
        struct train_pairing trains = train_loss_result(&flow->trains, rule, direction);
        for (size_t span = 0; span < TRAIN_SPAN_COUNT; span++)
            tally_next_interval(&trains.tallies[span], trains.counts[span],
                                &origin->trains[rule][span]);
    }
    next_aligned_interval(flow, way, origin);
}

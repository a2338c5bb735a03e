#include "observer-lite/measure/ratios.h"

#include <math.h>

enum {
    CUT_FRACTION_MAX =
        100, /* senders mark the first of a batch, which is all that a cut one shows */
    CONTRADICTION_MIN = 8, /* packets */
};

#define ASSUMED_RTT (100 * MILLISECOND)

static const struct lane_origin flow_start;

/* Aligned counts over a window. */
struct window {
    double counts[ALIGNED_COUNT];
    double unsettled[ALIGNED_FIRST_MARK];
    double edge_packets; /* that an error in the lag may put on the wrong side of its ends */
};

static struct checkpoint read_aligned(const struct observed_flow *flow, const struct lane *lane)
{
    struct checkpoint now = lane_checkpoint(lane, lane->last_time);
    return alignment_read(&lane->alignment, &now, flow->rtt);
}

static struct window window_since(const struct observed_flow *flow, const struct lane *lane,
                                  const struct checkpoint *origin)
{
    struct checkpoint read = read_aligned(flow, lane);
    struct window window = {0};
    for (enum aligned count = 0; count < ALIGNED_COUNT; count++) {
        window.counts[count] = (double)(read.counts[count] - origin->counts[count]);
        if (count < ALIGNED_FIRST_MARK)
            window.unsettled[count] = (double)alignment_unsettled(&lane->alignment, &read, count);
    }
    nanos length = read.time - MAX(origin->time, lane->alignment.origin.time);
    nanos error = flow->rtt ? flow->rtt / 2 : ASSUMED_RTT;
    double share = length > error ? (double)error / (double)length : 1;
    window.edge_packets = share * window.counts[ALIGNED_SEEN] + lane->q.length;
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

static void read_loss(struct reading *reading, const struct lane *lane, const struct window *window,
                      double unreported)
{
    const double *counts = window->counts;
    struct ratio l = reading->ratios[RATIO_L];
    double seen = counts[ALIGNED_SEEN];
    if (!l.packets || !(lane->enabled & MARK_L) || seen < TALLY_PACKETS_MIN)
        return;
    if (counts[ALIGNED_Q_SENT] > 0) {
        double upstream = counts[ALIGNED_Q_LOST] / counts[ALIGNED_Q_SENT];
        double value = loss_remainder(counts[ALIGNED_L_SEEN] / seen, upstream);
        reading->ql_downstream = beyond(value, l, reading->ratios[RATIO_Q], upstream, window);
        reading->observer_loss = falls_short(&reading->ql_downstream, counts[ALIGNED_Q_LOST],
                                             window->unsettled[ALIGNED_Q_LOST]);
    }
    double sent = counts[ALIGNED_SENT];
    if (sent >= TALLY_PACKETS_MIN) {
        double lost = counts[ALIGNED_LOST];
        double value = (counts[ALIGNED_L_SENT] - lost - unreported) / seen;
        reading->end_to_end =
            (struct ratio){counts[ALIGNED_L_SENT] / sent, (int64_t)sent, l.dispersion, 0};
        reading->downstream = beyond(value, l, reading->ratios[RATIO_SEQ], lost / sent, window);
        reading->observer_loss =
            falls_short(&reading->downstream, lost, window->unsettled[ALIGNED_LOST] + unreported);
    }
    /* A sender reports one loss with each packet, so after an outage it needs time to catch up. */
    if (lane->last_marks & MARK_L && lane->recent_l_share > l.value)
        reading->observer_loss = false;
}

static void read_ecn(struct reading *reading, const struct lane *lane, const struct window *window,
                     double evidence)
{
    const double *counts = window->counts;
    double seen = counts[ALIGNED_SEEN];
    if (!reading->ratios[RATIO_E].packets || !(lane->enabled & MARK_E) || seen < TALLY_PACKETS_MIN)
        return;
    /* Only packets that arrive are echoed. */
    double arrived = MAX(1 - reading->ratios[RATIO_L].value, 0.1);
    double value = (counts[ALIGNED_E] / arrived - counts[ALIGNED_CE]) / seen;
    reading->ce_downstream = beyond(value, reading->ratios[RATIO_E], reading->ratios[RATIO_IP_CE],
                                    2 * (1 - arrived), window);
    double capable = counts[ALIGNED_ECN_CAPABLE] - window->unsettled[ALIGNED_ECN_CAPABLE];
    double ce = counts[ALIGNED_CE] - window->unsettled[ALIGNED_CE];
    bool ect_erased = lane->enabled & MARK_ECT0 && capable >= evidence &&
                      counts[ALIGNED_ECN_ECHOED] < capable * arrived / 4;
    bool ce_erased = ce >= evidence && counts[ALIGNED_E] < ce * arrived / 4;
    reading->ecn_bleached = ect_erased || ce_erased;
}

static uint16_t noise_of(const struct observed_flow *flow, enum direction direction)
{
    const struct noise *noise = &flow->lanes[direction].noise;
    if (noise->packets < NOISE_PACKETS_MIN)
        noise = &flow->lanes[direction_opposite(direction)].noise;
    return noise_marks(noise);
}

static uint16_t usable_marks(const struct reading *reading)
{
    unsigned usable = MARKS_ALL & ~(unsigned)reading->noise;
    if (reading->events.cut)
        usable &= ~(unsigned)MARK_T;
    if (reading->events.cut * CUT_FRACTION_MAX > reading->events.packets)
        usable &= ~(unsigned)(MARK_L | MARK_E | MARK_ECT0 | MARK_ECT1);
    return marks_usable((uint16_t)usable);
}

void reading_take(struct reading *reading, const struct observed_flow *flow,
                  enum direction direction, enum report_type type, nanos now)
{
    static const uint16_t needs[RATIO_COUNT] = {
        [RATIO_Q] = MARK_Q, [RATIO_R] = MARK_R,         [RATIO_L] = MARK_L,
        [RATIO_E] = MARK_E, [RATIO_E_ECT0] = MARK_ECT0, [RATIO_E_ECT1] = MARK_ECT1};
    const struct lane *lane = &flow->lanes[direction];
    const struct lane_origin *origin =
        type == REPORT_INTERVAL ? &flow->origins[direction] : &flow_start;
    *reading = (struct reading){
        .events = {.packets = lane->events.packets - origin->events.packets,
                   .cut = lane->events.cut - origin->events.cut,
                   .long_gaps = lane->events.long_gaps - origin->events.long_gaps,
                   .deep_lates = lane->events.deep_lates - origin->events.deep_lates},
        .noise = noise_of(flow, direction)};
    reading->usable = usable_marks(reading);
    for (enum lane_ratio ratio = 0; ratio < RATIO_COUNT; ratio++) {
        if (!(needs[ratio] & ~reading->usable))
            reading->ratios[ratio] = tally_ratio(
                &lane->tallies[ratio], lane_total(lane, ratio, now), &origin->ratios[ratio]);
    }
    /* A T mark that was cut off in an earlier interval would read as loss in this one. */
    if (reading->usable & MARK_T && !flow->lanes[DIRECTION_C2S].events.cut &&
        !flow->lanes[DIRECTION_S2C].events.cut) {
        enum train_rule rule = train_loss_rule(&flow->trains);
        struct train_pairing trains = train_loss_result(&flow->trains, rule, direction);
        for (size_t span = 0; span < TRAIN_SPAN_COUNT; span++) {
            struct ratio *ratio = &reading->trains[span];
            *ratio = tally_ratio(&trains.tallies[span], trains.counts[span],
                                 &origin->trains[rule][span]);
            ratio->noise = train_loss_noise(&flow->trains, rule, direction, ratio->value);
        }
    }
    struct window window = window_since(flow, lane, &origin->aligned);
    read_loss(reading, lane, &window, (double)origin->unreported);
    /* A sender soon gives up on ECN, so a flow has few packets to judge by. But intervals are many,
     * and one of them would get a few packets without their echoes by chance. */
    read_ecn(reading, lane, &window,
             type == REPORT_SUMMARY ? CONTRADICTION_MIN : 8 * CONTRADICTION_MIN);
}

static void next_aligned_interval(const struct observed_flow *flow, const struct lane *lane,
                                  struct lane_origin *origin)
{
    struct checkpoint read = read_aligned(flow, lane);
    const int64_t *before = origin->aligned.counts;
    if (read.counts[ALIGNED_SEEN] - before[ALIGNED_SEEN] < TALLY_PACKETS_MIN)
        return;
    /* Marks that come an interval after their losses must not read as downstream loss. */
    int64_t lost = read.counts[ALIGNED_LOST] - before[ALIGNED_LOST];
    int64_t owed =
        origin->unreported + lost - (read.counts[ALIGNED_L_SENT] - before[ALIGNED_L_SENT]);
    int64_t most = lane->last_marks & MARK_L ? owed : lost;
    origin->unreported = MAX(MIN(owed, most), 0);
    origin->aligned = read;
}

void reading_next_interval(struct observed_flow *flow, enum direction direction, nanos now)
{
    const struct lane *lane = &flow->lanes[direction];
    struct lane_origin *origin = &flow->origins[direction];
    origin->events = lane->events;
    for (enum lane_ratio ratio = 0; ratio < RATIO_COUNT; ratio++)
        tally_next_interval(&lane->tallies[ratio], lane_total(lane, ratio, now),
                            &origin->ratios[ratio]);
    for (enum train_rule rule = 0; rule < TRAIN_RULE_COUNT; rule++) {
        struct train_pairing trains = train_loss_result(&flow->trains, rule, direction);
        for (size_t span = 0; span < TRAIN_SPAN_COUNT; span++)
            tally_next_interval(&trains.tallies[span], trains.counts[span],
                                &origin->trains[rule][span]);
    }
    next_aligned_interval(flow, lane, origin);
}

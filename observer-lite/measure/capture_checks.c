#include "observer-lite/measure/capture_checks.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "common/units.h"

enum {
    TICKS_PER_RTT_MIN = 10, /* a sample is off by less than a tick */
    STEADY_TICKS = 30,      /* see is_steady */
    GAPS_MIN = 8,
    EDGES_MIN = 20,
    UNANSWERED_SHARE = 7, /* one in so many edges */
    DROPS_SHARE = 10,     /* drops matter if they could be one in so many missing packets */
};

/* Of the packets that the sender did not lose, a sampled capture holds at most this share. */
#define SAMPLED_SHARE_MAX 0.8

/* Without L to ask, so much is taken for sampling. QUIC and TCP give up long before the tunnel. */
#define TUNNEL_LOSS_MAX 0.45
#define FOREIGN_LOSS_MAX 0.33

static double share_of(struct count count)
{
    return count.packets > 0 ? (double)count.events / (double)count.packets : 0;
}

/* The share of packets that are missing all through the flow, as opposed to in one outage. */
static double missing_throughout(const struct one_way *way)
{
    if (!way->sequence.next) {
        /* Q's own figure takes blocks of half the length for stragglers. */
        int64_t sent = (int64_t)way->noise.q_runs * square_loss_length(&way->q);
        return way->noise.q_runs < GAPS_MIN
                   ? 0
                   : share_of((struct count){sent, sent - (int64_t)way->noise.q_run_packets});
    }
    struct count numbers = sequence_loss(&way->sequence, way->last_time);
    if (way->sequence.gaps < GAPS_MIN)
        return 0;
    return share_of(
        (struct count){numbers.packets - way->longest_gap, numbers.events - way->longest_gap});
}

/* No sender's Q blocks are this short, and they are not noise. */
static bool has_short_blocks(const struct one_way *way)
{
    uint64_t edges = noise_changes(&way->noise, MARK_Q);
    return edges >= GAPS_MIN && edges * NOISE_LONG_RUN > way->noise.packets &&
           !(noise_marks(&way->noise) & MARK_Q) && way->noise.q_runs * GAPS_MIN < edges;
}

static bool is_sampled(const struct observed_flow *flow, const struct one_way *way)
{
    bool is_tunnel = flow->identity.protocol == PROTOCOL_TUNNEL;
    if (!is_tunnel && noise_marks(&way->noise) & MARK_Q & way->enabled)
        return false;
    if (!is_tunnel && has_short_blocks(way))
        return true;
    double missing = missing_throughout(way);
    bool implausible = missing >= (is_tunnel ? TUNNEL_LOSS_MAX : FOREIGN_LOSS_MAX);
    /* An outage is one gap, and sampling leaves one behind every other packet or more. */
    if (!(way->enabled & MARK_L) || one_way_is_mostly_acks(way))
        return implausible && (!is_tunnel || way->sequence.gaps * 3 > way->events.packets);
    double lost = share_of(way->counts[RATIO_L]);
    bool had_time = way->last_time - flow->first_time >= SECOND; /* to report its losses */
    return (had_time || implausible) && lost < missing / 2 &&
           1 - missing <= SAMPLED_SHARE_MAX * (1 - lost);
}

/* Edges take turns in the two directions, unless whole spin periods go unseen. */
static bool misses_edges(const struct observed_flow *flow)
{
    const struct spin_rtt *spin = &flow->spin;
    return flow->identity.protocol != PROTOCOL_TUNNEL && spin->edges >= EDGES_MIN &&
           spin->unanswered * UNANSWERED_SHARE > spin->edges &&
           !((noise_marks(&flow->ways[DIRECTION_C2S].noise) |
              noise_marks(&flow->ways[DIRECTION_S2C].noise)) &
             MARK_SPIN);
}

static bool is_disordered(const struct observed_flow *flow)
{
    return flow->context->tap->disorders != flow->disorders_before;
}

bool capture_cannot_follow(const struct observed_flow *flow)
{
    return flow->context->tap &&
           (is_disordered(flow) || is_sampled(flow, &flow->ways[DIRECTION_C2S]) ||
            is_sampled(flow, &flow->ways[DIRECTION_S2C]) || misses_edges(flow));
}

bool capture_cannot_time(const struct observed_flow *flow, nanos rtt)
{
    const struct tap_quality *tap = flow->context->tap;
    return tap && tap->resolution > MICROSECOND && tap->resolution > rtt / TICKS_PER_RTT_MIN;
}

/* An RTT between two ticks reads now as one and now as the other. So if samples that add up to many
 * ticks all agree, they are right. Fewer will do where the tick may be only the pace of the
 * packets. */
static bool is_steady(const struct observed_flow *flow, struct figure_key key)
{
    const struct tap_quality *tap = flow->context->tap;
    unsigned kind = key.span == SPAN_ROUND_TRIP ? RTT_ROUND_TRIP + key.direction
                                                : RTT_HALF + (key.span == SPAN_SERVER_SIDE);
    for (size_t source = RTT_SOURCE_COUNT; source--;) {
        const struct rtt_spread *spread = &flow->rtts[REPORT_SUMMARY][source][kind];
        if (spread->count)
            return spread->min == spread->max && spread->min &&
                   (!tap->has_ties || (double)spread->count * (double)spread->min >=
                                          STEADY_TICKS * (double)tap->resolution);
    }
    return false;
}

static bool is_too_coarse(const struct observed_flow *flow, const struct figure *figure)
{
    /* Trains are told apart by pauses of 15 ms. */
    if (figure->key.method == METHOD_T)
        return capture_cannot_time(flow, 50 * MILLISECOND);
    /* A few frames do not show the clock's tick, but no round trip takes no time. */
    if (figure->key.metric == METRIC_RTT && figure->key.span == SPAN_ROUND_TRIP &&
        figure->value <= 0)
        return true;
    return figure->key.metric == METRIC_RTT &&
           capture_cannot_time(flow, (nanos)(figure->value * 1e9 + 0.5)) &&
           !is_steady(flow, figure->key);
}

/* Whether it is the share of the packets seen that have a mark, which any sample of them gives. */
static bool counts_marks(struct figure_key key)
{
    return key.method == METHOD_L || key.method == METHOD_IP ||
           (key.method == METHOD_E && key.span == SPAN_END_TO_END);
}

/* Whether so many packets that the capture dropped are much of what one direction misses. */
static bool drops_matter(double drops, const struct ratios *ratios)
{
    const struct ratio *missing =
        &ratios->counted[ratios->counted[RATIO_SEQ].packets ? RATIO_SEQ : RATIO_Q];
    return missing->value > 0 && drops * DROPS_SHARE >= missing->value * (double)missing->packets;
}

/* Why a direction's missing packets say nothing of the path, or NULL. */
static const char *find_drops(const struct observed_flow *flow, enum direction direction,
                              const struct ratios *ratios, nanos since)
{
    const struct tap_quality *tap = flow->context->tap;
    const struct tap_loss *loss = &flow->detection.losses[direction];
    /* A sender that lost nothing leaves nothing to place. */
    if (ratios->observer_loss && ratios->counted[RATIO_L].value == 0)
        return NULL;
    if (tap->dropped_at >= since - SECOND && drops_matter((double)tap->dropped, ratios))
        return "The capture says that it dropped frames";
    /* Over the whole flow, loss beyond this point can hide that from the count of L marks. But only
     * a sound clock says which marks follow which gaps. */
    if (!ratios->observer_loss && !tap->clock_steps && !capture_cannot_time(flow, SECOND / 2) &&
        loss->blind_until > since && drops_matter(loss->capture_drops, ratios))
        return "The capture drops frames: packets were missing here at times when their sender "
               "lost none";
    return NULL;
}

static bool places_loss(struct figure_key key, const bool directions[2])
{
    return key.metric == METRIC_LOSS && key.direction != DIRECTION_BOTH &&
           directions[key.direction] &&
           (key.span == SPAN_DOWNSTREAM ||
            (key.span == SPAN_UPSTREAM && key.method == METHOD_BEST));
}

__attribute__((format(printf, 5, 6))) static void warn(struct flow_report *report,
                                                       struct flow_warning *warnings,
                                                       const char *code, enum direction direction,
                                                       const char *format, ...)
{
    struct flow_warning *warning = &warnings[report->warning_count++];
    *warning = (struct flow_warning){.code = code, .direction = direction};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(warning->text, sizeof warning->text, format, arguments);
    va_end(arguments);
}

static void keep_only_mark_counts(const struct observed_flow *flow, struct flow_report *report,
                                  struct figure *figures, struct flow_warning *warnings)
{
    size_t kept = 0;
    for (size_t i = 0; i < report->figure_count; i++) {
        if (counts_marks(figures[i].key))
            figures[kept++] = figures[i];
    }
    /* Each figure by L has had a `best` beside it, so there is room for that again. */
    report->figure_count = kept;
    for (size_t i = 0; i < kept; i++) {
        if (figures[i].key.method == METHOD_L) {
            figures[report->figure_count] = figures[i];
            figures[report->figure_count++].key.method = METHOD_BEST;
        }
    }
    /* What else the missing packets seem to show is beside the point. */
    kept = 0;
    for (size_t i = 0; i < report->warning_count; i++) {
        if (strcmp(warnings[i].code, "noise") == 0 ||
            strcmp(warnings[i].code, "observer_loss") == 0)
            warnings[kept++] = warnings[i];
    }
    report->warning_count = kept;
    const char *left = "RTT and the place of any loss are left out.";
    if (is_disordered(flow))
        warn(report, warnings, "out_of_order", DIRECTION_BOTH,
             "The capture's frames are too far out of time order to be sorted. %s", left);
    else if (flow->identity.enabled & MARK_L)
        warn(report, warnings, "sampled", DIRECTION_BOTH,
             "The capture is sampled, or misses much of this flow: far more packets are missing "
             "than were lost. %s Capture every packet.",
             left);
    else
        warn(report, warnings, "sampled", DIRECTION_BOTH,
             "So many packets are missing or out of turn that the capture seems sampled; only the "
             "L bit could tell that from a very bad path. %s",
             left);
}

static void warn_of_coarse_time(nanos tick, struct flow_report *report,
                                struct flow_warning *warnings)
{
    char text[UNITS_TEXT_SIZE];
    if (tick == NEVER)
        warn(report, warnings, "coarse_time", DIRECTION_BOTH,
             "The capture gives all its frames the same time, so there is no RTT.");
    else
        warn(report, warnings, "coarse_time", DIRECTION_BOTH,
             "The capture's clock is coarse: its times come in steps of %s. An RTT of less than "
             "ten steps is left out.",
             units_format_time(nanos_to_seconds(tick), text));
}

void capture_checks_apply(const struct observed_flow *flow, const struct ratios ratios[2],
                          struct flow_report *report, struct figure *figures,
                          struct flow_warning *warnings)
{
    const struct tap_quality *tap = flow->context->tap;
    if (!tap)
        return;
    if (capture_cannot_follow(flow)) {
        keep_only_mark_counts(flow, report, figures, warnings);
        return;
    }
    bool dropped[2];
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        const char *cause = find_drops(flow, direction, &ratios[direction], report->start);
        dropped[direction] = cause != NULL;
        if (cause)
            warn(report, warnings, "capture_drops", direction,
                 "%s. So no side is named for a loss, and methods seq and q read too high.", cause);
    }
    /* With no RTT to leave out, a clock this coarse is still the likely reason. */
    bool coarse =
        flow->identity.enabled & (MARK_SPIN | MARK_DELAY) && tap->resolution >= SECOND / 4;
    size_t kept = 0;
    for (size_t i = 0; i < report->figure_count; i++) {
        if (is_too_coarse(flow, &figures[i]))
            coarse = true;
        else if (!places_loss(figures[i].key, dropped))
            figures[kept++] = figures[i];
    }
    report->figure_count = kept;
    if (coarse)
        warn_of_coarse_time(tap->resolution, report, warnings);
}

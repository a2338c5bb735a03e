#include "observer-lite/measure/flow.h"

#include <stdlib.h>

enum {
    FAR_NEIGHBOURHOOD = 1024, /* numbers this close to a far one confirm it */
    FAR_BEHIND_FOLLOWERS = 16,
    ALIGNED_MARKS = MARK_Q | MARK_L | MARK_E | MARK_ECT0,
};

/* The VEC's samples are the best once the Delay bit has given none for this long. */
#define DELAY_SILENCE (2 * SECOND)

/* No sender is faster, so a larger jump in the numbers is no loss. */
#define PACKET_SPACING_MIN INT64_C(50)

struct observed_flow *observed_flow_create(const struct flow_context *context, struct slab *slab,
                                           const struct flow_identity *identity, nanos first_time)
{
    struct observed_flow *flow = slab ? slab_take(slab, sizeof *flow) : calloc(1, sizeof *flow);
    if (!flow)
        return NULL;
    list_init(&flow->link);
    list_init(&flow->active_link);
    flow->context = context;
    flow->slab = slab;
    flow->identity = *identity;
    flow->first_time = first_time;
    flow->disorders_before = context->tap ? context->tap->disorders : 0;
    flow->trains.may_be_timed = identity->protocol == PROTOCOL_TUNNEL;
    flow->watching_since = MIN(context->watching_since, first_time);
    flow_incidents_start(flow);
    return flow;
}

void observed_flow_destroy(struct observed_flow *flow)
{
    for (size_t source = 0; source < RTT_SOURCE_COUNT; source++) {
        for (size_t kind = 0; kind < RTT_KIND_COUNT; kind++) {
            rtt_spread_clear(&flow->rtts[REPORT_INTERVAL][source][kind]);
            rtt_spread_clear(&flow->rtts[REPORT_SUMMARY][source][kind]);
        }
    }
    sequence_clear(&flow->ways[DIRECTION_C2S].sequence);
    sequence_clear(&flow->ways[DIRECTION_S2C].sequence);
    list_remove(&flow->link);
    list_remove(&flow->active_link);
    if (flow->slab)
        slab_give_back(flow->slab, flow);
    else
        free(flow);
}

static void end_streak(struct observed_flow *flow, enum direction direction)
{
    struct one_way *way = &flow->ways[direction];
    const struct streak *streak = &way->streak;
    uint32_t packets = streak->next_number - streak->first_number;
    if (packets)
        tap_detection_count(&flow->detection, direction, streak->start + streak->last_offset,
                            (struct passage){packets, one_way_streak_l_marks(way)});
    int64_t t_marks = one_way_end_streak(way);
    if (t_marks)
        train_loss_count(&flow->trains, direction, t_marks, false);
}

void observed_flow_settle(struct observed_flow *flow)
{
    /* c2s marks cause s2c marks, so they are counted first. */
    end_streak(flow, DIRECTION_C2S);
    end_streak(flow, DIRECTION_S2C);
}

nanos observed_flow_last_time(const struct observed_flow *flow)
{
    return MAX(flow->ways[DIRECTION_C2S].last_time, flow->ways[DIRECTION_S2C].last_time);
}

static void forward_block(void *context, const struct block *block)
{
    const struct observed_flow *flow = context;
    flow->context->sink.block(flow->context->sink.context, &flow->identity, block);
}

static void restart_blocks(struct observed_flow *flow, const struct sighting *sighting)
{
    struct one_way *way = &flow->ways[sighting->direction];
    block_counter_stop(&way->blocks, sighting->time);
    if (!(way->enabled & MARK_COLOUR) || !flow->context->sink.block ||
        way->period_index >= HEADER_PERIOD_COUNT)
        return;
    nanos since = flow->watching_since;
    if (way->events.packets)
        since = sighting->time;
    else if (!sighting->number)
        since = 0;
    block_counter_start(&way->blocks, sighting->direction, header_period(way->period_index), since,
                        forward_block, flow);
}

/* Restarts the estimators whose settings the packet changes. */
static void configure(struct observed_flow *flow, const struct sighting *sighting)
{
    enum direction direction = sighting->direction;
    struct one_way *way = &flow->ways[direction];
    uint16_t enabled = marks_usable(sighting->enabled);
    uint16_t changed = enabled ^ way->enabled;
    changed |= sighting->q_log2 != way->q_log2 ? MARK_Q | MARK_R : 0;
    changed |= sighting->period_index != way->period_index ? MARK_COLOUR : 0;
    way->enabled = flow->identity.enabled = enabled;
    way->q_log2 = sighting->q_log2;
    way->period_index = sighting->period_index;

    uint32_t q_block = sighting->q_log2 ? 1U << sighting->q_log2 : 0;
    if (changed & MARK_Q)
        square_loss_restart(&way->q, q_block);
    if (changed & MARK_R)
        square_loss_restart(&way->r, q_block);
    if (changed & MARK_SPIN)
        flow->spin.waves[direction] = (struct spin_wave){0};
    if (changed & MARK_VEC)
        flow->vec.edges[direction] = (struct vec_edge){0};
    if (changed & MARK_DELAY)
        flow->delay.tracks[direction] = (struct delay_track){0};
    if (changed & MARK_T)
        train_loss_restart(&flow->trains, direction);
    if (changed & MARK_COLOUR)
        restart_blocks(flow, sighting);
    if (changed & enabled & ALIGNED_MARKS) {
        way->alignment = (struct alignment){0};
        flow->origins[direction].aligned = (struct checkpoint){0};
    }
}

static bool is_noise(const struct observed_flow *flow, enum rtt_source source)
{
    return flow->identity.protocol != PROTOCOL_TUNNEL &&
           (noise_marks(&flow->ways[DIRECTION_C2S].noise) |
            noise_marks(&flow->ways[DIRECTION_S2C].noise)) &
               rtt_source_mark(source);
}

/* Drops the samples of a packet if any of them may start or end at a time that was borrowed. */
static void drop_untimed(struct observed_flow *flow, const struct sighting *sighting,
                         struct rtt_samples *samples)
{
    if (sighting->untimed)
        flow->untimed_at = sighting->time;
    for (unsigned kind = 0; flow->untimed_at && kind < RTT_KIND_COUNT; kind++) {
        if (samples->kinds & 1U << kind &&
            sighting->time - samples->values[kind] <= flow->untimed_at)
            samples->kinds = 0;
    }
}

static void keep_samples(struct observed_flow *flow, nanos time, enum rtt_source source, bool best,
                         const struct rtt_samples *samples)
{
    const struct observer_sink *sink = &flow->context->sink;
    struct rtt_budget *budget = flow->context->rtt_budget;
    for (unsigned kinds = samples->kinds; kinds; kinds &= kinds - 1) {
        unsigned kind = (unsigned)__builtin_ctz(kinds);
        nanos value = samples->values[kind];
        rtt_spread_add(&flow->rtts[REPORT_SUMMARY][source][kind], value, RTT_EXACT_IN_SUMMARY,
                       budget);
        if (flow->context->intervals)
            rtt_spread_add(&flow->rtts[REPORT_INTERVAL][source][kind], value, RTT_EXACT_IN_INTERVAL,
                           budget);
        if (best && kind < RTT_HALF)
            flow->rtt = value;
        /* Plain spin includes the time that a quiet sender had nothing to send. */
        bool usable = flow->detection.on && !is_noise(flow, source);
        if (usable && source != RTT_SPIN)
            tap_detection_rtt(&flow->detection, time, (int)kind - RTT_HALF, value);
        else if (usable && kind < RTT_HALF && flow->detection.view.numbered)
            tap_detection_rtt_bound(&flow->detection, time, value);
        if (kind < RTT_HALF && source == (flow->identity.enabled & MARK_VEC ? RTT_VEC : RTT_SPIN))
            flow->delay.edge_rtt = value;
        if (best && sink->sample && !is_noise(flow, source))
            sink->sample(sink->context, &flow->identity, rtt_key(kind, METHOD_BEST), value);
    }
}

static void take_answer(struct observed_flow *flow, const struct sighting *sighting)
{
    struct tap_detection *detection = &flow->detection;
    tap_outage_answer(&detection->outage, &detection->view, sighting->direction, sighting->time,
                      &detection->sink);
}

/* Without spin, a delay sample shows a round trip, and so does a new report of loss. With no Delay
 * bit either, a packet each way must do. */
static bool stands_for_edge(const struct observed_flow *flow, const struct sighting *sighting,
                            uint16_t marks, uint16_t enabled)
{
    const struct tap_outage *outage = &flow->detection.outage;
    if (!(enabled & MARK_DELAY))
        return outage->answer_ways[0] != sighting->direction;
    return flow->delay_sampled == sighting->time ||
           (marks & MARK_L && !outage->ways[sighting->direction].marking);
}

static void see_spin(struct observed_flow *flow, const struct sighting *sighting, uint16_t marks,
                     uint16_t enabled, bool ordered)
{
    enum direction direction = sighting->direction;
    struct rtt_samples samples = {0};
    bool edge =
        spin_rtt_see(&flow->spin, direction, sighting->time, marks & MARK_SPIN, ordered, &samples);
    if (edge || flow->spin.waves[direction].suppressed)
        drop_untimed(flow, sighting, &samples);
    if (edge) {
        keep_samples(flow, sighting->time, RTT_SPIN, !(enabled & (MARK_VEC | MARK_DELAY)),
                     &samples);
        take_answer(flow, sighting);
    }
    if (edge && sighting->protocol != PROTOCOL_TUNNEL && !is_noise(flow, RTT_SPIN))
        delay_rtt_see_edge(&flow->delay, direction);
    if (edge && enabled & MARK_T) {
        /* The two directions' marks must be counted in the order of their spin periods. */
        if (one_way_streak_has_t(&flow->ways[direction_opposite(direction)]))
            end_streak(flow, direction_opposite(direction));
        train_loss_edge(&flow->trains, direction, sighting->time, sighting->number);
    }
    if (marks & MARK_VEC || (edge && ordered && enabled & MARK_VEC)) {
        samples.kinds = 0;
        vec_rtt_see(&flow->vec, direction, sighting->time, marks, &samples);
        drop_untimed(flow, sighting, &samples);
        bool delay_silent =
            sighting->time - MAX(flow->delay_sampled, flow->first_time) > DELAY_SILENCE;
        keep_samples(flow, sighting->time, RTT_VEC, !(enabled & MARK_DELAY) || delay_silent,
                     &samples);
    }
}

static void see_round_trip_marks(struct observed_flow *flow, const struct sighting *sighting,
                                 uint16_t marks, uint16_t enabled, enum order order)
{
    enum direction direction = sighting->direction;
    bool late = order == ORDER_LATE || sighting->stale;
    if (enabled & MARK_SPIN && !late)
        see_spin(flow, sighting, marks, enabled, order == ORDER_LATEST);
    if (marks & MARK_T && order == ORDER_LATE)
        train_loss_count_overtaken(&flow->trains, direction, sighting->number);
    else if (marks & MARK_T)
        train_loss_count(&flow->trains, direction, 1,
                         late || flow->spin.waves[direction].suppressed);
    if (marks & MARK_DELAY) {
        struct rtt_samples samples = {0};
        delay_rtt_see(&flow->delay, direction, sighting->time, &samples);
        drop_untimed(flow, sighting, &samples);
        keep_samples(flow, sighting->time, RTT_DELAY, true, &samples);
        if (samples.kinds)
            flow->delay_sampled = sighting->time;
    }
}

/* Returns how long a streak may follow the packet. */
static nanos count_in_block(struct one_way *way, const struct sighting *sighting, uint16_t marks)
{
    if (!way->blocks.period || !(sighting->enabled & MARK_COLOUR) ||
        sighting->period_index != way->period_index)
        return SECOND;
    nanos closes = block_counter_add(&way->blocks, sighting->time, marks, sighting->number);
    if (closes && sighting->unseen)
        block_counter_add_streak(&way->blocks, marks, sighting->unseen, sighting->time, 0);
    /* The colour may have changed among the packets that were cut off. */
    if (way->last_cut && (marks ^ way->last_marks) & MARK_COLOUR)
        block_counter_spoil(&way->blocks);
    return CLAMP(closes - sighting->time, 0, SECOND);
}

static void see_near(struct observed_flow *flow, const struct sighting *sighting)
{
    struct one_way *way = &flow->ways[sighting->direction];
    bool numbered = sighting->protocol == PROTOCOL_TUNNEL;
    if (!flow->ways[DIRECTION_C2S].events.packets && !flow->ways[DIRECTION_S2C].events.packets)
        flow->delay.from_start = flow->trains.from_start = numbered && !sighting->number;
    if (!way->events.packets)
        configure(flow, sighting);
    one_way_keep_history(way, sighting->time, flow->rtt);

    int64_t missing = way->sequence.missing;
    enum order order = numbered ? one_way_order(way, sighting, flow->rtt) : ORDER_UNKNOWN;
    if (order == ORDER_DUPLICATE)
        return;
    missing = way->sequence.missing - missing;
    if (missing > 0)
        tap_detection_gap(&flow->detection, sighting->direction, way->last_time, sighting->time,
                          (uint32_t)missing);
    else if (missing < 0)
        series_take_back(&flow->detection.series, sighting->direction);
    if (order == ORDER_LATEST &&
        (sighting->enabled != way->enabled || sighting->q_log2 != way->q_log2 ||
         sighting->period_index != way->period_index))
        configure(flow, sighting);
    uint16_t enabled = sighting->enabled & way->enabled;
    uint16_t marks = sighting->marks & enabled;
    nanos span = count_in_block(way, sighting, marks);
    one_way_count(way, sighting, marks, enabled, order);
    see_round_trip_marks(flow, sighting, marks, enabled, order);
    if (!(enabled & MARK_SPIN) && stands_for_edge(flow, sighting, marks, enabled))
        take_answer(flow, sighting);
    uint32_t packets = 1U + sighting->unseen;
    tap_detection_count(&flow->detection, sighting->direction, sighting->time,
                        (struct passage){packets, !!(marks & MARK_L)});
    if (order == ORDER_LATEST && !sighting->unseen)
        one_way_start_streak(way, sighting,
                             MIN(span, tap_detection_grain(&flow->detection, sighting->time)));
}

/* One far number is more likely a stray or forged packet than an outage. */
static void see_far(struct observed_flow *flow, const struct sighting *sighting, int32_t distance)
{
    struct one_way *way = &flow->ways[sighting->direction];
    struct far_packet *far = &flow->far[sighting->direction];
    int64_t step = (int32_t)(sighting->number - far->sighting.number);
    if (!far->followers || llabs(step) > FAR_NEIGHBOURHOOD) {
        *far = (struct far_packet){*sighting, 1};
        far->sighting.source = far->sighting.destination = NULL;
        return;
    }
    if (!step || ++far->followers < (distance < 0 ? FAR_BEHIND_FOLLOWERS : 2))
        return;
    far->followers = 0;
    int32_t jump = sequence_distance(&way->sequence, far->sighting.number);
    if (jump > 0 && jump * PACKET_SPACING_MIN <= sighting->time - way->last_time) {
        see_near(flow, &far->sighting);
        end_streak(flow, sighting->direction);
    } else {
        sequence_restart(&way->sequence);
        square_loss_restart(&way->q, way->q.length);
        square_loss_restart(&way->r, way->r.length);
        block_counter_spoil(&way->blocks);
    }
    see_near(flow, sighting);
}

void observed_flow_see(struct observed_flow *flow, const struct sighting *sighting)
{
    struct one_way *way = &flow->ways[sighting->direction];
    struct far_packet *far = &flow->far[sighting->direction];
    if (way->streak.next_number != way->streak.first_number)
        far->followers = 0;
    end_streak(flow, sighting->direction);
    if (sighting->time >= flow->detection.next_bucket) {
        end_streak(flow, direction_opposite(sighting->direction));
        flow_incidents_advance(flow, sighting->time);
    }
    int32_t distance = sequence_distance(&way->sequence, sighting->number);
    if (distance < -SEQUENCE_WINDOW || distance > SEQUENCE_WINDOW) {
        see_far(flow, sighting, distance);
        return;
    }
    if (distance >= 0)
        far->followers = 0;
    see_near(flow, sighting);
}

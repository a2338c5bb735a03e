#include <math.h>
#include <string.h>

#include "observer-lite/join/join_work.h"

enum { ABSENT_SHARE = 4 /* a point that misses one part in this many watched another time */ };

/* What can describe the whole path, from the least to the most exact. */
static const struct figure_key whole_path_keys[] = {
    {METRIC_LOSS, SPAN_END_TO_END, DIRECTION_BOTH, METHOD_ACK},
    {METRIC_LOSS, SPAN_END_TO_END, DIRECTION_BOTH, METHOD_BEST},
    {METRIC_LOSS, SPAN_SEGMENT, DIRECTION_BOTH, METHOD_ALTMARK},
    {METRIC_RTT, SPAN_ROUND_TRIP, DIRECTION_BOTH, METHOD_ACK},
    {METRIC_RTT, SPAN_ROUND_TRIP, DIRECTION_BOTH, METHOD_BEST},
};

/* 0 if the figure does not describe the whole path in this direction. */
static size_t whole_path_rank(struct figure_key key, enum direction direction)
{
    if (key.metric == METRIC_RTT ? direction != DIRECTION_BOTH : direction != key.direction)
        return 0;
    for (size_t i = 0; i < COUNT_OF(whole_path_keys); i++) {
        const struct figure_key *other = &whole_path_keys[i];
        if (key.metric == other->metric && key.span == other->span && key.method == other->method)
            return i + 1;
    }
    return 0;
}

static struct figure_key outer_key(const struct join_leg *leg)
{
    if (leg->direction == DIRECTION_BOTH) {
        enum span side = leg->from == JOIN_CLIENT ? SPAN_CLIENT_SIDE : SPAN_SERVER_SIDE;
        return (struct figure_key){METRIC_RTT, side, DIRECTION_BOTH, METHOD_BEST};
    }
    bool from_sender = leg->from == JOIN_CLIENT || leg->from == JOIN_SERVER;
    return (struct figure_key){METRIC_LOSS, from_sender ? SPAN_UPSTREAM : SPAN_DOWNSTREAM,
                               leg->direction, METHOD_BEST};
}

bool join_figures_wants_interval(struct figure_key key)
{
    if (key.metric != METRIC_RTT && key.metric != METRIC_LOSS)
        return false;
    return key.method == METHOD_BEST || key.method == METHOD_ACK || key.method == METHOD_ALTMARK ||
           (key.method == METHOD_T && key.direction == DIRECTION_BOTH);
}

static const struct figure *find_at(const struct flow_work *work, unsigned point,
                                    struct figure_key key)
{
    const struct flow_point *at = &work->flow.points[point];
    return figure_find(at->figures, at->figure_count, key);
}

/* The figure with this key, which is new if its `n` is 0. NULL if there is no room. */
static struct figure *slot_for(struct flow_point *point, struct figure_key key)
{
    const struct figure *found = figure_find(point->figures, point->figure_count, key);
    if (found)
        return &point->figures[found - point->figures];
    if (point->figure_count == JOIN_POINT_FIGURES_MAX)
        return NULL;
    point->figures[point->figure_count] = (struct figure){.key = key};
    return &point->figures[point->figure_count++];
}

static void add_up(struct figure *sum, struct histogram *medians, const struct figure *interval)
{
    sum->min = sum->n ? fmin(sum->min, interval->min) : interval->min;
    sum->max = sum->n ? fmax(sum->max, interval->max) : interval->max;
    sum->low = sum->high = sum->p99 = sum->p999 = NAN;
    sum->n += interval->n;
    if (metric_is_time(sum->key.metric))
        histogram_add_offset(medians, llround(interval->value * (double)SECOND));
    else if (sum->n)
        sum->value += (interval->value - sum->value) * (double)interval->n / (double)sum->n;
}

/* A whole leg follows the first point that gives its best kind of figure. */
static bool feeds_whole_leg(struct join_leg *leg, struct leg_work *state,
                            const struct join_entry *entry)
{
    size_t rank = whole_path_rank(entry->figure.key, leg->direction);
    if (rank > state->rank) {
        memset(&leg->timeline, 0, sizeof leg->timeline);
        state->rank = rank;
        state->source = entry->point;
    }
    return rank && rank == state->rank && entry->point == state->source;
}

/* The loss before and beyond the captures comes from following their packets. */
static bool uses_own_figure(const struct flow_work *work, size_t index)
{
    const struct join_leg *leg = &work->flow.legs[index];
    if (leg->kind != LEG_OUTER || leg->direction == DIRECTION_BOTH)
        return leg->kind == LEG_OUTER;
    if (work->legs[index].captured && (join_is_end(leg->from) || work->has_l_marks))
        return false;
    /* A point takes what it missed for loss before it, and so for less beyond. */
    unsigned point = work->legs[index].source;
    return !work->points[point].drops[leg->direction] &&
           !blind_missed_in(&work->flow.points[point].blind[leg->direction], 0, NEVER);
}

static void plot(struct flow_work *work, const struct join_entry *entry)
{
    const struct figure *figure = &entry->figure;
    /* An interval bears the time of its end. Lines are drawn from the start of a second. */
    nanos elapsed = MAX(entry->time - work->points[entry->point].lead - work->flow.start - 1, 0);
    elapsed -= elapsed % SECOND;
    if (elapsed > work->flow.end - work->flow.start)
        return;
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        struct join_leg *leg = &work->flow.legs[i];
        bool feeds = leg->kind == LEG_WHOLE && feeds_whole_leg(leg, &work->legs[i], entry);
        if (uses_own_figure(work, i) && entry->point == work->legs[i].source)
            feeds = figure_find(figure, 1, outer_key(leg));
        if (feeds)
            timeline_add(&leg->timeline, elapsed, figure->value, (double)figure->n);
    }
}

void join_figures_add(struct flow_work *work, const struct join_entry *entry)
{
    struct flow_point *point = &work->flow.points[entry->point];
    struct point_work *state = &work->points[entry->point];
    struct figure *slot = slot_for(point, entry->figure.key);
    if (!slot)
        return;
    if (entry->kind == ENTRY_SUMMARY) {
        /* An observer that was restarted wrote several. */
        if (entry->figure.n >= slot->n)
            *slot = entry->figure;
        state->summarised = point->figure_count;
        return;
    }
    size_t index = (size_t)(slot - point->figures);
    if (index >= state->summarised)
        add_up(slot, &state->medians[index], &entry->figure);
    plot(work, entry);
}

static void append(struct join_leg *leg, const struct figure *figure)
{
    if (figure && leg->result.figure_count < SEGMENT_FIGURES_MAX)
        leg->result.figures[leg->result.figure_count++] = *figure;
}

/* The same half of the round trip at both points: `longer` holds the segment and `shorter` does
 * not. Of the two sides it takes the one with less in it, whose noise is less. */
static bool find_halves(const struct flow_work *work, const struct join_leg *leg,
                        struct figure_key key, const struct figure **longer,
                        const struct figure **shorter)
{
    *longer = *shorter = NULL;
    for (key.span = SPAN_CLIENT_SIDE; key.span <= SPAN_SERVER_SIDE; key.span++) {
        bool client_side = key.span == SPAN_CLIENT_SIDE;
        const struct figure *with = find_at(work, client_side ? leg->to : leg->from, key);
        const struct figure *without = find_at(work, client_side ? leg->from : leg->to, key);
        if (with && without && (!*shorter || without->value < (*shorter)->value)) {
            *longer = with;
            *shorter = without;
        }
    }
    return *longer != NULL;
}

/* RFC 9506 section 2.2.4.3. A difference of medians has no percentiles. */
static void append_rtt_difference(const struct flow_work *work, struct join_leg *leg,
                                  enum method method)
{
    struct figure_key key = {METRIC_RTT, SPAN_SEGMENT, DIRECTION_BOTH, method};
    const struct figure *longer = NULL;
    const struct figure *shorter = NULL;
    if (find_halves(work, leg, key, &longer, &shorter)) {
        append(leg, &(struct figure){key, longer->value - shorter->value, NAN, NAN, NAN, NAN, NAN,
                                     NAN, MIN(longer->n, shorter->n)});
    }
}

/* RFC 9506 section 3.1.1, as a share of the packets that reached the segment. */
static void append_loss_difference(const struct flow_work *work, struct join_leg *leg)
{
    struct figure figure = {.key = {METRIC_LOSS, SPAN_SEGMENT, DIRECTION_BOTH, METHOD_T}};
    const struct figure *longer = NULL;
    const struct figure *shorter = NULL;
    if (!find_halves(work, leg, figure.key, &longer, &shorter) || shorter->value >= 1)
        return;
    double passed = 1 - shorter->value;
    double value = (longer->value - shorter->value) / passed;
    double below = hypot(longer->value - longer->low, shorter->high - shorter->value) / passed;
    double above = hypot(longer->high - longer->value, shorter->value - shorter->low) / passed;
    figure.value = CLAMP(value, 0, 1);
    figure.low = isnan(below) ? NAN : CLAMP(value - below, 0, 1);
    figure.high = isnan(above) ? NAN : CLAMP(value + above, 0, 1);
    figure.n = MIN(longer->n, shorter->n);
    append(leg, &figure);
}

static bool missed_none(const struct flow_work *work, unsigned point)
{
    const struct point_work *state = &work->points[point];
    bool blind = false;
    for (size_t way = 0; way < DIRECTION_BOTH; way++) {
        const struct blind_episodes *episodes = &work->flow.points[point].blind[way];
        for (const struct blind_episode *at = episodes->list; at < episodes->list + episodes->count;
             at++)
            blind |= at->kind >= BLIND_MISSED ||
                     (at->end - at->start) * ABSENT_SHARE > work->flow.end - work->flow.start;
    }
    return !blind && !drops_any(state);
}

/* The double-marked sum is best where there is one: both points timed the very same packets. */
static void finish_both_ways(const struct flow_work *work, struct join_leg *leg,
                             const struct histogram *two_way)
{
    struct figure sum;
    struct figure_key key = {METRIC_RTT, SPAN_SEGMENT, DIRECTION_BOTH, METHOD_BEST};
    /* Halves can be subtracted only if they are of the same packets. */
    bool alike = missed_none(work, leg->from) && missed_none(work, leg->to);
    if (segment_figure_of(two_way, key, &sum)) {
        append(leg, &sum);
        sum.key.method = METHOD_DOUBLE;
        append(leg, &sum);
    } else if (alike) {
        append_rtt_difference(work, leg, METHOD_BEST);
    }
    if (!alike)
        return;
    append_rtt_difference(work, leg, METHOD_DELAY);
    append_rtt_difference(work, leg, METHOD_VEC);
    append_rtt_difference(work, leg, METHOD_SPIN);
    append_loss_difference(work, leg);
}

/* A proxy's records hold what the two ends found out together. */
static void append_exchanged(const struct flow_work *work, struct join_leg *leg, unsigned point,
                             const struct figure *loss)
{
    leg->result.sent = loss->n;
    leg->result.lost = (uint64_t)round(loss->value * (double)loss->n);
    struct figure_key key = {METRIC_DELAY, SPAN_SEGMENT, leg->direction, METHOD_DOUBLE};
    append(leg, find_at(work, point, key));
    key.metric = METRIC_JITTER;
    append(leg, find_at(work, point, key));
}

static void finish_whole(const struct flow_work *work, struct join_leg *leg)
{
    const struct figure *best = NULL;
    size_t best_rank = 0;
    unsigned best_point = 0;
    for (unsigned point = 0; point < JOIN_POINT_SLOTS; point++) {
        const struct flow_point *at = &work->flow.points[point];
        for (size_t i = 0; i < at->figure_count; i++) {
            size_t rank = whole_path_rank(at->figures[i].key, leg->direction);
            if (rank > best_rank) {
                best = &at->figures[i];
                best_rank = rank;
                best_point = point;
            }
        }
    }
    append(leg, best);
    if (best && best->key.method == METHOD_ALTMARK)
        append_exchanged(work, leg, best_point, best);
}

static void finish_medians(struct flow_point *point, const struct point_work *state)
{
    for (size_t i = state->summarised; i < point->figure_count; i++) {
        struct figure median;
        if (segment_figure_of(&state->medians[i], point->figures[i].key, &median))
            point->figures[i].value = median.value;
    }
}

void join_figures_finish(struct flow_work *work)
{
    for (size_t point = 0; point < JOIN_POINT_SLOTS; point++)
        finish_medians(&work->flow.points[point], &work->points[point]);
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        struct join_leg *leg = &work->flow.legs[i];
        if (leg->kind == LEG_WHOLE)
            finish_whole(work, leg);
        else if (uses_own_figure(work, i))
            append(leg, find_at(work, work->legs[i].source, outer_key(leg)));
        else if (leg->kind == LEG_SEGMENT && leg->direction == DIRECTION_BOTH)
            finish_both_ways(work, leg, &work->legs[i].two_way);
        else if (join_leg_is_inside(leg) && !work->legs[i].captured)
            segment_get(&work->legs[i].segment, REPORT_SUMMARY, &leg->result);
        struct figure corrected;
        if (segment_figure_of(&work->legs[i].corrected, (struct figure_key){0}, &corrected))
            leg->corrected = corrected.value;
    }
}

/* Legs between captures. Their blocks are cut from the trails by colour, so that no two clocks have
 * to agree. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "observer-lite/join/packets/join_walk.h"
#include "observer-lite/signals/figure_of.h"

#define SILENCE_MIN (2 * SECOND)
#define ONE_WAY_MAX (3 * SECOND) /* every packet is answered sooner */
#define LEAD_MIN (500 * MILLISECOND)
#define STRAY_MARKS 4
#define STRAY_SHARE 0.3
#define SPARSE_SHARE 0.1 /* of packets missed, from which a point's own round trips are wrong */

static void survey_place(struct flow_work *work, const struct trail *trail,
                         enum direction direction, int index)
{
    const struct trail_place *place = &trail->place[index];
    unsigned stop = join_stop_of(trail, direction, index);
    struct stop_work *state = &work->stops[stop];
    work->flow.stops[stop].saw[direction] = true;
    work->flow.stops[stop].blind[direction] = place->blind;
    state->lead = !state->traced && llabs(place->lead) >= LEAD_MIN ? place->lead : state->lead;
    bool exact = place->exact || (state->traced && !state->resolution);
    state->resolution = exact ? 0 : place->coverage->resolution;
    state->since = place->coverage->since;
    state->traced = true;
    state->drops[direction] = place->drops;
    /* With the points in the wrong order, what it seems to miss is loss, and is reported. */
    state->may_be_later |=
        place->missed && !place->sampled &&
        (!(trail->enabled & MARK_L) || 2 * trail->surplus >= (double)place->missed);
    state->sampled |= place->sampled || (double)place->missed > SPARSE_SHARE * (double)place->seen;
}

static nanos period_of(const struct track *track)
{
    return track->enabled & MARK_COLOUR ? header_period(track->period_index) : SECOND;
}

void join_packets_survey(struct flow_work *work, struct trace *trace)
{
    struct join_flow *flow = &work->flow;
    nanos spans[2][2] = {{0}};
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        struct trail *trail = &trace->trails[direction];
        for (int place = 0; place < (int)trail->places; place++) {
            if (trail->place[place].seen)
                survey_place(work, trail, direction, place);
        }
        if (!trail_count(trail))
            continue;
        nanos first = trail_at(trail, 0)->time;
        nanos last = trail_at(trail, trail_count(trail) - 1)->time;
        work->has_l_marks |= trail->enabled & MARK_L;
        spans[direction][0] = first;
        spans[direction][1] = last;
        /* Loss that the sender reports is never clean, even if it cannot be placed or dated. */
        work->has_gaps |=
            trail->enabled & MARK_L && (!trail->has_reports || trail->reports >= STRAY_MARKS);
        work->has_gaps |= trail->longest_silence >= SILENCE_MIN;
        first -= first % SECOND;
        flow->start = flow->end ? MIN(flow->start, first) : first;
        flow->end = MAX(flow->end, last - last % SECOND + SECOND);
        if (trail->silence >= SILENCE_MIN)
            work->silent_from = last - trail->silence;
    }
    for (size_t way = 0; way < DIRECTION_BOTH && spans[0][1] && spans[1][1]; way++) {
        if (spans[!way][1] - spans[way][1] > ONE_WAY_MAX)
            work->unseen_after[way] = spans[way][1];
        work->has_gaps |= work->unseen_after[way] || spans[way][0] - spans[!way][0] > ONE_WAY_MAX;
    }
}

/* A block is whole under the same rule as at an observer: from half a period before it until half a
 * period after, unless the capture holds the flow's first packet. */
static uint16_t whole_places(const struct walk *walk, const nanos *leads)
{
    uint16_t whole = 0;
    for (int index = 0; index < (int)walk->trail->places; index++) {
        const struct trail_place *place = &walk->trail->place[index];
        nanos start = walk->start + (llabs(leads[index]) > walk->period / 2 ? leads[index] : 0);
        if (place->seen &&
            (place->coverage->resolution == NEVER ||
             ((place->saw_first || start - walk->period / 2 >= place->coverage->earliest) &&
              start + walk->period + walk->period / 2 <= place->coverage->latest)))
            whole |= place_bit(index);
    }
    return whole;
}

/* The start of the nearest block of the track's colour. */
static nanos block_of(const struct track *track, nanos previous, bool colour_changed)
{
    nanos period = period_of(track);
    int64_t number = track->time / period;
    if (track->enabled & MARK_COLOUR && (number & 1) != !!(track->marks & MARK_COLOUR))
        number += track->time % period < period / 2 ? -1 : 1;
    /* On a clock that is a period off, the nearest is a toss-up. */
    return colour_changed && number * period <= previous ? previous + period : number * period;
}

static void time_pair(struct timed_pair *pair, const struct track *track, int from, int to)
{
    const nanos times[] = {track->at[from], track->at[to]};
    bool both = times[0] && times[1];
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        struct block *block = &pair->blocks[i];
        if (times[i] && (!block->first || times[i] < block->first)) {
            block->first = times[i];
            block->first_number = track->number;
        }
        if (track->marks & MARK_DOUBLE && !pair->blocks[1].double_marked)
            block->double_marked = times[0] ? times[i] : 0;
        pair->bases[i] = pair->count ? pair->bases[i] : times[i];
        pair->sums[i] += both ? (double)(times[i] - pair->bases[i]) : 0;
    }
    if (both)
        pair->least = pair->count++ ? MIN(pair->least, times[1] - times[0]) : times[1] - times[0];
    for (size_t i = 0; both && i < COUNT_OF(times); i++)
        pair->blocks[i].mean = pair->bases[i] + (nanos)(pair->sums[i] / (double)pair->count + 0.5);
}

static void time_track(struct timed_pair *pairs, uint16_t places, const struct track *track)
{
    for (int from = first_place(places), to; places & places_after(from); from = to) {
        to = first_place(places & places_after(from));
        time_pair(&pairs[from], track, from, to);
    }
}

struct walker {
    struct walk walk;
    uint16_t both_ways;        /* the places that saw both directions */
    nanos leads[TRAIL_PLACES]; /* as of the latest packet */
};

static bool starts_block(const struct track *track, const struct track *first)
{
    nanos period = period_of(first);
    if (!track->enabled)
        return false;
    if (period_of(track) != period || (track->marks ^ first->marks) & MARK_COLOUR)
        return true;
    return track->enabled & MARK_COLOUR ? track->time - first->time > period + period / 10 * 4
                                        : track->time / period != first->time / period;
}

static void take_block(struct walker *walker, bool fitting)
{
    struct walk *walk = &walker->walk;
    struct trail *trail = walk->trail;
    if (walk->next == trail_count(trail)) {
        walk->period = 0;
        return;
    }
    struct track first = *trail_at(trail, walk->next);
    walk->start = block_of(&first, walk->start, walk->period == period_of(&first));
    walk->period = period_of(&first);
    walk->whole = whole_places(walk, walker->leads);
    memset(walk->one_way, 0, trail->places * sizeof walk->one_way[0]);
    memset(walk->both_ways, 0, trail->places * sizeof walk->both_ways[0]);
    for (; walk->next < trail_count(trail); walk->next++) {
        nanos next = trail_at(trail, MIN(walk->next + 1, trail_count(trail) - 1))->time;
        const struct track *track = trail_at(trail, walk->next);
        if (starts_block(track, &first))
            break;
        for (size_t place = 0; place < trail->places; place++)
            walker->leads[place] =
                track->at[place] ? track->at[place] - track->time : walker->leads[place];
        time_track(walk->both_ways, walker->both_ways, track);
        if (fitting)
            continue;
        time_track(walk->one_way, trail->present, track);
        walk_count(walk, track, MAX(next, track->time));
    }
    if (!fitting)
        walk_end_block(walk);
}

static void add_two_way(struct flow_work *work, const struct walker walkers[2], size_t index,
                        bool fitting)
{
    const struct join_leg *leg = &work->flow.legs[index];
    const struct walk *there = &walkers[DIRECTION_C2S].walk;
    struct two_way_sample sample = {.start = MAX(there->start, 0),
                                    .end = MAX(there->start, 0) + there->period};
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        const struct walk *walk = &walkers[way].walk;
        int near = join_place_of(walk->trail, way, leg->from);
        int far = join_place_of(walk->trail, way, leg->to);
        const struct timed_pair *pair = &walk->both_ways[MIN(near, far)];
        if (!pair->count)
            return;
        bool whole = walk->whole & place_bit(near) && walk->whole & place_bit(far);
        sample.least[way] = pair->least;
        sample.mean[way] = pair->blocks[1].mean - pair->blocks[0].mean;
        sample.doubled[way] = pair->blocks[1].double_marked - pair->blocks[0].double_marked;
        sample.has_doubled[way] = whole && pair->blocks[1].double_marked;
    }
    join_legs_add_times(work, index, &sample, fitting);
}

static void start_walker(struct walker *walker, struct flow_work *work, struct trail *trail,
                         enum direction direction)
{
    *walker = (struct walker){.walk = {.work = work, .trail = trail, .direction = direction}};
    for (int place = 0; place < (int)trail->places; place++) {
        const bool *saw = work->flow.stops[join_stop_of(trail, direction, place)].saw;
        if (trail->place[place].seen && saw[DIRECTION_C2S] && saw[DIRECTION_S2C])
            walker->both_ways |= place_bit(place);
        walker->leads[place] = trail->place[place].lead;
    }
}

void join_packets_count(struct flow_work *work, struct trace *trace, bool fitting)
{
    struct walker walkers[2];
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        start_walker(&walkers[way], work, &trace->trails[way], way);
        take_block(&walkers[way], fitting);
    }
    const struct walk *there = &walkers[DIRECTION_C2S].walk;
    const struct walk *back = &walkers[DIRECTION_S2C].walk;
    bool in_step = true;
    while (there->period || back->period) {
        /* The two senders' clocks may be a period apart, and so give the other colour. */
        bool together = there->period && back->period &&
                        llabs(there->start - back->start) <= (in_step ? 0 : there->period);
        in_step = there->start == back->start;
        for (size_t i = 0; together && i < work->flow.leg_count; i++) {
            const struct join_leg *leg = &work->flow.legs[i];
            if (leg->kind == LEG_SEGMENT && leg->direction == DIRECTION_BOTH &&
                work->legs[i].traced)
                add_two_way(work, walkers, i, fitting);
        }
        bool there_first = there->period && (!back->period || there->start < back->start);
        if (together || there_first)
            take_block(&walkers[DIRECTION_C2S], fitting);
        if (together || !there_first)
            take_block(&walkers[DIRECTION_S2C], fitting);
    }
    for (enum direction way = DIRECTION_C2S; !fitting && way <= DIRECTION_S2C; way++)
        walk_end(&walkers[way].walk);
}

static bool is_flawed(const struct trail *trail)
{
    for (const struct trail_place *at = trail->place; at < trail->place + trail->places; at++) {
        bool missed = at->drops;
        for (size_t i = 0; i < at->blind.count; i++)
            missed |= at->blind.list[i].kind >= BLIND_MISSED;
        if (missed || blind_overlap(&at->blind, 0, NEVER) > SILENCE_MIN)
            return true;
    }
    return false;
}

/* Those charged to narrower legs to the receiver, which lie on this leg whoever they belong to. */
static double marks_within(const struct flow_work *work, const struct trail *trail,
                           const struct join_leg *leg)
{
    double marks = 0;
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *other = &work->flow.legs[i];
        if (other->direction == leg->direction && other->to == leg->to &&
            !join_is_end(other->from) &&
            join_place_of(trail, leg->direction, other->from) >
                join_place_of(trail, leg->direction, leg->from))
            marks += work->legs[i].outside.lost;
    }
    return marks;
}

/* The marks are a count too, but some were on packets that no point saw. */
static void finish_estimate(struct flow_work *work, const struct trail *trail, size_t index)
{
    struct join_leg *leg = &work->flow.legs[index];
    struct fate fate = work->legs[index].outside;
    bool by_marks = join_is_end(leg->to);
    if (by_marks && leg->kind == LEG_OUTER)
        fate.lost = fmax(fate.lost - trail->unreported, 0);
    const struct trail_place *first = &trail->place[first_place(trail->present)];
    if (fate.sent < TALLY_PACKETS_MIN || (by_marks && !trail->has_reports) ||
        (!by_marks && leg->kind == LEG_OUTER && first->sampled)) {
        memset(&leg->timeline, 0, sizeof leg->timeline);
        return;
    }
    double variance = by_marks && fate.lost > 0 ? 1 + 2 * trail->variance : 0;
    /* Around a flaw, marks that stand for loss elsewhere land on the wrong packets. */
    double others = fmax(trail->reports - fate.lost - marks_within(work, trail, leg), 0);
    if (variance > 0 && is_flawed(trail) && !join_is_end(leg->from))
        variance += fmin(others, STRAY_MARKS) + pow(STRAY_SHARE * others, 2);
    struct ratio ratio = {fate.lost / fate.sent, llround(fate.sent), 1,
                          variance / (fate.sent * fate.sent)};
    enum span span = by_marks ? SPAN_DOWNSTREAM : SPAN_UPSTREAM;
    struct figure_key key = {METRIC_LOSS, span, leg->direction, by_marks ? METHOD_L : METHOD_SEQ};
    leg->result.figures[leg->result.figure_count++] = figure_of_ratio(key, &ratio);
    work->has_gaps |= fate.lost >= (leg->kind == LEG_BRIDGE ? 1 : 2);
}

static bool would_mislead(struct flow_work *work, const struct trail *trail,
                          const struct join_leg *leg)
{
    const struct trail_place *place = &trail->place[join_place_of(trail, leg->direction, leg->to)];
    if (place->sampled || !place->hides_loss || leg->result.lost)
        return place->sampled;
    bool misleads = !(trail->enabled & MARK_L);
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *other = &work->flow.legs[i];
        misleads |= other->kind == LEG_BRIDGE && other->direction == leg->direction &&
                    other->from == leg->from && work->legs[i].outside.lost >= 1;
    }
    return misleads;
}

/* Blocks that are cut by a capture's start or end count only where the others would say "none". */
static void finish_count(struct flow_work *work, const struct trail *trail, size_t index)
{
    struct join_leg *leg = &work->flow.legs[index];
    struct leg_work *state = &work->legs[index];
    segment_get(&state->segment, REPORT_SUMMARY, &leg->result);
    if (!leg->result.lost && state->outside.sent > 0 &&
        (state->outside.lost > 0 || !leg->result.sent)) {
        struct block up = {.direction = leg->direction,
                           .period = MAX(state->segment.period, leg->result.sent ? 0 : SECOND),
                           .packets = (uint64_t)llround(state->outside.sent)};
        struct block down = {.packets = up.packets - (uint64_t)llround(state->outside.lost)};
        segment_add(&state->segment, &up, &down);
        segment_get(&state->segment, REPORT_SUMMARY, &leg->result);
    }
    if (would_mislead(work, trail, leg))
        join_leg_drop_figures(leg, true, false);
    leg->unchecked = join_place_of(trail, leg->direction, leg->to) == last_place(trail->present) &&
                     !(trail->enabled & MARK_L);
}

void join_packets_finish(struct flow_work *work, struct trace *trace)
{
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        if (!work->legs[i].traced || leg->direction == DIRECTION_BOTH)
            continue;
        const struct trail *trail = &trace->trails[leg->direction];
        for (size_t place = 0; place < trail->places; place++)
            work->packets[leg->direction] =
                fmax(work->packets[leg->direction], (double)trail->place[place].seen);
        if (!trail->present)
            continue;
        if (join_is_end(leg->from) || join_is_end(leg->to))
            finish_estimate(work, trail, i);
        else
            finish_count(work, trail, i);
    }
}

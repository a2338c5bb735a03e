#include "observer-lite/measure/tap_outage.h"

#include "observer-lite/incidents/detector.h"

#define RETRY_AFTER (300 * MILLISECOND) /* and two round trips */
#define NOTICE_AFTER (2 * SECOND)
/* After this and two round trips, a sender has begun to mark its losses. */
#define REPORTING_TIME SECOND
#define REPORTING_MAX (15 * SECOND) /* for a direction that shows nothing */

enum { RETRIES_MIN = 3, ANSWERS_MIN = 2, FOREIGN_ANSWERS_MIN = 16, MARKS_ENOUGH = 16 };

/* The side on which a direction's packets have been before they pass. */
static enum span upstream_side(enum direction direction)
{
    return direction == DIRECTION_C2S ? SPAN_CLIENT_SIDE : SPAN_SERVER_SIDE;
}

static nanos bounded_rtt(const struct tap_view *view)
{
    return MIN(view->rtt, 2 * SECOND);
}

static nanos last_of(const struct stall *stall)
{
    return MAX(stall->ways[DIRECTION_C2S].last, stall->ways[DIRECTION_S2C].last);
}

void tap_outage_count_late(struct tap_outage *outage, enum direction direction, nanos time,
                           struct passage passage)
{
    struct stall *stall = &outage->present;
    if (!stall->start) {
        stall->start = time;
        outage->retries_from += time - outage->answered;
        return;
    }
    struct stalled_way *way = &stall->ways[direction];
    if (!way->retries)
        way->first_retry = time;
    way->retries += passage.packets;
    way->last = time;
}

void tap_outage_gap(struct tap_outage *outage, enum direction direction, nanos from, nanos to,
                    uint32_t missing)
{
    /* The direction that ends a stall second finds it already over. */
    struct stall *stall = from < outage->past.end && to - outage->past.end < 2 * REPORTING_TIME
                              ? &outage->past
                              : &outage->present;
    /* Round trips went on meanwhile, so these packets took another route. */
    if (stall == &outage->present && outage->answered > from + (to - from) / 2)
        return;
    struct stalled_way *way = &stall->ways[direction];
    way->dark_from = way->missing ? way->dark_from : from;
    way->dark_to = to;
    way->missing += missing;
    outage->ways[direction].gap_closed = to;
}

static bool is_unanswered(const struct tap_outage *outage, const struct tap_view *view,
                          nanos length)
{
    const struct stall *stall = &outage->present;
    const struct stalled_way *ways = stall->ways;
    if (!view->answers || outage->answers < (view->numbered ? ANSWERS_MIN : FOREIGN_ANSWERS_MIN) ||
        ways[0].retries + ways[1].retries < RETRIES_MIN - (length < SECOND) ||
        last_of(stall) - stall->start < length + bounded_rtt(view))
        return false;
    /* Packets that all come at once after a silence show a clock that was set forward. */
    nanos retrying = MAX(ways[0].last - ways[0].first_retry, ways[1].last - ways[1].first_retry);
    if (retrying < length / 4 + bounded_rtt(view) * (length > 0))
        return false;
    /* Weaker signs can fail by themselves, so one direction must have fallen silent too. */
    return view->spins ||
           (outage->ways[0].last && outage->ways[1].last && (!ways[0].retries || !ways[1].retries));
}

bool tap_outage_is_unanswered(const struct tap_outage *outage, const struct tap_view *view)
{
    return outage->present.incident.id || is_unanswered(outage, view, 0);
}

/* One stray loss can change whose turn it was, and a new route can silence a direction. So where
 * the two signs disagree, neither side is named. */
static enum span side_to_answer(const struct tap_outage *outage, const struct tap_view *view)
{
    const struct stalled_way *ways = outage->present.ways;
    bool has_turn = view->spins && outage->answer_ways[0] != outage->answer_ways[1];
    enum direction turn = !outage->answer_ways[0];
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        if (!ways[way].retries && ways[!way].retries &&
            outage->answered - outage->ways[way].last < SECOND)
            return (has_turn ? turn == way : !view->spins) ? upstream_side(way) : SPAN_ROUND_TRIP;
    }
    return has_turn ? upstream_side(turn) : SPAN_ROUND_TRIP;
}

/* What is known before the sender has reported. A side that is heard and does not answer has not
 * been reached. */
static struct outage_signs describe_open(const struct stall *stall)
{
    struct outage_signs silence = {.direction = DIRECTION_BOTH,
                                   .span = stall->side,
                                   .start = MIN(stall->start, stall->answered + stall->spacing),
                                   .end = stall->end,
                                   .seen = MAX(last_of(stall), stall->end)};
    enum direction toward = stall->side == SPAN_SERVER_SIDE ? DIRECTION_C2S : DIRECTION_S2C;
    const struct stalled_way *back = &stall->ways[!toward];
    silence.lost = stall->ways[toward].passed;
    if (stall->side == SPAN_ROUND_TRIP) {
        silence.lost += back->passed;
    } else if (back->retries >= RETRIES_MIN - 1 && !back->missing &&
               silence.seen - back->last < NOTICE_AFTER) {
        silence.direction = toward;
        silence.span = SPAN_DOWNSTREAM;
    }
    return silence;
}

enum leg_state { LEG_UNKNOWN, LEG_ALIVE, LEG_DEAD };

/* Sets the states of the direction's upstream and downstream leg. Returns the packets lost. */
static uint64_t judge_way(const struct tap_outage *outage, const struct tap_view *view,
                          enum direction direction, enum leg_state legs[2])
{
    const struct stall *stall = &outage->past;
    const struct stalled_way *way = &stall->ways[direction];
    bool reports = view->has_l[direction];
    bool more_to_come = outage->ways[direction].marking && way->marks;
    bool reported = reports && (outage->ways[direction].unmarked > stall->end + bounded_rtt(view));
    nanos margin = RETRY_AFTER + bounded_rtt(view);
    bool tried = way->retries && way->first_retry < stall->end - margin;
    legs[0] = legs[1] = LEG_UNKNOWN;
    if (way->missing && 2 * (way->dark_to - way->dark_from) >= stall->end - stall->answered) {
        bool confirmed = 2 * way->marks >= way->missing ||
                         (more_to_come && (stall->incident.id || way->marks >= MARKS_ENOUGH));
        if (!confirmed && (reported || !stall->incident.id))
            return 0;
        legs[0] = LEG_DEAD;
        return way->missing;
    }
    if (!tried)
        return 0;
    legs[0] = LEG_ALIVE;
    uint64_t beyond = way->marks - MIN(way->marks, way->missing);
    if (reports && stall->side != upstream_side(direction) && beyond &&
        (2 * beyond >= way->retries || (more_to_come && beyond >= MARKS_ENOUGH))) {
        legs[1] = LEG_DEAD;
        return more_to_come ? MAX(beyond, way->passed) : beyond;
    }
    legs[1] = reported ? LEG_ALIVE : LEG_UNKNOWN;
    return 0;
}

/* A leg is named alone only if the one beside it is known to have worked. */
static void place(struct outage_signs *silence, enum leg_state legs[2][2])
{
    enum leg_state client[] = {legs[DIRECTION_C2S][0], legs[DIRECTION_S2C][1]};
    enum leg_state server[] = {legs[DIRECTION_C2S][1], legs[DIRECTION_S2C][0]};
    bool at_client = client[0] == LEG_DEAD || client[1] == LEG_DEAD;
    bool at_server = server[0] == LEG_DEAD || server[1] == LEG_DEAD;
    const enum leg_state *side = at_client ? client : server;
    silence->direction = DIRECTION_BOTH;
    silence->span = at_client ? SPAN_CLIENT_SIDE : SPAN_SERVER_SIDE;
    if (at_client && at_server) {
        silence->span = SPAN_ROUND_TRIP;
    } else if (side[0] == LEG_ALIVE || side[1] == LEG_ALIVE) {
        silence->direction = side[0] == LEG_DEAD ? DIRECTION_C2S : DIRECTION_S2C;
        bool upstream = silence->span == upstream_side(silence->direction);
        silence->span = upstream ? SPAN_UPSTREAM : SPAN_DOWNSTREAM;
    }
}

static void conclude(struct tap_outage *outage, const struct tap_view *view,
                     struct incident_sink *sink)
{
    struct stall *stall = &outage->past;
    enum leg_state legs[2][2];
    struct outage_signs latest = describe_open(stall);
    uint64_t lost = 0;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        lost += judge_way(outage, view, way, legs[way]);
        if (legs[way][0] == LEG_DEAD)
            latest.start = MIN(latest.start, MAX(stall->ways[way].dark_from, stall->answered));
    }
    struct outage_signs proven = {.start = latest.start, .seen = latest.end, .lost = lost};
    bool real = stall->incident.id || silence_is_outage(&proven, view->loss_share);
    if (lost) {
        place(&latest, legs);
        latest.lost = lost;
    } else if (view->has_l[0] && view->has_l[1] && outage->ways[0].unmarked > stall->end &&
               outage->ways[1].unmarked > stall->end) {
        latest.lost = 0;
    }
    if (real)
        outage_update(&stall->incident, &latest, true, sink);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        struct tap_outage_way *kept = &outage->ways[way];
        kept->marks_to = real ? MAX(kept->marked, stall->end) : MIN(stall->answered, kept->last);
        if (!real && stall->ways[way].missing < MARKS_ENOUGH)
            kept->stray += stall->ways[way].missing;
    }
    *stall = (struct stall){0};
}

static void end_stall(struct tap_outage *outage, const struct tap_view *view, nanos time,
                      struct incident_sink *sink)
{
    if (outage->past.end)
        conclude(outage, view, sink);
    struct stall *stall = &outage->past;
    outage->present.side = side_to_answer(outage, view);
    bool noticed = outage->present.incident.id || is_unanswered(outage, view, NOTICE_AFTER);
    *stall = outage->present;
    stall->answered = outage->answered;
    stall->start = stall->start ? stall->start : time;
    stall->spacing = outage->spacing;
    stall->end = time;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        struct tap_outage_way *kept = &outage->ways[way];
        if (kept->marks_to < stall->answered - NOTICE_AFTER)
            kept->marks_from = stall->answered;
        kept->marks_to = NEVER;
    }
    if (noticed) {
        struct outage_signs latest = describe_open(stall);
        outage_update(&stall->incident, &latest, false, sink);
    }
}

void tap_outage_answer(struct tap_outage *outage, const struct tap_view *view,
                       enum direction direction, nanos time, struct incident_sink *sink)
{
    struct stall *stall = &outage->present;
    const struct stalled_way *ways = stall->ways;
    if (time >= outage->retries_from || stall->incident.id || ways[0].missing || ways[1].missing) {
        uint64_t tries = ways[0].retries + ways[1].retries + ways[0].missing + ways[1].missing;
        if (stall->incident.id ||
            (outage->answers && tries >= RETRIES_MIN &&
             time - outage->answered >= INCIDENT_OUTAGE_MIN + bounded_rtt(view) / 2)) {
            end_stall(outage, view, time, sink);
        } else {
            outage->ways[0].stray += ways[0].missing;
            outage->ways[1].stray += ways[1].missing;
        }
        *stall = (struct stall){0};
    }
    stall->start = 0;
    stall->ways[0].passed = stall->ways[1].passed = 0;
    if (outage->answers && outage->past.end != time)
        outage->spacing = MAX(time - outage->answered, outage->spacing - outage->spacing / 16);
    outage->answered = time;
    outage->retries_from = time + RETRY_AFTER + 2 * bounded_rtt(view);
    outage->answer_ways[1] = outage->answer_ways[0];
    outage->answer_ways[0] = direction;
    outage->answers++;
}

static void tell_open(struct tap_outage *outage, const struct tap_view *view, bool last,
                      struct incident_sink *sink)
{
    struct stall *stall = &outage->present;
    stall->side = side_to_answer(outage, view);
    stall->answered = outage->answered;
    stall->spacing = outage->spacing;
    struct outage_signs latest = describe_open(stall);
    outage_update(&stall->incident, &latest, last, sink);
}

static bool has_reported(const struct tap_outage *outage, const struct tap_view *view,
                         enum direction direction, nanos now)
{
    const struct tap_outage_way *way = &outage->ways[direction];
    nanos due = outage->past.end + REPORTING_TIME + 2 * bounded_rtt(view);
    if (!way->last || now - MAX(way->last, due) >= REPORTING_MAX)
        return now >= due;
    return way->last >= due && !way->marking;
}

void tap_outage_review(struct tap_outage *outage, const struct tap_view *view, nanos now,
                       struct incident_sink *sink)
{
    if (outage->past.end && has_reported(outage, view, DIRECTION_C2S, now) &&
        has_reported(outage, view, DIRECTION_S2C, now))
        conclude(outage, view, sink);
    if (outage->present.incident.id || is_unanswered(outage, view, NOTICE_AFTER))
        tell_open(outage, view, false, sink);
}

bool tap_outage_owns_marks(const struct tap_outage *outage, enum direction direction, nanos time)
{
    const struct tap_outage_way *way = &outage->ways[direction];
    return time >= way->marks_from && time <= way->marks_to;
}

void tap_outage_succeed(struct tap_outage *outage, nanos time, struct incident_sink *sink)
{
    struct stall *stall = &outage->present;
    if (!stall->incident.id || time - last_of(stall) < NOTICE_AFTER)
        return;
    struct outage_signs latest = describe_open(stall);
    latest.end = latest.seen = time;
    outage_update(&stall->incident, &latest, true, sink);
    *stall = (struct stall){0};
    outage->answered = outage->retries_from = time;
}

void tap_outage_finish(struct tap_outage *outage, const struct tap_view *view,
                       struct incident_sink *sink)
{
    if (outage->past.end)
        conclude(outage, view, sink);
    if (outage->present.incident.id || is_unanswered(outage, view, INCIDENT_OUTAGE_MIN))
        tell_open(outage, view, true, sink);
}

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

static nanos last_of(const struct tap_silence *silence)
{
    return MAX(silence->ways[DIRECTION_C2S].last, silence->ways[DIRECTION_S2C].last);
}

void tap_outage_count_late(struct tap_outage *outage, enum direction direction, nanos time,
                           struct passage passage)
{
    struct tap_silence *silence = &outage->present;
    if (!silence->start) {
        silence->start = time;
        outage->retries_from += time - outage->answered;
        return;
    }
    struct silent_way *way = &silence->ways[direction];
    if (!way->retries)
        way->first_retry = time;
    way->retries += passage.packets;
    way->last = time;
}

void tap_outage_gap(struct tap_outage *outage, enum direction direction, nanos from, nanos to,
                    uint32_t missing)
{
    /* The direction that ends a silence second finds it already over. */
    struct tap_silence *silence =
        from < outage->past.end && to - outage->past.end < 2 * REPORTING_TIME ? &outage->past
                                                                              : &outage->present;
    /* Round trips went on meanwhile, so these packets took another route. */
    if (silence == &outage->present && outage->answered > from + (to - from) / 2)
        return;
    struct silent_way *way = &silence->ways[direction];
    way->missing_from = way->missing ? way->missing_from : from;
    way->missing_to = to;
    way->missing += missing;
    outage->ways[direction].gap_closed = to;
}

static bool is_unanswered(const struct tap_outage *outage, const struct tap_view *view,
                          nanos length)
{
    const struct tap_silence *silence = &outage->present;
    const struct silent_way *ways = silence->ways;
    if (!view->answers || outage->answers < (view->numbered ? ANSWERS_MIN : FOREIGN_ANSWERS_MIN) ||
        ways[0].retries + ways[1].retries < RETRIES_MIN - (length < SECOND) ||
        last_of(silence) - silence->start < length + bounded_rtt(view))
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
    const struct silent_way *ways = outage->present.ways;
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
static struct outage_signs describe_open(const struct tap_silence *silence)
{
    struct outage_signs signs = {.direction = DIRECTION_BOTH,
                                 .span = silence->side,
                                 .start = MIN(silence->start, silence->answered + silence->spacing),
                                 .end = silence->end,
                                 .seen = MAX(last_of(silence), silence->end)};
    enum direction toward = silence->side == SPAN_SERVER_SIDE ? DIRECTION_C2S : DIRECTION_S2C;
    const struct silent_way *back = &silence->ways[!toward];
    signs.lost = silence->ways[toward].passed;
    if (silence->side == SPAN_ROUND_TRIP) {
        signs.lost += back->passed;
    } else if (back->retries >= RETRIES_MIN - 1 && !back->missing &&
               signs.seen - back->last < NOTICE_AFTER) {
        signs.direction = toward;
        signs.span = SPAN_DOWNSTREAM;
    }
    return signs;
}

enum leg_state { LEG_UNKNOWN, LEG_ALIVE, LEG_DEAD };

/* Sets the states of the direction's upstream and downstream leg. Returns the packets lost. */
static uint64_t judge_way(const struct tap_outage *outage, const struct tap_view *view,
                          enum direction direction, enum leg_state legs[2])
{
    const struct tap_silence *silence = &outage->past;
    const struct silent_way *way = &silence->ways[direction];
    bool reports = view->has_l[direction];
    bool more_to_come = outage->ways[direction].marking && way->marks;
    bool reported =
        reports && (outage->ways[direction].unmarked > silence->end + bounded_rtt(view));
    nanos margin = RETRY_AFTER + bounded_rtt(view);
    bool tried = way->retries && way->first_retry < silence->end - margin;
    legs[0] = legs[1] = LEG_UNKNOWN;
    if (way->missing &&
        2 * (way->missing_to - way->missing_from) >= silence->end - silence->answered) {
        bool confirmed = 2 * way->marks >= way->missing ||
                         (more_to_come && (silence->incident.id || way->marks >= MARKS_ENOUGH));
        if (!confirmed && (reported || !silence->incident.id))
            return 0;
        legs[0] = LEG_DEAD;
        return way->missing;
    }
    if (!tried)
        return 0;
    legs[0] = LEG_ALIVE;
    uint64_t beyond = way->marks - MIN(way->marks, way->missing);
    if (reports && silence->side != upstream_side(direction) && beyond &&
        (2 * beyond >= way->retries || (more_to_come && beyond >= MARKS_ENOUGH))) {
        legs[1] = LEG_DEAD;
        return more_to_come ? MAX(beyond, way->passed) : beyond;
    }
    legs[1] = reported ? LEG_ALIVE : LEG_UNKNOWN;
    return 0;
}

/* A leg is named alone only if the one beside it is known to have worked. */
static void place(struct outage_signs *signs, enum leg_state legs[2][2])
{
    enum leg_state client[] = {legs[DIRECTION_C2S][0], legs[DIRECTION_S2C][1]};
    enum leg_state server[] = {legs[DIRECTION_C2S][1], legs[DIRECTION_S2C][0]};
    bool at_client = client[0] == LEG_DEAD || client[1] == LEG_DEAD;
    bool at_server = server[0] == LEG_DEAD || server[1] == LEG_DEAD;
    const enum leg_state *side = at_client ? client : server;
    signs->direction = DIRECTION_BOTH;
    signs->span = at_client ? SPAN_CLIENT_SIDE : SPAN_SERVER_SIDE;
    if (at_client && at_server) {
        signs->span = SPAN_ROUND_TRIP;
    } else if (side[0] == LEG_ALIVE || side[1] == LEG_ALIVE) {
        signs->direction = side[0] == LEG_DEAD ? DIRECTION_C2S : DIRECTION_S2C;
        bool upstream = signs->span == upstream_side(signs->direction);
        signs->span = upstream ? SPAN_UPSTREAM : SPAN_DOWNSTREAM;
    }
}

static void conclude(struct tap_outage *outage, const struct tap_view *view,
                     struct incident_sink *sink)
{
    struct tap_silence *silence = &outage->past;
    enum leg_state legs[2][2];
    struct outage_signs latest = describe_open(silence);
    uint64_t lost = 0;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        lost += judge_way(outage, view, way, legs[way]);
        if (legs[way][0] == LEG_DEAD)
            latest.start =
                MIN(latest.start, MAX(silence->ways[way].missing_from, silence->answered));
    }
    struct outage_signs proven = {.start = latest.start, .seen = latest.end, .lost = lost};
    bool real = silence->incident.id || outage_is_proven(&proven, view->loss_share);
    if (lost) {
        place(&latest, legs);
        latest.lost = lost;
    } else if (view->has_l[0] && view->has_l[1] && outage->ways[0].unmarked > silence->end &&
               outage->ways[1].unmarked > silence->end) {
        latest.lost = 0;
    }
    if (real)
        outage_update(&silence->incident, &latest, true, sink);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        struct tap_outage_way *kept = &outage->ways[way];
        kept->marks_to =
            real ? MAX(kept->marked, silence->end) : MIN(silence->answered, kept->last);
        if (!real && silence->ways[way].missing < MARKS_ENOUGH)
            kept->stray += silence->ways[way].missing;
    }
    *silence = (struct tap_silence){0};
}

static void end_silence(struct tap_outage *outage, const struct tap_view *view, nanos time,
                        struct incident_sink *sink)
{
    if (outage->past.end)
        conclude(outage, view, sink);
    struct tap_silence *silence = &outage->past;
    outage->present.side = side_to_answer(outage, view);
    bool noticed = outage->present.incident.id || is_unanswered(outage, view, NOTICE_AFTER);
    *silence = outage->present;
    silence->answered = outage->answered;
    silence->start = silence->start ? silence->start : time;
    silence->spacing = outage->spacing;
    silence->end = time;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        struct tap_outage_way *kept = &outage->ways[way];
        if (kept->marks_to < silence->answered - NOTICE_AFTER)
            kept->marks_from = silence->answered;
        kept->marks_to = NEVER;
    }
    if (noticed) {
        struct outage_signs latest = describe_open(silence);
        outage_update(&silence->incident, &latest, false, sink);
    }
}

void tap_outage_answer(struct tap_outage *outage, const struct tap_view *view,
                       enum direction direction, nanos time, struct incident_sink *sink)
{
    struct tap_silence *silence = &outage->present;
    const struct silent_way *ways = silence->ways;
    if (time >= outage->retries_from || silence->incident.id || ways[0].missing ||
        ways[1].missing) {
        uint64_t tries = ways[0].retries + ways[1].retries + ways[0].missing + ways[1].missing;
        if (silence->incident.id ||
            (outage->answers && tries >= RETRIES_MIN &&
             time - outage->answered >= INCIDENT_OUTAGE_MIN + bounded_rtt(view) / 2)) {
            end_silence(outage, view, time, sink);
        } else {
            outage->ways[0].stray += ways[0].missing;
            outage->ways[1].stray += ways[1].missing;
        }
        *silence = (struct tap_silence){0};
    }
    silence->start = 0;
    silence->ways[0].passed = silence->ways[1].passed = 0;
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
    struct tap_silence *silence = &outage->present;
    silence->side = side_to_answer(outage, view);
    silence->answered = outage->answered;
    silence->spacing = outage->spacing;
    struct outage_signs latest = describe_open(silence);
    outage_update(&silence->incident, &latest, last, sink);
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
    struct tap_silence *silence = &outage->present;
    if (!silence->incident.id || time - last_of(silence) < NOTICE_AFTER)
        return;
    struct outage_signs latest = describe_open(silence);
    latest.end = latest.seen = time;
    outage_update(&silence->incident, &latest, true, sink);
    *silence = (struct tap_silence){0};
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

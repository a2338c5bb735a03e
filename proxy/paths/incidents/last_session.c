#include "proxy/paths/incidents/last_session.h"

#define FINAL_COUNTERS_WAIT (3 * SECOND) /* a peer that has restarted sends none */

static void update(struct last_session *last, struct incident latest, bool is_last,
                   struct incident_sink *sink)
{
    if (last->outage.id)
        incident_update(&last->outage, &latest, is_last, sink);
    if (is_last)
        last->outage.id = 0;
}

void last_session_finish(struct last_session *last, struct incident_sink *sink)
{
    update(last, last->outage, true, sink);
}

void last_session_keep(struct last_session *last, const struct incident *outage,
                       uint64_t sent_by_notice, struct incident_sink *sink)
{
    last_session_finish(last, sink);
    *last = (struct last_session){*outage, sent_by_notice};
}

void last_session_each_second(struct last_session *last, nanos now, struct incident_sink *sink)
{
    struct incident latest = last->outage;
    if (!latest.end)
        latest.seen = now;
    update(last, latest, latest.end && now - latest.end >= FINAL_COUNTERS_WAIT, sink);
}

void last_session_on_next(struct last_session *last, nanos now, struct incident_sink *sink)
{
    struct incident latest = last->outage;
    latest.end = latest.seen = now;
    update(last, latest, false, sink);
}

void last_session_settle(struct last_session *last, const struct final_counters *final,
                         enum direction outward, bool host_failed, struct incident_sink *sink)
{
    struct incident latest = last->outage;
    /* The peer had packets that left well into the outage, so this end's direction worked. */
    bool only_in =
        latest.direction == DIRECTION_BOTH && final->peer_expected > last->sent_by_notice;
    if (only_in) {
        latest.direction = !outward;
        latest.span = SPAN_END_TO_END;
    }
    latest.sent = latest.lost = (only_in ? 0 : final->lost_outward) +
                                (latest.direction == outward ? 0 : final->lost_inward);
    if (host_failed)
        latest.cause = CAUSE_HOST;
    else if (latest.cause == CAUSE_UNKNOWN && final->lost_inward)
        latest.cause = CAUSE_PATH;
    update(last, latest, true, sink);
}

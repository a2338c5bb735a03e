#include "proxy/paths/incidents/ack_silence.h"

#define NOTICE_AFTER (3 * SECOND / 2)     /* and a round trip */
#define PROBE_SPACING (300 * MILLISECOND) /* on an idle path, at most */
#define REPORTING_TIME SECOND             /* and two round trips: for the peer's host report */

enum { UNANSWERED_MIN = 4 };

/* The fault began after the last sign of life, and before the first packet that got no answer. */
static nanos start_between(bool probed, nanos alive, nanos unanswered)
{
    return probed || unanswered == NEVER ? MIN(unanswered, alive + PROBE_SPACING) : unanswered;
}

nanos ack_silence_start(const struct path_status *status, bool probed)
{
    nanos alive = status->last_acked ? status->last_acked : status->route_since;
    return start_between(probed, alive, status->unanswered_since);
}

static nanos start_of(const struct ack_silence *silence, const struct silence_context *context)
{
    return silence->start ? silence->start : ack_silence_start(context->status, context->probed);
}

/* One packet is not enough, since the first after a silence may come just before the first ACK. */
static void listen_for_peer(struct ack_silence *silence, const struct silence_context *context,
                            nanos now)
{
    const struct path_status *status = context->status;
    nanos overdue = start_of(silence, context) + status->silence_timeout;
    if (silence->first_heard <= overdue)
        silence->first_heard = status->last_heard;
    silence->heard = !silence->inward_lost && silence->first_heard > overdue &&
                     status->last_heard - silence->first_heard >= BUCKET_LENGTH &&
                     now - status->last_heard < NOTICE_AFTER;
}

static void name_direction(struct outage_signs *described, enum direction direction)
{
    described->direction = direction;
    described->span = direction == DIRECTION_BOTH ? SPAN_ROUND_TRIP : SPAN_END_TO_END;
}

bool ack_silence_is_refused(const struct recorder *recorder, nanos now)
{
    return recorder->refused_at && now - recorder->refused_at < NOTICE_AFTER;
}

/* Drops that do not add up to the silence's losses still leave the network in doubt. So does an
 * overloaded proxy that has just stalled, whose report of its drops may be long in coming. */
static bool hosts_are_suspect(const struct silence_context *context, nanos start)
{
    const struct recorder *recorder = context->recorder;
    nanos dropped =
        MAX(recorder->drops[DIRECTION_C2S].latest, recorder->drops[DIRECTION_S2C].latest);
    return dropped > start || (context->overloaded && recorder->stalled_at > start - NOTICE_AFTER);
}

static void tell_open(struct ack_silence *silence, const struct silence_context *context, nanos now)
{
    const struct path_status *status = context->status;
    if (!silence->incident.id)
        silence->sent_by_notice = status->counters.packets_sent;
    silence->start = start_of(silence, context);
    uint64_t lost = silence->end_number ? recorder_unclaimed_lost(context->recorder, status) : 0;
    struct outage_signs open = {.start = silence->start,
                                .seen = now,
                                .lost = lost + status->sent_end - status->acked_end,
                                .host_failed = ack_silence_is_refused(context->recorder, now),
                                .peer_running =
                                    silence->heard && !hosts_are_suspect(context, silence->start)};
    name_direction(&open, silence->heard ? context->recorder->outward : DIRECTION_BOTH);
    outage_update(&silence->incident, &open, false, context->sink);
}

/* The packets that were under way when it began say nothing: they may have passed the break. */
static bool outward_was_dead(const struct ack_silence *silence)
{
    return silence->late_lost &&
           4 * silence->late_lost >= silence->end_number - silence->first_late;
}

static void conclude(struct ack_silence *silence, const struct silence_context *context, nanos now)
{
    struct recorder *recorder = context->recorder;
    enum direction outward = recorder->outward;
    uint64_t in = silence->inward_lost;
    uint64_t out =
        outward_was_dead(silence) ? recorder_unclaimed_lost(recorder, context->status) : 0;
    struct outage_signs past = {.start = silence->start,
                                .end = silence->end,
                                .seen = silence->end,
                                .lost = out + in,
                                .peer_running = (in || (out && silence->heard)) &&
                                                !hosts_are_suspect(context, silence->start)};
    if (in)
        past.start = start_between(context->probed, silence->inward_from, past.start);
    /* A stall explains a silence only if they ended together, and it filled half of it. */
    bool stalled = recorder->stalled_at > past.end - REPORTING_TIME &&
                   2 * (recorder->stalled_at - recorder->stalled_since) >= past.end - past.start;
    bool real = silence->incident.id || outage_is_proven(&past, context->loss_share) ||
                (stalled && past.end - past.start >= NOTICE_AFTER);
    if (!real) {
        recorder_on_gap(recorder, in);
        *silence = (struct ack_silence){0};
        return;
    }
    uint64_t dropped = recorder_match_drops(recorder, outward, out, now) +
                       recorder_match_drops(recorder, !outward, in, now);
    past.host_failed = stalled || 2 * dropped > past.lost;
    /* One direction is named only if the other is known to have worked. */
    bool only_out = out && silence->heard;
    bool only_in = in && !out && context->probed;
    name_direction(&past, stalled    ? DIRECTION_BOTH
                          : only_out ? outward
                          : only_in  ? !outward
                                     : DIRECTION_BOTH);
    outage_update(&silence->incident, &past, true, context->sink);
    if (out)
        recorder_on_outage(recorder, outward, out);
    recorder_on_outage(recorder, !outward, in);
    *silence = (struct ack_silence){0};
}

void ack_silence_on_ack(struct ack_silence *silence, const struct silence_context *context,
                        bool answer, nanos now)
{
    if (silence->end)
        conclude(silence, context, now);
    nanos start = start_of(silence, context);
    if (!silence->start && !silence->inward_lost && now - start < INCIDENT_OUTAGE_MIN)
        return;
    silence->start = MIN(start, now);
    /* The ACK of a probe from another port shows what was lost, but the silence goes on. */
    silence->end_number = answer ? context->status->sent_end : UINT64_MAX;
    if (!answer)
        return;
    silence->end = now;
    listen_for_peer(silence, context, now);
    /* It goes on for the counters only; the news waits for the packets' fates. */
    struct incident latest = silence->incident;
    latest.seen = now;
    if (latest.id)
        incident_update(&silence->incident, &latest, false, context->sink);
}

bool ack_silence_on_gap(struct ack_silence *silence, const struct silence_context *context,
                        uint64_t missing, nanos now)
{
    if (now - context->status->last_heard < INCIDENT_OUTAGE_MIN)
        return false;
    if (silence->end)
        conclude(silence, context, now);
    if (!silence->inward_lost)
        silence->inward_from = context->status->last_heard;
    silence->inward_lost += missing;
    return true;
}

void ack_silence_on_lost(struct ack_silence *silence, const struct lost_packet *packet)
{
    if (packet->number >= silence->end_number ||
        packet->next_sent < silence->start + INCIDENT_OUTAGE_MIN / 2)
        return;
    if (!silence->late_lost++)
        silence->first_late = packet->number;
}

static bool is_worth_notice(const struct ack_silence *silence,
                            const struct silence_context *context, nanos now)
{
    const struct path_status *status = context->status;
    /* After this host's own stall, the ACKs may only be waiting to be read. After the peer's, they
     * name old packets. */
    return status->silent && status->proven && now - status->last_acked >= INCIDENT_OUTAGE_MIN &&
           now - start_of(silence, context) >= NOTICE_AFTER + status->rtt &&
           now - context->recorder->stalled_at >= BUCKET_LENGTH &&
           status->sent_end - status->acked_end >= UNANSWERED_MIN;
}

void ack_silence_review(struct ack_silence *silence, const struct silence_context *context,
                        nanos now)
{
    const struct path_status *status = context->status;
    if (silence->end) {
        if (now - silence->end >= REPORTING_TIME + 2 * status->rtt &&
            status->settled_end >= MIN(silence->end_number, status->acked_end))
            conclude(silence, context, now);
        return;
    }
    listen_for_peer(silence, context, now);
    if (silence->incident.id || is_worth_notice(silence, context, now))
        tell_open(silence, context, now);
}

void ack_silence_finish(struct ack_silence *silence, const struct silence_context *context,
                        nanos now)
{
    if (silence->end)
        conclude(silence, context, now);
    ack_silence_review(silence, context, now);
}

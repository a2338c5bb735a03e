/* Joins an observed flow to the detector. */
#include "observer-lite/measure/capture_checks.h"

/* A bad capture starts no incident, but one that has been told must be seen to its end. */
static bool is_credible(struct observed_flow *flow, const struct incident *incident)
{
    if (incident->id > flow->last_told_id &&
        (capture_cannot_follow(flow) ||
         (incident->kind == INCIDENT_DELAY &&
          capture_cannot_time(flow, MIN(incident->rtt, incident->rtt_before)))))
        return false;
    flow->last_told_id = MAX(flow->last_told_id, incident->id);
    return true;
}

static void keep_worst(void *context, const struct incident *incident)
{
    struct incident *worst = &((struct observed_flow *)context)->detection.worst;
    if (!worst->id || worst->id == incident->id || incident_is_worse(incident, worst))
        *worst = *incident;
}

static void tell_progress(void *context, const struct incident *incident)
{
    struct observed_flow *flow = context;
    const struct observer_sink *sink = &flow->context->sink;
    if (!is_credible(flow, incident))
        return;
    keep_worst(flow, incident);
    if (sink->progress)
        sink->progress(sink->context, &flow->identity, incident);
}

static void tell_news(void *context, const struct incident *incident)
{
    struct observed_flow *flow = context;
    const struct observer_sink *sink = &flow->context->sink;
    if (!is_credible(flow, incident))
        return;
    keep_worst(flow, incident);
    if (sink->incident)
        sink->incident(sink->context, &flow->identity, incident);
}

void flow_incidents_start(struct observed_flow *flow)
{
    struct incident_sink sink = {.context = flow, .news = tell_news, .progress = tell_progress};
    tap_detection_start(&flow->detection, &sink, !flow->context->at_an_end);
}

static void update_view(struct observed_flow *flow)
{
    struct tap_view *view = &flow->detection.view;
    uint16_t usable = flow->identity.enabled;
    view->rtt = flow->rtt;
    view->numbered = flow->identity.protocol == PROTOCOL_TUNNEL;
    for (enum direction way = DIRECTION_C2S; !view->numbered && way <= DIRECTION_S2C; way++)
        usable &= (uint16_t)~noise_marks(&flow->ways[way].noise);
    view->spins = view->numbered && usable & MARK_SPIN;
    view->answers = usable & (MARK_SPIN | MARK_DELAY);
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        const struct one_way *way = &flow->ways[direction];
        view->has_l[direction] = usable & way->enabled & MARK_L && !way->events.cut;
        if (view->numbered || view->has_l[direction] || !(usable & MARK_Q))
            continue;
        /* With neither numbers nor L, short Q blocks are all the evidence. */
        int64_t lost = square_loss_total(&way->q).events - flow->q_lost_told[direction];
        if (lost > 0) {
            tap_detection_gap(&flow->detection, direction, way->last_time, way->last_time,
                              (uint32_t)lost);
            flow->q_lost_told[direction] += lost;
        }
    }
}

void flow_incidents_advance(struct observed_flow *flow, nanos now)
{
    update_view(flow);
    tap_detection_advance(&flow->detection, now);
}

void flow_incidents_finish(struct observed_flow *flow)
{
    update_view(flow);
    tap_detection_finish(&flow->detection);
}

void flow_incidents_succeed(struct observed_flow *old, const struct observed_flow *flow)
{
    if (old->identity.protocol == PROTOCOL_TUNNEL && flow->identity.protocol == PROTOCOL_TUNNEL &&
        address_equal(&old->identity.server, &flow->identity.server) &&
        address_same_host(&old->identity.client, &flow->identity.client))
        tap_outage_succeed(&old->detection.outage, flow->first_time, &old->detection.sink);
}

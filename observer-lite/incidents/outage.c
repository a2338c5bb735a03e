/* An outage is a second or more of which nothing arrived. */
#include "observer-lite/incidents/detector.h"

#include <math.h>

#define LOG_ODDS 9.0 /* against so many packets in a row being lost by chance */

enum { LOST_MIN = 4 };

bool outage_is_proven(const struct outage_signs *signs, double share)
{
    return signs->seen - signs->start >= INCIDENT_OUTAGE_MIN && signs->lost >= LOST_MIN &&
           (share <= 0 || -log(share) * (double)signs->lost >= LOG_ODDS);
}

void outage_update(struct incident *outage, const struct outage_signs *signs, bool last,
                   struct incident_sink *sink)
{
    struct incident latest = {.kind = INCIDENT_OUTAGE,
                              .direction = signs->direction,
                              .span = signs->span,
                              .cause = signs->host_failed    ? CAUSE_HOST
                                       : signs->peer_running ? CAUSE_PATH
                                                             : CAUSE_UNKNOWN,
                              .start = signs->start,
                              .end = signs->end,
                              .seen = signs->seen,
                              .sent = signs->lost,
                              .lost = signs->lost};
    incident_update(outage, &latest, last, sink);
}

static struct outage_signs signs_of(const struct loss_detector *detector, bool over)
{
    const struct loss_interval *run = &detector->black_holed;
    return (struct outage_signs){.direction = detector->direction,
                                 .span = detector->span,
                                 .start = run->start,
                                 .seen = run->end,
                                 .end = over ? run->end : 0,
                                 .lost = run->all.lost};
}

static void tell(struct loss_detector *detector, bool over, bool last, struct incident_sink *sink)
{
    struct outage_signs signs = signs_of(detector, over);
    outage_update(&detector->outage, &signs, last, sink);
    if (last) {
        detector->outage.id = 0;
        detector->black_holed = (struct loss_interval){0};
    }
}

/* Gives the outage the losses of the interval before or after it, and as much of its time. */
static void take_edge(struct loss_interval *run, struct loss_interval *edge)
{
    if (!edge->all.lost)
        return;
    double share = (double)edge->all.lost / (double)edge->all.sent;
    nanos part = (nanos)(share * (double)(edge->end - edge->start));
    if (edge->start < run->start)
        run->start = edge->end - part;
    else
        run->end = edge->start + part;
    run->all.sent += edge->all.lost;
    run->all.lost += edge->all.lost;
    edge->all = (struct loss_counts){.sent = edge->all.sent - edge->all.lost};
}

static void release(struct loss_detector *detector, struct loss_interval *interval,
                    struct incident_sink *sink)
{
    if (!interval->all.sent)
        return;
    loss_detector_weigh(detector, interval, sink);
    *interval = (struct loss_interval){0};
}

void loss_detector_add(struct loss_detector *detector, const struct loss_interval *interval,
                       struct incident_sink *sink)
{
    if (!interval->all.sent)
        return;
    struct loss_interval next = *interval;
    next.all.lost = MIN(next.all.lost, next.all.sent);
    if (next.all.lost == next.all.sent) {
        loss_interval_extend(&detector->black_holed, &next);
        struct outage_signs signs = signs_of(detector, false);
        if (!detector->outage.id && !outage_is_proven(&signs, loss_detector_share(detector)))
            return;
        take_edge(&detector->black_holed, &detector->held);
        release(detector, &detector->held, sink);
        tell(detector, false, false, sink);
        return;
    }
    if (detector->outage.id) {
        take_edge(&detector->black_holed, &next);
        tell(detector, true, true, sink);
    }
    release(detector, &detector->held, sink);
    release(detector, &detector->black_holed, sink);
    if (next.all.lost)
        detector->held = next;
    else
        loss_detector_weigh(detector, &next, sink);
}

void loss_detector_finish(struct loss_detector *detector, struct incident_sink *sink)
{
    release(detector, &detector->held, sink);
    if (detector->outage.id)
        tell(detector, false, true, sink);
    release(detector, &detector->black_holed, sink);
    loss_detector_close(detector, false, sink);
}

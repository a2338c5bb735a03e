#include "proxy/paths/incidents/host_reports.h"

/* Nothing acknowledges a report. So news is sent several times, and a state is repeated. */
#define REPEAT_INTERVAL SECOND
#define LIFETIME (5 * SECOND)

#define STALL_UNIT (100 * MILLISECOND)
#define STALL_MAX (3600 * SECOND)

enum { COPIES = 4 };

void host_reports_add_stall(struct host_reports *reports, nanos length)
{
    reports->own.stalls += (uint64_t)(MAX(length, 0) / STALL_UNIT) + 1;
}

unsigned host_reports_due(struct host_reports *reports, nanos now)
{
    if (now - reports->cause_at >= LIFETIME)
        reports->own.cause = CAUSE_UNKNOWN;
    const struct host_report *own = &reports->own;
    const struct host_report *sent = &reports->sent;
    bool new_counts = own->drops != sent->drops || own->stalls != sent->stalls;
    bool new_state = own->cause != sent->cause || own->flags != sent->flags ||
                     own->shared_flags != sent->shared_flags;
    bool news = new_counts || new_state;
    /* Counts that keep rising are those of an overloaded host, to which copies would add. The next
     * report makes up for a lost one. */
    bool keeps_rising = new_counts && reports->counted_at && now - reports->counted_at < LIFETIME;
    reports->counted_at = new_counts ? now : reports->counted_at;
    bool lasts = own->cause != CAUSE_UNKNOWN || own->flags || own->shared_flags;
    if (!news && (!lasts || now - reports->sent_at < REPEAT_INTERVAL))
        return 0;
    reports->sent = *own;
    reports->sent_at = now;
    return news && !keeps_rising ? COPIES : 1;
}

void host_reports_take(struct host_reports *reports, const struct host_report *report,
                       struct recorder *recorder, struct series *series, nanos rtt, nanos now)
{
    struct host_report *peers = &reports->peers;
    /* A report leaves with the next bucket. */
    nanos since = now - rtt - BUCKET_LENGTH;
    recorder_on_drops(recorder, series, recorder->outward,
                      report->drops - MIN(peers->drops, report->drops), since, now);
    if (report->stalls > peers->stalls) {
        /* 0.2.0 counts only long stalls, and does not say how long. */
        uint64_t units = report->has_flags ? report->stalls - peers->stalls : UINT64_MAX;
        nanos length = (nanos)MIN(units, STALL_MAX / STALL_UNIT) * STALL_UNIT;
        recorder_on_stall(recorder, series, since - length, now);
    }
    *peers = (struct host_report){.drops = MAX(report->drops, peers->drops),
                                  .stalls = MAX(report->stalls, peers->stalls),
                                  .cause = report->cause < CAUSE_COUNT ? report->cause : 0,
                                  .flags = report->flags & (BUCKET_LOADS | BUCKET_HOST_DROPPED),
                                  .shared_flags = report->shared_flags & BUCKET_LOADS,
                                  .has_flags = report->has_flags};
    reports->heard_at = now;
}

struct host_report host_reports_peers(const struct host_reports *reports, nanos now)
{
    struct host_report peers = reports->peers;
    if (now - reports->heard_at >= LIFETIME)
        peers.cause = peers.flags = peers.shared_flags = 0;
    return peers;
}

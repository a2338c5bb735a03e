/* While it lasts, an outage shows only as silence. Afterwards, ACKs and packet numbers say which
 * direction lost what. */
#include "proxy/paths/manager_state.h"

#define NOTICE_AFTER (3 * SECOND / 2)     /* and a round trip */
#define PROBE_SPACING (300 * MILLISECOND) /* of an idle tunnel's trains, at most */
#define HEARD_WITHIN (3 * SECOND / 2)
#define REPORTING_TIME (SECOND / 2) /* for the peer's word, and its first packet */

enum { UNANSWERED_MIN = 4 };

/* The fault began after the last sign of life, and before the first packet that got no answer. */
static nanos start_between(const struct managed_path *path, nanos alive, nanos unanswered)
{
    if (path->manager->paths.terms.probe_rate || unanswered == NEVER)
        return MIN(unanswered, alive + PROBE_SPACING);
    return unanswered;
}

static nanos stall_start(const struct managed_path *path)
{
    nanos alive = path->status.last_acked ? path->status.last_acked : path->status.route_since;
    return start_between(path, alive, path->status.unanswered_since);
}

static bool was_held_up(const struct managed_path *path, nanos start)
{
    return path->watch->paused > start;
}

static void tell_open(struct managed_path *path, nanos now)
{
    struct end_stall *stall = &path->watch->present;
    if (!stall->incident.id) {
        stall->start = stall_start(path);
        path->watch->sent_by_notice = path->status.counters.packets_sent;
    }
    uint64_t unanswered = path->status.sent_end - path->status.acked_end + stall->lost;
    bool heard = path->status.last_heard - stall->start > path->status.silence_timeout &&
                 now - path->status.last_heard < HEARD_WITHIN && !stall->inward.count;
    bool held_up = was_held_up(path, stall->start);
    /* The first packet after a silence may come just before the first ACK. */
    heard = heard && (stall->heard || !stall->incident.id) && !held_up;
    stall->heard = path->status.last_heard - stall->start > path->status.silence_timeout &&
                   now - path->status.last_heard < HEARD_WITHIN;
    struct incident latest = {.kind = INCIDENT_OUTAGE,
                              .direction = heard ? outward_of(path) : DIRECTION_BOTH,
                              .span = heard ? SPAN_END_TO_END : SPAN_ROUND_TRIP,
                              .cause = heard     ? CAUSE_PATH
                                       : held_up ? CAUSE_HOST
                                                 : CAUSE_UNKNOWN,
                              .start = stall->start,
                              .seen = now,
                              .sent = unanswered,
                              .lost = unanswered};
    struct incident_sink sink = path_watch_sink(path);
    incident_update(&stall->incident, &latest, false, &sink);
}

static void close_run(struct end_stall *stall, nanos next)
{
    stall->run.to = next;
    if (stall->run.to - stall->run.from > stall->longest.to - stall->longest.from &&
        stall->run.count)
        stall->longest = stall->run;
    stall->run = (struct dark_run){0};
}

/* Losses that were no outage go to the detector, as early as it can still take them. */
static void give_back(struct managed_path *path, enum direction direction, uint64_t lost,
                      nanos time)
{
    if (!lost)
        return;
    struct cell_way *way = &cells_at(&path->watch->cells, time)->ways[direction];
    way->lost += (uint32_t)MIN(lost, UINT16_MAX);
    way->bursts++;
}

static uint64_t take_credit(struct managed_path *path, enum direction direction, uint64_t lost,
                            nanos now)
{
    struct host_credit *credit = &path->watch->credits[direction];
    uint64_t taken = now < credit->until ? MIN(credit->packets, lost) : 0;
    credit->packets -= taken;
    return taken;
}

static struct incident describe_past(struct managed_path *path, bool out_dead, nanos now)
{
    const struct end_stall *stall = &path->watch->past;
    enum direction outward = outward_of(path);
    uint64_t out = out_dead ? stall->lost : 0;
    uint64_t in = stall->inward.count;
    struct incident latest = {.kind = INCIDENT_OUTAGE,
                              .direction = DIRECTION_BOTH,
                              .span = SPAN_ROUND_TRIP,
                              .start = out_dead ? stall->longest.from : stall->start,
                              .end = stall->end,
                              .seen = stall->end,
                              .sent = out + in,
                              .lost = out + in};
    if (in)
        latest.start = start_between(path, stall->inward.from, latest.start);
    uint64_t dropped = take_credit(path, outward, out, now) + take_credit(path, !outward, in, now);
    if (was_held_up(path, latest.start) || 2 * dropped > latest.lost)
        latest.cause = CAUSE_HOST;
    else if (latest.lost)
        latest.cause = CAUSE_PATH;
    /* One direction is named only if the other is known to have worked. */
    bool only_out = out && !in && stall->heard;
    bool only_in = in && !out && stall->end_number - stall->first_number > stall->lost + 2;
    if ((only_out || only_in) && !was_held_up(path, latest.start)) {
        latest.direction = only_out ? outward : !outward;
        latest.span = SPAN_END_TO_END;
    }
    return latest;
}

static void conclude(struct managed_path *path, nanos now)
{
    struct path_watch *watch = path->watch;
    struct end_stall *stall = &watch->past;
    enum direction outward = outward_of(path);
    close_run(stall, stall->run.to);
    nanos length = stall->end - stall->start;
    bool out_dead = stall->longest.count && stall->longest.from <= stall->start + length / 2 &&
                    stall->longest.to >= stall->start + length / 2;
    struct incident latest = describe_past(path, out_dead, now);
    double share =
        MAX(loss_detector_share(&watch->losses[0]), loss_detector_share(&watch->losses[1]));
    bool real = stall->incident.id || (latest.cause == CAUSE_HOST && length >= NOTICE_AFTER) ||
                detector_is_outage(latest.end - latest.start, latest.lost, share);
    if (real) {
        struct incident_sink sink = path_watch_sink(path);
        incident_update(&stall->incident, &latest, true, &sink);
    }
    if (real && path == path->manager->paths.active) {
        struct recent *recent = &path->manager->watch.recent;
        recent_add_packets(recent, outward, latest.start, latest.end, 0,
                           out_dead ? stall->lost : 0);
        recent_add_packets(recent, !outward, latest.start, latest.end, stall->inward.count,
                           stall->inward.count);
    }
    give_back(path, outward, real && out_dead ? 0 : stall->lost, stall->start);
    give_back(path, !outward, real ? 0 : stall->inward.count, stall->start);
    *stall = (struct end_stall){0};
}

static void begin_count(struct end_stall *stall, const struct managed_path *path)
{
    stall->first_number = path->status.acked_end;
    stall->end_number = UINT64_MAX;
    stall->forgotten = MAX(path->status.settled_end, stall->first_number) - stall->first_number;
    stall->missing_before = path->status.peer_missing;
}

void outage_on_ack(struct managed_path *path, bool answer, nanos now)
{
    struct path_watch *watch = path->watch;
    struct end_stall *present = &watch->present;
    nanos start = present->incident.id ? present->start : stall_start(path);
    if (!present->incident.id && !present->inward.count && now - start < INCIDENT_OUTAGE_MIN)
        return;
    if (watch->past.end)
        conclude(path, now);
    if (!present->end_number) {
        present->start = start;
        begin_count(present, path);
    }
    if (!answer)
        return;
    struct end_stall *stall = &watch->past;
    *stall = *present;
    *present = (struct end_stall){0};
    stall->start = MIN(start, now);
    stall->end = now;
    stall->end_number = path->status.sent_end;
    stall->heard =
        !stall->inward.count && watch->heard_before - start > path->status.silence_timeout;
    if (stall->incident.id) {
        struct incident latest = stall->incident;
        struct incident_sink sink = path_watch_sink(path);
        /* It goes on for the counters only; the news waits for the packets' fates. */
        latest.seen = now;
        incident_update(&stall->incident, &latest, false, &sink);
    }
}

bool outage_on_gap(struct managed_path *path, uint64_t missing, nanos now)
{
    struct dark_run *inward = &path->watch->present.inward;
    if (now - path->status.last_heard < INCIDENT_OUTAGE_MIN)
        return false;
    *inward = (struct dark_run){inward->count ? inward->from : path->status.last_heard, now,
                                inward->count + missing};
    return true;
}

bool outage_on_lost(struct managed_path *path, const struct lost_packet *packet)
{
    uint64_t number = packet->number;
    struct path_watch *watch = path->watch;
    struct end_stall *stall = watch->past.end ? &watch->past : &watch->present;
    if (number < stall->first_number || number >= stall->end_number)
        return false;
    if (stall->run.count && number != stall->last_lost)
        close_run(stall, stall->run.to);
    if (!stall->run.count++)
        stall->run.from = packet->sent;
    /* Those that the path had no room to remember went the same way, if the peer lacks as many. */
    if (stall->forgotten && number == stall->first_number + stall->forgotten &&
        path->status.peer_missing > stall->missing_before + stall->forgotten) {
        stall->run.from = stall->start;
        stall->run.count += stall->forgotten;
        stall->lost += stall->forgotten;
    }
    stall->run.to = packet->next_sent;
    stall->lost++;
    stall->last_lost = number + 1;
    return true;
}

void outage_review(struct managed_path *path, nanos now)
{
    const struct end_stall *past = &path->watch->past;
    if (past->end && now - past->end >= REPORTING_TIME + 2 * path->status.rtt &&
        path->status.settled_end >= MIN(past->end_number, path->status.acked_end))
        conclude(path, now);
    if (path->watch->present.incident.id ||
        (path->status.silent && path->status.proven &&
         now - stall_start(path) >= NOTICE_AFTER + path->status.rtt &&
         path->status.sent_end - path->status.acked_end >= UNANSWERED_MIN))
        tell_open(path, now);
}

struct incident outage_finish(struct managed_path *path, nanos now)
{
    struct path_watch *watch = path->watch;
    if (watch->past.end)
        conclude(path, now);
    if (watch->present.incident.id ||
        (path->status.silent && path->status.proven && now - stall_start(path) >= NOTICE_AFTER))
        tell_open(path, now);
    struct incident open = watch->present.incident;
    watch->present = (struct end_stall){0};
    return open;
}

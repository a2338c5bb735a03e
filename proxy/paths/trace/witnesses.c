/* Turns each path's counts into evidence for or against one fault. */
#include <math.h>
#include <stdlib.h>

#include "proxy/paths/trace/tracing.h"

#define CERTAIN 12.0
#define LOAD_UNJUDGED (6 * SECOND) /* a sender needs this long to learn that it causes loss */
#define QUEUE_MIN (3 * MILLISECOND)
#define LOAD_LINGERS (2 * SECOND)

/* Loss is a fault when it is clearly above what good paths have, and lasts. */
#define LOSS_USUAL 0.002
#define LOSS_FAULTY 0.007
#define LOSS_EVIDENCE_MIN 12.0
#define LOSS_OVER_AFTER 8.0 /* losses that were due and did not come */
enum { BURST_SECONDS = 2, LOSSY_SECONDS_MIN = 5, LOSSY_SECONDS_UNDER_LOAD = 12 };

/* By then both ends have noticed, send PINGs, and have said what they hear. */
#define DARK_SETTLED (6 * SECOND)
#define DARK_SETTLED_WITHOUT_PROBES (30 * SECOND)

#define USUAL_INTERVAL (4 * SECOND)
#define ONE_WAY_FRESH (5 * SECOND)
enum { RTT_SECONDS = 2, QUEUE_SECONDS = 8 };

static bool is_outward(const struct path_manager *manager, enum direction direction)
{
    return direction == DIRECTION_BOTH || (direction == DIRECTION_S2C) == manager->settings->server;
}

/* Witnesses are heard only once tracing_each_second() has given every path a trace. */
static struct path_trace *trace_of(const struct managed_path *path)
{
    return path->trace;
}

static struct loss_count since_age(const struct managed_path *path, bool outward, unsigned age)
{
    return loss_count_since(path_count(path, outward),
                            history_at(&path->history, age)->at_start[outward]);
}

/* What the tunnel's own load makes a path lose is no fault of any link. */
static unsigned seconds_unloaded(const struct managed_path *path, bool outward, nanos now)
{
    nanos at = trace_of(path)->overloaded_at[outward];
    return at ? (unsigned)CLAMP((now - at - LOAD_LINGERS) / SECOND, 0, HISTORY_SECONDS + 1)
              : HISTORY_SECONDS + 1;
}

static bool is_loaded(const struct managed_path *path, nanos now)
{
    const nanos *at = trace_of(path)->loaded_at;
    return (at[0] || at[1]) && now - MAX(at[0], at[1]) < 3 * LOAD_LINGERS;
}

static double log_ratio(struct loss_count count, double share, double usual)
{
    return (double)count.lost * log(share / usual) +
           (double)(count.packets - count.lost) * log((1 - share) / (1 - usual));
}

/* The most that were lost in any seconds, the worst first. */
struct worst_seconds {
    int64_t lost[BURST_SECONDS + 1];
    unsigned count; /* of all that had a loss */
};

static void note_second(struct worst_seconds *worst, int64_t lost)
{
    worst->count++;
    for (size_t i = 0; i < COUNT_OF(worst->lost); i++) {
        int64_t less = MIN(worst->lost[i], lost);
        worst->lost[i] = MAX(worst->lost[i], lost);
        lost = less;
    }
}

struct onset {
    double evidence;
    unsigned age, lossy_seconds;
};

/* How strongly the path's losses speak for a fault that lasts still, and how many seconds old. One
 * burst is no such fault, so the worst seconds count only as much as the next. */
static struct onset find_onset(const struct managed_path *path, bool outward, unsigned oldest)
{
    struct onset best = {0};
    struct worst_seconds worst = {0};
    int64_t clean = 0;
    int64_t lost = 0;
    for (unsigned age = 0; age < oldest; age++) {
        struct loss_count count = since_age(path, outward, age);
        clean = count.lost == 0 ? count.packets : clean;
        if (count.lost <= lost)
            continue;
        note_second(&worst, count.lost - lost);
        lost = count.lost;
        for (size_t i = 0; i < BURST_SECONDS; i++)
            count.lost -= worst.lost[i] - worst.lost[BURST_SECONDS];
        double due = (double)clean * (double)count.lost / (double)MAX(count.packets - clean, 1);
        if (worst.count < LOSSY_SECONDS_MIN || loss_count_ratio(count) < LOSS_FAULTY ||
            due > LOSS_OVER_AFTER + (double)count.lost / 4)
            continue;
        double evidence = log_ratio(count, MIN(loss_count_ratio(count), 0.99), LOSS_USUAL);
        if (evidence > best.evidence)
            best = (struct onset){evidence, age, worst.count};
    }
    return best;
}

/* The sufferer's share is only an estimate, and another fault may have any. */
static double loss_evidence(struct loss_count count, double share)
{
    const double shares[][2] = {{share / 2, 0.3}, {share, 0.45}, {share * 1.5, 0.2},
                                {0.02, 0.02},     {0.08, 0.02},  {0.3, 0.01}};
    double sum = 0;
    for (size_t i = 0; i < COUNT_OF(shares); i++)
        sum += shares[i][1] *
               exp(CLAMP(log_ratio(count, CLAMP(shares[i][0], LOSS_FAULTY, 0.99), LOSS_USUAL / 2),
                         -50, 50));
    return log(sum);
}

static bool hear_loss(const struct path_manager *manager, bool outward, uint64_t explained,
                      nanos now, struct testimony *testimony)
{
    double best = LOSS_EVIDENCE_MIN;
    unsigned onset = 0;

    PATH_SET_FOR_EACH (path, &manager->paths) {
        bool counts = path->status.up && !(explained >> path->status.slot & 1);
        struct onset found =
            find_onset(path, outward, counts ? seconds_unloaded(path, outward, now) : 0);
        if (found.evidence > best) {
            testimony->sufferer = path->status.slot;
            onset = found.age;
            best = found.evidence;
        }
    }
    if (onset == 0)
        return false;
    double share =
        loss_count_ratio(since_age(manager->paths.by_slot[testimony->sufferer], outward, onset));
    PATH_SET_FOR_EACH (path, &manager->paths) {
        /* The fault began within the first second, whose packets therefore clear nothing. */
        struct loss_count count = testimony->counts[path->status.slot] =
            since_age(path, outward, onset - 1);
        double evidence = count.packets > 0 ? loss_evidence(count, share) : 0;
        testimony->witnesses[path->status.slot].suffers =
            seconds_unloaded(path, outward, now) < onset ? 0 : evidence;
    }
    testimony->since = now - onset * SECOND;
    return true;
}

static nanos silent_since(const struct managed_path *path)
{
    return MAX(path->status.last_acked, path->status.route_since);
}

static bool is_settled(const struct managed_path *path, nanos now)
{
    return path->status.silent &&
           now - silent_since(path) >=
               (path->manager->paths.terms.probe_rate ? DARK_SETTLED : DARK_SETTLED_WITHOUT_PROBES);
}

static enum light light_of(const struct managed_path *path, bool outward, nanos now)
{
    const struct path_trace *trace = trace_of(path);
    if (!is_settled(path, now))
        return path->status.up && now - path->status.last_acked < 2 * SECOND ? LIGHT_THROUGH
                                                                             : LIGHT_UNKNOWN;
    if (trace->own.hears)
        return outward ? LIGHT_DARK : LIGHT_THROUGH;
    if (!path->manager->paths.active->status.up &&
        !trace_of(path->manager->paths.active)->own.hears)
        return LIGHT_UNKNOWN; /* the peer's word is stale */
    if (!trace->peers_version)
        return outward && path->manager->tracing->peer_tells ? LIGHT_DARK : LIGHT_UNKNOWN;
    if (outward)
        return trace->peers.hears ? LIGHT_THROUGH : LIGHT_DARK;
    return trace->peers.sends || trace->peers.hears ? LIGHT_DARK : LIGHT_UNKNOWN;
}

static bool is_dark(const struct managed_path *path, enum direction direction, nanos now)
{
    if (direction != DIRECTION_BOTH)
        return light_of(path, is_outward(path->manager, direction), now) == LIGHT_DARK;
    return is_settled(path, now) && light_of(path, false, now) == LIGHT_UNKNOWN &&
           light_of(path, true, now) == LIGHT_UNKNOWN;
}

static bool hear_outage(const struct path_manager *manager, enum direction direction,
                        uint64_t explained, nanos now, struct testimony *testimony)
{
    int best = -1;
    PATH_SET_FOR_EACH (path, &manager->paths) {
        struct witness *witness = &testimony->witnesses[path->status.slot];
        bool dark = is_dark(path, direction, now);
        witness->suffers = dark ? CERTAIN
                           : light_of(path, is_outward(manager, direction), now) == LIGHT_THROUGH
                               ? -CERTAIN
                               : 0;
        int known =
            4 * witness->hops->passed + 2 * (witness->hops->stopped != 0) + witness->hops->reached;
        if (dark && !(explained >> path->status.slot & 1) && known > best) {
            best = known;
            testimony->sufferer = path->status.slot;
            testimony->since = silent_since(path);
        }
    }
    return best >= 0;
}

static struct delay_reading read_delay(const struct managed_path *path, nanos now)
{
    const struct path_trace *trace = trace_of(path);
    struct delay_reading reading = {
        path->status.up ? history_least_rtt(&path->history, RTT_SECONDS) : 0, {NEVER, NEVER}};
    for (size_t i = 0; i < 2 * ONE_WAY_SAMPLES; i++) {
        if (trace->one_way_at[i % 2] && now - trace->one_way_at[i % 2] < ONE_WAY_FRESH)
            reading.one_way[i % 2] = MIN(reading.one_way[i % 2], trace->one_way[i % 2][i / 2]);
    }
    return reading;
}

/* The readings stop while any path has an incident of delay, so that they stay those from before.
 */
static void note_usual(struct path_manager *manager, nanos now)
{
    bool calm = now >= manager->tracing->next_usual;
    PATH_SET_FOR_EACH (path, &manager->paths)
        calm &= !blame_find_delay(path);
    if (!calm)
        return;
    manager->tracing->next_usual = now + USUAL_INTERVAL;
    PATH_SET_FOR_EACH (path, &manager->paths) {
        struct delay_reading *usual = trace_of(path)->usual;
        memmove(usual + 1, usual, (USUAL_READINGS - 1) * sizeof *usual);
        usual[0] = read_delay(path, now);
    }
}

static bool has_queue(const struct managed_path *path)
{
    nanos least = path->status.rtt_floor;
    return history_mean_rtt(&path->history, RTT_SECONDS) > least + least / 10 + QUEUE_MIN;
}

void witnesses_each_second(struct path_manager *manager, nanos now)
{
    PATH_SET_FOR_EACH (path, &manager->paths) {
        struct path_trace *trace = trace_of(path);
        for (int outward = 0; outward < 2; outward++) {
            const struct path_word *word = outward ? &trace->own : &trace->peers;
            trace->light[outward] = light_of(path, outward, now);
            if (!word->loads && (outward || !path->load.peer_fills))
                continue;
            if (now - trace->loaded_at[outward] > LOAD_LINGERS)
                trace->loaded_since[outward] = now;
            trace->loaded_at[outward] = now;
            if (word->overloads || has_queue(path) ||
                now - trace->loaded_since[outward] < LOAD_UNJUDGED)
                trace->overloaded_at[outward] = now;
        }
    }
    note_usual(manager, now);
}

/* By direction, and then of the round trip; NEVER where unknown. The directions count only if they
 * add up, since a clock may have stepped, or a sample have waited in a queue. */
static void find_rises(const struct managed_path *path, nanos now, nanos rises[3])
{
    const struct delay_reading *usual = &trace_of(path)->usual[USUAL_READINGS - 1];
    struct delay_reading reading = read_delay(path, now);
    rises[0] = rises[1] = NEVER;
    rises[2] = usual->rtt && reading.rtt ? reading.rtt - usual->rtt : NEVER;
    nanos limit = INT64_MAX / 8; /* the peer's clock may say anything */
    for (size_t i = 0; i < 2; i++) {
        if (rises[2] == NEVER || llabs(usual->one_way[i]) > limit ||
            llabs(reading.one_way[i]) > limit)
            return;
    }
    nanos ways[] = {reading.one_way[0] - usual->one_way[0], reading.one_way[1] - usual->one_way[1]};
    nanos slack = llabs(rises[2]) / 3 + MILLISECOND / 2;
    if (llabs(ways[0] + ways[1] - rises[2]) <= slack && MIN(ways[0], ways[1]) >= -slack)
        memcpy(rises, ways, sizeof ways);
}

static double delay_evidence(const nanos rises[3], enum direction direction, nanos added)
{
    nanos rise = rises[direction] != NEVER ? rises[direction] : rises[DIRECTION_BOTH];
    if (rise < added / 4)
        return -CERTAIN / 2;
    return rises[direction] != NEVER && rise >= added / 2 ? CERTAIN / 2 : 0;
}

static bool hear_delay(const struct path_manager *manager, enum direction direction,
                       uint64_t explained, nanos now, struct testimony *testimony)
{
    nanos rises[PATHS_MAX][3];

    PATH_SET_FOR_EACH (path, &manager->paths) {
        nanos *rise = rises[path->status.slot];
        const struct incident *incident = blame_find_delay(path);
        find_rises(path, now, rise);
        if (!incident || explained >> path->status.slot & 1 || rise[2] == NEVER ||
            is_loaded(path, now) || rise[2] < (incident->rtt - incident->rtt_before) / 2)
            continue;
        /* Without double marks the direction stays unknown; with them it is known in a moment. */
        bool fits = direction == DIRECTION_BOTH
                        ? rise[0] == NEVER && now - incident->start > 4 * ONE_WAY_FRESH
                        : rise[direction] != NEVER && rise[direction] > rise[2] * 2 / 5;
        if (fits && rise[direction] > testimony->added_delay) {
            testimony->added_delay = rise[direction];
            testimony->sufferer = path->status.slot;
            testimony->since = incident->start;
        }
    }
    PATH_SET_FOR_EACH (path, &manager->paths) {
        double evidence =
            delay_evidence(rises[path->status.slot], direction, testimony->added_delay);
        testimony->witnesses[path->status.slot].suffers =
            is_loaded(path, now) ? MIN(evidence, 0) : evidence;
    }
    return testimony->added_delay > 0;
}

bool witnesses_hear(const struct path_manager *manager, enum incident_kind kind,
                    enum direction direction, uint64_t explained, nanos now,
                    struct testimony *testimony)
{
    bool outward = is_outward(manager, direction);
    memset(testimony, 0, sizeof *testimony);
    PATH_SET_FOR_EACH (path, &manager->paths) {
        const struct path_trace *trace = trace_of(path);
        testimony->witnesses[path->status.slot].hops =
            outward ? &trace->own.hops : &trace->peers.hops;
        testimony->witnesses[path->status.slot].far =
            hop_of(outward ? &path->status.route.remote : &path->status.route.local);
    }
    if (kind == INCIDENT_OUTAGE)
        return hear_outage(manager, direction, explained, now, testimony);
    if (kind == INCIDENT_DELAY)
        return hear_delay(manager, direction, explained, now, testimony);
    return direction != DIRECTION_BOTH && hear_loss(manager, outward, explained, now, testimony);
}

/* The longest that the tunnel's own packets may have waited in a queue of late. */
static nanos own_queue(const struct path_manager *manager, nanos now)
{
    nanos queue = 0;
    PATH_SET_FOR_EACH (path, &manager->paths) {
        for (unsigned age = 0; age <= QUEUE_SECONDS && is_loaded(path, now); age++) {
            const struct history_second *second = history_at(&path->history, age);
            queue =
                MAX(queue, second->rtt_sum / MAX(second->rtt_count, 1) - path->status.rtt_floor);
        }
    }
    return queue;
}

/* The link that the tunnel fills may be one that all paths share, and hit some more than others. */
bool witnesses_blame_load(const struct path_manager *manager, const struct suspect *suspect,
                          nanos since, nanos now)
{
    if (suspect->kind != INCIDENT_LOSS)
        return suspect->kind == INCIDENT_DELAY &&
               suspect->added_delay <= 2 * own_queue(manager, now);
    bool outward = is_outward(manager, suspect->direction);
    const struct managed_path *sufferer = manager->paths.by_slot[suspect->slot];
    unsigned unloaded = HISTORY_SECONDS + 1;
    int64_t packets = 0;
    int64_t lost = 0;
    PATH_SET_FOR_EACH (path, &manager->paths) {
        unsigned seconds = seconds_unloaded(path, outward, now);
        struct loss_count count = since_age(path, outward, (unsigned)((now - since) / SECOND));
        unloaded = MIN(unloaded, seconds);
        packets += suspect->good >> path->status.slot & 1 ? count.packets : 0;
        lost += suspect->good >> path->status.slot & 1 ? count.lost : 0;
    }
    if (now - unloaded * SECOND <= since ||
        find_onset(sufferer, outward, unloaded).evidence >= LOSS_EVIDENCE_MIN)
        return false;
    bool others_spared = packets > 0 && (double)lost < (double)packets * suspect->loss / 20 &&
                         (unsigned)__builtin_popcountll(suspect->good) >= suspect->path_count / 4;
    return !others_spared || find_onset(sufferer, outward, HISTORY_SECONDS + 1).lossy_seconds <
                                 LOSSY_SECONDS_UNDER_LOAD;
}

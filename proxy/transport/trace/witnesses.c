/* Turns each path's counts into evidence for or against one fault. */
#include <math.h>
#include <stdlib.h>

#include "proxy/transport/trace/tracing.h"

#define CERTAIN 12.0

/* Loss is a fault when it is clearly above what good paths have, and lasts. */
#define LOSS_USUAL 0.002
#define LOSS_FAULTY 0.007
#define LOSS_EVIDENCE_MIN 10.0
#define LOSS_OVER_AFTER 8.0 /* losses that were due and did not come */
enum { LOSSY_SECONDS_MIN = 4 };

/* By then both ends have noticed, send PINGs, and have said what they hear. */
#define DARK_SETTLED (6 * SECOND)
#define DARK_SETTLED_WITHOUT_PROBES (30 * SECOND)

#define USUAL_INTERVAL (4 * SECOND)
#define ONE_WAY_FRESH (5 * SECOND)
enum { RTT_SECONDS = 2 };

static bool is_outward(const struct run *run, enum direction direction)
{
    return direction == DIRECTION_BOTH ||
           (direction == DIRECTION_S2C) == run->tunnel->settings.server;
}

static bool is_loaded(const struct run *run, bool outward)
{
    const struct path_trace *trace = tracing_of(run->active);
    return outward ? trace->own.loads : trace->peers.loads;
}

static struct loss_count since_age(const struct path *path, bool outward, unsigned age)
{
    return loss_count_since(path_count(path, outward),
                            history_at(&path->history, age)->at_start[outward]);
}

static double log_ratio(struct loss_count count, double share, double usual)
{
    return (double)count.lost * log(share / usual) +
           (double)(count.packets - count.lost) * log((1 - share) / (1 - usual));
}

/* How strongly the path's losses speak for a fault that lasts still, and how many seconds old. */
static double find_onset(const struct path *path, bool outward, unsigned *onset)
{
    double best = 0;
    unsigned lossy = 0;
    int64_t clean = 0;
    int64_t lost = 0;
    for (unsigned age = 0; age <= HISTORY_SECONDS; age++) {
        struct loss_count count = since_age(path, outward, age);
        clean = count.lost == 0 ? count.packets : clean;
        if (count.lost <= lost)
            continue;
        lost = count.lost;
        double share = MIN((double)lost / (double)MAX(count.packets - clean, 1), 0.99);
        if (++lossy < LOSSY_SECONDS_MIN || loss_count_ratio(count) < LOSS_FAULTY ||
            (double)clean * share > LOSS_OVER_AFTER + (double)lost / 4)
            continue;
        double evidence = log_ratio(count, MIN(loss_count_ratio(count), 0.99), LOSS_USUAL);
        if (evidence > best)
            *onset = age;
        best = MAX(best, evidence);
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

static bool hear_loss(const struct run *run, bool outward, uint64_t explained, nanos now,
                      struct testimony *testimony)
{
    double best = LOSS_EVIDENCE_MIN;
    unsigned onset = 0;
    /* What the tunnel's own load makes a path lose is no fault of any link. */
    const struct path *excused = is_loaded(run, outward) ? run->active : NULL;
    FOR_EACH_PATH (path, run) {
        unsigned age = 0;
        bool counts = path != excused && path_is_up(path) && !(explained >> path->slot & 1);
        double evidence = counts ? find_onset(path, outward, &age) : 0;
        if (evidence > best) {
            testimony->sufferer = path->slot;
            onset = age;
        }
        best = MAX(best, evidence);
    }
    if (onset == 0)
        return false;
    double share = loss_count_ratio(since_age(run->paths[testimony->sufferer], outward, onset));
    FOR_EACH_PATH (path, run) {
        /* The fault began within the first second, whose packets therefore clear nothing. */
        struct loss_count count = testimony->counts[path->slot] =
            since_age(path, outward, onset - 1);
        double evidence = count.packets > 0 ? loss_evidence(count, share) : 0;
        testimony->witnesses[path->slot].suffers = path == excused ? MIN(evidence, 0) : evidence;
    }
    testimony->since = now - onset * SECOND;
    return true;
}

static nanos silent_since(const struct path *path)
{
    return MAX(path->last_acked, path->route_since);
}

static bool is_settled(const struct path *path, nanos now)
{
    return path->silent &&
           now - silent_since(path) >=
               (path->run->terms.probe_rate ? DARK_SETTLED : DARK_SETTLED_WITHOUT_PROBES);
}

static enum light light_of(const struct path *path, bool outward, nanos now)
{
    const struct path_trace *trace = tracing_of(path);
    if (!is_settled(path, now))
        return path_is_up(path) && now - path->last_acked < 2 * SECOND ? LIGHT_THROUGH
                                                                       : LIGHT_UNKNOWN;
    if (trace->own.hears)
        return outward ? LIGHT_DARK : LIGHT_THROUGH;
    if (!path_is_up(path->run->active) && !tracing_of(path->run->active)->own.hears)
        return LIGHT_UNKNOWN; /* the peer's word is stale */
    if (!trace->peers_version)
        return outward && path->run->tracing->peer_tells ? LIGHT_DARK : LIGHT_UNKNOWN;
    if (outward)
        return trace->peers.hears ? LIGHT_THROUGH : LIGHT_DARK;
    return trace->peers.sends || trace->peers.hears ? LIGHT_DARK : LIGHT_UNKNOWN;
}

static bool is_dark(const struct path *path, enum direction direction, nanos now)
{
    if (direction != DIRECTION_BOTH)
        return light_of(path, is_outward(path->run, direction), now) == LIGHT_DARK;
    return is_settled(path, now) && light_of(path, false, now) == LIGHT_UNKNOWN &&
           light_of(path, true, now) == LIGHT_UNKNOWN;
}

static bool hear_outage(const struct run *run, enum direction direction, uint64_t explained,
                        nanos now, struct testimony *testimony)
{
    int best = -1;
    FOR_EACH_PATH (path, run) {
        struct witness *witness = &testimony->witnesses[path->slot];
        bool dark = is_dark(path, direction, now);
        witness->suffers = dark ? CERTAIN
                           : light_of(path, is_outward(run, direction), now) == LIGHT_THROUGH
                               ? -CERTAIN
                               : 0;
        int known = 4 * (witness->hops->stopped != 0) + 2 * (witness->hops->passed != 0) +
                    witness->hops->reached;
        if (dark && !(explained >> path->slot & 1) && known > best) {
            best = known;
            testimony->sufferer = path->slot;
            testimony->since = silent_since(path);
        }
    }
    return best >= 0;
}

static struct delay_reading read_delay(const struct path *path, nanos now)
{
    const struct path_trace *trace = tracing_of(path);
    struct delay_reading reading = {
        path_is_up(path) ? history_least_rtt(&path->history, RTT_SECONDS) : 0, {NEVER, NEVER}};
    for (size_t i = 0; i < 2 * ONE_WAY_SAMPLES; i++) {
        if (trace->one_way_at[i % 2] && now - trace->one_way_at[i % 2] < ONE_WAY_FRESH)
            reading.one_way[i % 2] = MIN(reading.one_way[i % 2], trace->one_way[i % 2][i / 2]);
    }
    return reading;
}

/* The readings stop while any path has an incident of delay, so that they stay those from before.
 */
static void note_usual(struct run *run, nanos now)
{
    bool calm = now >= run->tracing->next_usual;
    FOR_EACH_PATH (path, run)
        calm &= !blame_find_delay(path);
    if (!calm)
        return;
    run->tracing->next_usual = now + USUAL_INTERVAL;
    FOR_EACH_PATH (path, run) {
        struct delay_reading *usual = tracing_of(path)->usual;
        memmove(usual + 1, usual, (USUAL_READINGS - 1) * sizeof *usual);
        usual[0] = read_delay(path, now);
    }
}

void witnesses_each_second(struct run *run, nanos now)
{
    FOR_EACH_PATH (path, run) {
        for (int outward = 0; outward < 2; outward++)
            tracing_of(path)->light[outward] = light_of(path, outward, now);
    }
    note_usual(run, now);
}

/* By direction, and then of the round trip; NEVER where unknown. The directions count only if they
 * add up, since a clock may have stepped, or a sample have waited in a queue. */
static void find_rises(const struct path *path, nanos now, nanos rises[3])
{
    const struct delay_reading *usual = &tracing_of(path)->usual[USUAL_READINGS - 1];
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

static bool hear_delay(const struct run *run, enum direction direction, uint64_t explained,
                       nanos now, struct testimony *testimony)
{
    nanos rises[PATHS_MAX][3];
    bool loaded = is_loaded(run, false) || is_loaded(run, true);
    FOR_EACH_PATH (path, run) {
        nanos *rise = rises[path->slot];
        const struct incident *incident = blame_find_delay(path);
        find_rises(path, now, rise);
        if (!incident || explained >> path->slot & 1 || rise[2] == NEVER ||
            (loaded && path == run->active) || rise[2] < (incident->rtt - incident->rtt_before) / 2)
            continue;
        /* Without double marks the direction stays unknown; with them it is known in a moment. */
        bool fits = direction == DIRECTION_BOTH
                        ? rise[0] == NEVER && now - incident->start > 4 * ONE_WAY_FRESH
                        : rise[direction] != NEVER && rise[direction] > rise[2] * 2 / 5;
        if (fits && rise[direction] > testimony->added_delay) {
            testimony->added_delay = rise[direction];
            testimony->sufferer = path->slot;
            testimony->since = incident->start;
        }
    }
    FOR_EACH_PATH (path, run) {
        double evidence = delay_evidence(rises[path->slot], direction, testimony->added_delay);
        testimony->witnesses[path->slot].suffers =
            loaded && path == run->active ? MIN(evidence, 0) : evidence;
    }
    return testimony->added_delay > 0;
}

bool witnesses_hear(const struct run *run, enum incident_kind kind, enum direction direction,
                    uint64_t explained, nanos now, struct testimony *testimony)
{
    bool outward = is_outward(run, direction);
    memset(testimony, 0, sizeof *testimony);
    FOR_EACH_PATH (path, run) {
        const struct path_trace *trace = tracing_of(path);
        testimony->witnesses[path->slot].hops = outward ? &trace->own.hops : &trace->peers.hops;
    }
    if (kind == INCIDENT_OUTAGE)
        return hear_outage(run, direction, explained, now, testimony);
    if (kind == INCIDENT_DELAY)
        return hear_delay(run, direction, explained, now, testimony);
    return direction != DIRECTION_BOTH && hear_loss(run, outward, explained, now, testimony);
}

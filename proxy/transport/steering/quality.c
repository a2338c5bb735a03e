#include "proxy/transport/steering/evidence.h"
#include "proxy/transport/trace/tracing.h"

#define REVIEW_INTERVAL (50 * MILLISECOND)

/* A spell is a running test of 2% loss against 0.2%: the log of their likelihoods' ratio. */
#define SCORE_OF_LOSS 2.3
#define SCORE_OF_PACKET (-0.018)
#define SCORE_SUSPECT 6.0
#define SCORE_MAX 30.0

/* One burst is no reason to move, and nor is what a stream loses as it starts or probes. */
#define BURST_TIME (400 * MILLISECOND)
enum { BURST_ROUNDS = 3, LOSSY_REVIEWS_MIN = 5 };
#define LOSS_MIN 0.005
#define LOSS_MIN_IF_LOADED 0.011

/* Least RTTs are compared over a time that holds one of BBR's drains. The margins are below the
 * tenth and the millisecond that users are promised, since samples are noisy. */
enum {
    RTT_SECONDS = 12,
    SLOW_SECONDS_MIN = 3,
    SPEED_TRIAL_PACKETS = 600,
    CLEANEST_PACKETS_MIN = 100
};
#define FASTER_RATIO 0.93
#define FASTER_MARGIN (700 * MICROSECOND)

/* A candidate is probed about as often as the active path sends, within these. */
#define TRIAL_RATE_MIN 100.0
#define TRIAL_RATE_MAX 1000.0
#define TRIAL_TIME_MAX (20 * SECOND)
#define REST_FIRST SECOND
#define REST_MAX (120 * SECOND)
#define SHUN_TIME (60 * SECOND)

enum { PROBATION_SECONDS = 12, JUDGED_SECONDS = 9, DOUBTS_MAX = 2 };
#define WARY_TIME (3600 * SECOND)
#define LOAD_MEMORY (60 * SECOND)
#define LOAD_LAG (3 * SECOND) /* in which what it lost may still come to light */
#define WARY_LOSS_MIN 0.01
#define QUEUE_MIN (3 * MILLISECOND)

static bool is_on(const struct run *run)
{
    const struct terms *terms = &run->terms;
    return !run->tunnel->settings.server && terms->paths > 1 && !terms->keeps_ports &&
           terms->probe_rate > 0;
}

static struct loss_count recent(const struct path *path, bool outward, unsigned seconds)
{
    return loss_count_since(path_count(path, outward),
                            history_at(&path->history, seconds)->at_start[outward]);
}

/* The active path may lose to its own load, so a candidate is held to the best of all. */
static struct loss_count cleanest(const struct run *run, bool outward)
{
    struct loss_count best = recent(run->active, outward, HISTORY_SECONDS);
    FOR_EACH_PATH (path, run) {
        struct loss_count count = recent(path, outward, HISTORY_SECONDS);
        if (path_is_up(path) && count.packets >= CLEANEST_PACKETS_MIN &&
            loss_count_ratio(count) < loss_count_ratio(best))
            best = count;
    }
    return best;
}

static struct loss_count spell_count(const struct run *run, bool outward)
{
    return loss_count_since(path_count(run->active, outward), run->quality.spells[outward].origin);
}

static double spell_rate(const struct run *run, bool outward, nanos now)
{
    nanos length = MAX(now - run->quality.spells[outward].since, REVIEW_INTERVAL);
    return (double)spell_count(run, outward).packets / nanos_to_seconds(length);
}

void quality_init(struct quality *quality, nanos now)
{
    *quality = (struct quality){.next_review = now};
}

static bool is_loaded(const struct run *run, bool outward, nanos now)
{
    const struct path_trace *trace = tracing_of(run->active);
    if (outward)
        return path_is_loaded(run->active, now);
    /* After a move, the peer's word takes a moment. */
    return !trace || trace->peers.loads ||
           (run->quality.probation.left && run->quality.probation.loaded);
}

static bool is_overloaded(const struct run *run, bool outward, nanos now)
{
    const struct path_trace *trace = tracing_of(run->active);
    return outward ? path_is_overloaded(run->active, now) : trace && trace->peers.overloads;
}

/* The moves of the last hour that did not help, or are not yet known to have. */
static unsigned doubtful_moves(const struct quality *quality, nanos now)
{
    return (now < quality->wary_until ? quality->mistakes : 0) + (quality->probation.left != NULL);
}

/* Load comes and goes, above all just after a move, so it is remembered for a while. */
static bool is_out_of_moves(const struct quality *quality, nanos now)
{
    return now < quality->loaded_until && doubtful_moves(quality, now) >= DOUBTS_MAX;
}

/* Perhaps in the future. */
static nanos unloaded_since(const struct quality *quality)
{
    return quality->loaded_until - LOAD_MEMORY + LOAD_LAG;
}

static void note_mistake(struct quality *quality, double loss, nanos now)
{
    bool wary = now < quality->wary_until;
    quality->mistakes = wary ? quality->mistakes + 1 : 1;
    if (!wary)
        quality->mistaken_loss[false] = quality->mistaken_loss[true] = 0;
    double *most = &quality->mistaken_loss[now < quality->loaded_until];
    *most = MAX(*most, loss);
    quality->wary_until = now + WARY_TIME;
    if (quality->probation.reason == MOVE_DELAY)
        quality->own_delay_until = quality->wary_until;
}

void quality_on_move(struct run *run, struct path *left, enum move_reason reason, nanos now)
{
    struct quality *quality = &run->quality;
    struct probation *last = &quality->probation;
    if (last->left && !last->fell_silent)
        note_mistake(quality, 0, now);
    *last = (struct probation){.left = reason == MOVE_PARKED ? NULL : left,
                               .reason = reason,
                               .ends = now + PROBATION_SECONDS * SECOND};
    for (int outward = 0; outward < 2; outward++)
        quality->spells[outward] =
            (struct loss_spell){.seen = path_count(run->active, outward), .since = now};
    quality->moves_count_until[1] = quality->moves_count_until[0];
    quality->moves_count_until[0] = now + WARY_TIME;
    quality->shunned_until[left->slot] = now + (reason == MOVE_LOSS ? SHUN_TIME : SHUN_TIME / 4);
    quality->trial.running = false;
    quality->slow_seconds = 0;
    quality->next_trial = quality->rest = 0;
}

static void follow_spell(struct loss_spell *spell, struct loss_count total, nanos rtt, nanos now)
{
    if (spell->score <= 0) {
        spell->origin = spell->seen;
        spell->grown = (struct loss_count){0};
        spell->lossy_reviews = 0;
        spell->since = MAX(spell->since, now - REVIEW_INTERVAL);
    }
    /* A packet that turns up takes its score back. */
    double lost = (double)(total.lost - spell->seen.lost);
    double packets = (double)(total.packets - spell->seen.packets);
    spell->score =
        CLAMP(spell->score + lost * SCORE_OF_LOSS + packets * SCORE_OF_PACKET, 0, SCORE_MAX);
    if (spell->grown.packets > 0)
        spell->lossy_reviews += lost > 0;
    else if (now - spell->since >= MAX(BURST_TIME, BURST_ROUNDS * rtt))
        spell->grown = total;
    spell->seen = total;
}

static bool is_faster(nanos rtt, nanos than)
{
    return rtt > 0 && (double)rtt <= (double)than * FASTER_RATIO && than - rtt >= FASTER_MARGIN;
}

/* What a candidate must beat. After a mistake, that is an RTT which no queue of our own can
 * explain. */
static nanos rtt_to_beat(const struct run *run, nanos now)
{
    return now < run->quality.own_delay_until
               ? run->active->recovery.rtt.floor
               : history_least_rtt(&run->active->history, RTT_SECONDS);
}

static bool is_eligible(const struct run *run, const struct path *path, nanos now)
{
    const struct quality *quality = &run->quality;
    const struct trial *trial = &quality->trial;
    if (path == run->active || !path_is_up(path) || now < quality->shunned_until[path->slot] ||
        trial->tried >> path->slot & 1)
        return false;
    /* What it lost while it carried traffic is diluted by that traffic, so only a trial clears it.
     * What it lost to a load that is over does not count. */
    nanos calm = now - unloaded_since(quality);
    unsigned seconds = calm > 0 ? (unsigned)MIN(calm / SECOND, HISTORY_SECONDS) : HISTORY_SECONDS;
    if (trial->reason == MOVE_LOSS)
        return !evidence_is_no_better(recent(path, trial->outward, seconds),
                                      spell_count(run, trial->outward));
    for (int outward = 0; outward < 2; outward++) {
        if (evidence_may_be_worse(recent(path, outward, HISTORY_SECONDS / 2),
                                  cleanest(run, outward)))
            return false;
    }
    return is_faster(history_least_rtt(&path->history, RTT_SECONDS / 2), rtt_to_beat(run, now));
}

static struct path *next_candidate(const struct run *run, nanos now)
{
    struct path *best = NULL;
    FOR_EACH_PATH (path, run) {
        if (is_eligible(run, path, now) &&
            (!best || path->recovery.rtt.smoothed < best->recovery.rtt.smoothed))
            best = path;
    }
    return best;
}

/* Returns whether there is any. For speed, only the fastest is of use. */
static bool fill_candidates(struct run *run, nanos now)
{
    struct trial *trial = &run->quality.trial;
    bool any = false;
    for (size_t i = 0; i < (trial->reason == MOVE_LOSS ? QUALITY_CANDIDATES : 1); i++) {
        struct path *path = trial->candidates[i].path ? NULL : next_candidate(run, now);
        if (path) {
            trial->candidates[i] =
                (struct candidate){path, {path_count(path, false), path_count(path, true)}};
            trial->tried |= UINT64_C(1) << path->slot;
        }
        any |= trial->candidates[i].path != NULL;
    }
    return any;
}

static void start_trial(struct run *run, enum move_reason reason, bool outward, double rate,
                        nanos now)
{
    struct quality *quality = &run->quality;
    quality->trial = (struct trial){
        .reason = reason,
        .outward = outward,
        .ends = now + TRIAL_TIME_MAX,
        .interval = (nanos)((double)SECOND / CLAMP(rate, TRIAL_RATE_MIN, TRIAL_RATE_MAX) /
                            QUALITY_CANDIDATES),
        .next_ping = now};
    quality->trial.running = fill_candidates(run, now);
    quality->next_trial = now + REST_FIRST;
    run->aside_due = 0;
}

static void give_up(struct quality *quality, nanos now)
{
    quality->trial.running = false;
    quality->rest = CLAMP(2 * quality->rest, REST_FIRST, REST_MAX);
    quality->next_trial = now + quality->rest;
}

static void move_to(struct run *run, struct path *path, nanos now)
{
    struct quality *quality = &run->quality;
    const struct trial *trial = &quality->trial;
    double loss = loss_count_ratio(spell_count(run, trial->outward));
    double rate = spell_rate(run, trial->outward, now);
    bool loaded = is_loaded(run, trial->outward, now);
    paths_move(path, trial->reason, now);
    quality->probation.outward = trial->outward;
    quality->probation.loss = loss;
    quality->probation.packet_rate = rate;
    quality->probation.loaded = loaded;
}

enum finding { UNDECIDED, BETTER, NO_BETTER };

static enum finding judge(const struct run *run, const struct candidate *candidate, nanos now)
{
    const struct trial *trial = &run->quality.trial;
    const struct path *path = candidate->path;
    struct loss_count counts[2];
    for (int outward = 0; outward < 2; outward++) {
        counts[outward] = loss_count_since(path_count(path, outward), candidate->origin[outward]);
        bool suffers = trial->reason == MOVE_LOSS && outward == trial->outward;
        bool in_spell = run->quality.spells[outward].score > 0;
        struct loss_count active = in_spell && trial->reason == MOVE_LOSS
                                       ? spell_count(run, outward)
                                       : cleanest(run, outward);
        if (suffers ? evidence_is_no_better(counts[outward], active)
                    : evidence_may_be_worse(counts[outward], active))
            return NO_BETTER;
    }
    if (!path_is_up(path))
        return NO_BETTER;
    if (trial->reason == MOVE_LOSS)
        return evidence_is_better(counts[trial->outward], spell_count(run, trial->outward))
                   ? BETTER
                   : UNDECIDED;
    if (MIN(counts[0].packets, counts[1].packets) < SPEED_TRIAL_PACKETS)
        return UNDECIDED;
    return is_faster(history_least_rtt(&path->history, 2), rtt_to_beat(run, now)) ? BETTER
                                                                                  : NO_BETTER;
}

static bool has_queue(const struct path *path)
{
    return history_mean_rtt(&path->history, 2) > path->recovery.rtt.floor * 5 / 4 + QUEUE_MIN;
}

static bool is_lasting(const struct run *run, bool outward, nanos now)
{
    const struct loss_spell *spell = &run->quality.spells[outward];
    bool loaded = is_loaded(run, outward, now);
    double share = loss_count_ratio(loss_count_since(spell->seen, spell->grown));
    return spell->lossy_reviews >= LOSSY_REVIEWS_MIN &&
           share >= (loaded ? LOSS_MIN_IF_LOADED : LOSS_MIN);
}

static void review_trial(struct run *run, nanos now)
{
    struct quality *quality = &run->quality;
    struct trial *trial = &quality->trial;
    const struct loss_spell *spell = &quality->spells[trial->outward];
    bool for_loss = trial->reason == MOVE_LOSS;
    if (for_loss && spell->score <= 0) {
        trial->running = false;
        return;
    }
    for (size_t i = 0; i < QUALITY_CANDIDATES; i++) {
        struct candidate *candidate = &trial->candidates[i];
        enum finding finding = candidate->path ? judge(run, candidate, now) : UNDECIDED;
        if (finding == BETTER && (!for_loss || is_lasting(run, trial->outward, now))) {
            move_to(run, candidate->path, now);
            return;
        }
        if (finding == NO_BETTER && !for_loss)
            quality->shunned_until[candidate->path->slot] = now + SHUN_TIME;
        if (finding == NO_BETTER)
            candidate->path = NULL;
    }
    if (now >= trial->ends || !fill_candidates(run, now))
        give_up(quality, now);
}

/* While the last move is in doubt, only loss that the tunnel's own load cannot explain counts. */
static bool wants_to_flee(const struct run *run, bool outward, nanos now)
{
    const struct quality *quality = &run->quality;
    const struct probation *probation = &quality->probation;
    unsigned doubts = doubtful_moves(quality, now);
    bool unloaded =
        quality->spells[outward].since > unloaded_since(quality) && !is_loaded(run, outward, now);
    if (quality->spells[outward].score < SCORE_SUSPECT ||
        (!unloaded && is_out_of_moves(quality, now)))
        return false;
    if (doubts == 0)
        return true;
    double known = MAX(quality->mistaken_loss[false], unloaded ? 0 : quality->mistaken_loss[true]);
    known = now < quality->wary_until ? known : 0;
    if (probation->left && probation->reason == MOVE_LOSS)
        known = MAX(known, probation->loss);
    return !has_queue(run->active) && !is_overloaded(run, outward, now) &&
           loss_count_ratio(spell_count(run, outward)) > 3 * known + WARY_LOSS_MIN;
}

void quality_review(struct run *run, nanos now)
{
    struct quality *quality = &run->quality;
    struct trial *trial = &quality->trial;
    quality->next_review = now + REVIEW_INTERVAL;
    if (!is_on(run)) {
        trial->running = false;
        return;
    }
    for (int outward = 0; outward < 2; outward++) {
        follow_spell(&quality->spells[outward], path_count(run->active, outward),
                     run->active->recovery.rtt.floor, now);
        bool free = trial->running ? trial->reason == MOVE_DELAY : now >= quality->next_trial;
        if (free && wants_to_flee(run, outward, now))
            start_trial(run, MOVE_LOSS, outward, 2 * spell_rate(run, outward, now), now);
    }
    if (trial->running)
        review_trial(run, now);
}

/* Trouble that the traffic took along was its own making. A path that is clean proves nothing if
 * the traffic has died down meanwhile, unless the old one suffers still. */
static bool has_helped(const struct run *run, const struct probation *probation, nanos now)
{
    if (probation->reason == MOVE_SILENCE || probation->reason == MOVE_PEER)
        return probation->fell_silent;
    if (probation->reason == MOVE_DELAY)
        return is_faster(history_least_rtt(&run->active->history, JUDGED_SECONDS),
                         history_least_rtt(&probation->left->history, JUDGED_SECONDS / 3));
    struct loss_count here = recent(run->active, probation->outward, JUDGED_SECONDS);
    struct loss_count there = recent(probation->left, probation->outward, JUDGED_SECONDS);
    bool as_busy = (double)here.packets >= probation->packet_rate * JUDGED_SECONDS / 2;
    bool suffers_still = there.lost >= 2 && loss_count_ratio(there) > probation->loss / 2;
    return loss_count_ratio(here) < probation->loss / 4 &&
           (suffers_still || (as_busy && now >= run->quality.loaded_until));
}

static void end_probation(struct run *run, nanos now)
{
    struct quality *quality = &run->quality;
    if (!has_helped(run, &quality->probation, now))
        note_mistake(
            quality,
            loss_count_ratio(recent(run->active, quality->probation.outward, JUDGED_SECONDS)), now);
    quality->probation.left = NULL;
}

void quality_each_second(struct run *run, nanos now)
{
    struct quality *quality = &run->quality;
    bool loaded = is_on(run) && (is_loaded(run, false, now) || is_loaded(run, true, now));
    if (loaded)
        quality->loaded_until = now + LOAD_MEMORY;
    if (quality->probation.left)
        quality->probation.fell_silent |= !path_is_up(quality->probation.left);
    if (quality->probation.left && now >= quality->probation.ends)
        end_probation(run, now);
    if (!is_on(run) || quality->trial.running)
        return;
    if (quality->spells[0].score <= 0 && quality->spells[1].score <= 0 &&
        now >= quality->next_trial)
        quality->rest = 0;
    quality->trial = (struct trial){.reason = MOVE_DELAY};
    /* Behind its own queue, one path can seem faster by chance, and go on seeming so. */
    bool restless = now < MIN(quality->loaded_until, quality->moves_count_until[1]);
    bool settled = !restless && run->active->history.current >= RTT_SECONDS / 2 &&
                   !quality->probation.left && !(loaded && now < quality->own_delay_until) &&
                   !is_out_of_moves(quality, now);
    quality->slow_seconds = settled && next_candidate(run, now) ? quality->slow_seconds + 1 : 0;
    if (quality->slow_seconds >= SLOW_SECONDS_MIN)
        start_trial(run, MOVE_DELAY, false, 2 * TRIAL_RATE_MIN, now);
}

nanos quality_deadline(const struct run *run)
{
    return run->quality.trial.running ? run->quality.trial.next_ping : NEVER;
}

bool quality_send(struct run *run, struct instant now, uint8_t *out, struct departure *departure)
{
    struct trial *trial = &run->quality.trial;
    while (now.steady >= quality_deadline(run)) {
        struct path *path = trial->candidates[trial->turn++ % QUALITY_CANDIDATES].path;
        trial->next_ping = MAX(trial->next_ping, now.steady - trial->interval) + trial->interval;
        if (path && !path->parked && path_send_ping(path, &path->route, now, out, departure))
            return true;
    }
    return false;
}

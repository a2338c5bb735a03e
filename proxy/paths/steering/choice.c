#include "proxy/paths/steering/choice.h"

#include <math.h>

/* Loss is compared over a short window, which a busy tunnel soon fills with evidence, and over a
 * long one. Each has three parts, and only loss that lasts through them all moves the traffic: one
 * burst can touch two. */
enum { PARTS = 3 };
#define SHORT_PART (2 * BUCKET_LENGTH)
#define LONG_PART (3 * SERIES_SUM_LENGTH)

/* The least RTT of the path in use is taken over a time in which congestion control drains its own
 * queue once. That of another is its latest, or a rise on all paths would seem to spare it. */
#define RTT_WINDOW (12 * SECOND)
#define RTT_WINDOW_OF_OTHER (2 * SECOND)

/* Even so a path that we fill may be slow by our own doing. That must stay within the reach of
 * damping, so it counts as at most this many times the other's RTT. */
#define LOADED_RTT_RATIO_MAX 1.5

/* Once congestion control has had some seconds, it holds its own loss to this (the BBR draft's
 * loss threshold). */
#define OWN_LOSS_MAX 0.02

/* The counts are looked at several times a second, so proof has to be strict. */
#define SIGMAS_OF_DOUBT 1.0
#define SIGMAS_OF_PROOF 3.0

#define PROBE_RATE_MAX 1000.0

/* One window of the path in use. */
struct window {
    nanos length, start;
    double doubt[2], proof[2]; /* its loss: in the last part, and at least throughout */
    double packet_rate;
};

/* Where there is no evidence for long, a route that loses much must be left all the same. So a
 * host's stalls count for nothing as long as it drops no packet, and of a lasting overload's loss
 * only some is taken for our own. */
static struct series_sum read_loss(const struct managed_path *path, nanos since, nanos until,
                                   bool is_long)
{
    struct series_sum sum = series_presumed(&path->series, since, until);
    if (!flags_explain_loss(sum.flags) || sum.flags & BUCKET_HOST_DROPPED)
        return sum;
    struct series_sum total = series_total(&path->series, since, until);
    if (!flags_explain_loss(sum.flags & BUCKET_LOADS))
        return total;
    if (!is_long)
        return sum;
    for (size_t way = 0; way < 2; way++) {
        if (2 * sum.sent[way] >= total.sent[way])
            continue;
        uint64_t own = (uint64_t)(OWN_LOSS_MAX * (double)total.sent[way]);
        sum.sent[way] = total.sent[way];
        sum.lost[way] = total.lost[way] - MIN(own, total.lost[way]);
    }
    return sum;
}

static struct window read_window(const struct managed_path *path, nanos part, nanos now)
{
    /* The fate of later packets is not known yet. */
    nanos known = now - path->status.ack_timeout - BUCKET_LENGTH;
    nanos step = part < SERIES_SUM_LENGTH ? BUCKET_LENGTH : SERIES_SUM_LENGTH;
    struct window window = {.length = PARTS * part};
    window.start = known - known % step + step - window.length;
    double least[2] = {1, 1};
    uint64_t sent[2] = {0};
    for (int i = 0; i < PARTS; i++) {
        nanos since = window.start + i * part;
        struct series_sum sum =
            read_loss(path, since, i < PARTS - 1 ? since + part : NEVER, part == LONG_PART);
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            least[way] = MIN(least[way], series_sum_loss(&sum, way));
            sent[way] += sum.sent[way];
            window.doubt[way] = loss_bound((double)sum.lost[way], sum.sent[way], -SIGMAS_OF_DOUBT);
        }
    }
    for (size_t way = 0; way < 2; way++)
        window.proof[way] = loss_bound(least[way] * (double)sent[way], sent[way], -SIGMAS_OF_PROOF);
    window.packet_rate = (double)MAX(sent[0], sent[1]) / nanos_to_seconds(window.length);
    return window;
}

/* A path that does not carry the traffic, as it seems over the long window. */
static struct path_figures read_other(const struct managed_path *path, nanos now)
{
    struct series_sum sum = read_loss(path, now - PARTS * LONG_PART, NEVER, true);
    nanos rtt = series_total(&path->series, now - RTT_WINDOW_OF_OTHER, NEVER).rtt_least;
    return (struct path_figures){
        rtt ? rtt : path->status.rtt,
        {series_sum_loss(&sum, DIRECTION_C2S), series_sum_loss(&sum, DIRECTION_S2C)}};
}

/* What is compared with every other path. */
struct in_use {
    struct window windows[2];
    nanos rtt; /* 0 if it has not been watched for long enough */
    bool loaded;
};

static struct in_use read_in_use(const struct managed_path *path, nanos now)
{
    struct series_sum sum = series_total(&path->series, now - RTT_WINDOW, NEVER);
    return (struct in_use){
        .windows = {read_window(path, SHORT_PART, now), read_window(path, LONG_PART, now)},
        .rtt = now - path->status.route_since >= RTT_WINDOW ? sum.rtt_least : 0,
        .loaded = flags_explain_delay(sum.flags)};
}

static nanos rtt_against(const struct in_use *in_use, const struct managed_path *path, nanos other)
{
    if (!in_use->rtt)
        return MIN(path->status.rtt_floor, other);
    return in_use->loaded ? MIN(in_use->rtt, (nanos)(LOADED_RTT_RATIO_MAX * (double)other))
                          : in_use->rtt;
}

static double lead(const struct choice *choice)
{
    return choice->gain - choice->margin;
}

/* `choice` has all but the losses. `sigmas` go against the other path. */
static struct choice with_losses(struct choice choice, const double in_use[2],
                                 const struct series_sum *other, double sigmas)
{
    for (size_t way = 0; way < 2; way++) {
        double bound = loss_bound((double)other->lost[way], other->sent[way], sigmas);
        choice.in_use.loss[way] = in_use[way];
        choice.other.loss[way] = MAX(choice.other.loss[way], bound);
    }
    choice.gain = score_of(&choice.in_use) - score_of(&choice.other);
    return choice;
}

static struct choice compare(const struct path_set *paths, const struct in_use *in_use,
                             const struct managed_path *path, double margin, nanos now)
{
    struct choice base = {
        .slot = (int)path->status.slot, .other = read_other(path, now), .margin = margin};
    base.in_use.rtt = rtt_against(in_use, paths->active, base.other.rtt);
    struct choice best = {.gain = -INFINITY};
    /* A load loses most in its first seconds on a path, and so again after each move. Once damping
     * is at its ceiling, only the long window is trusted. */
    for (size_t i = margin >= MARGIN_MAX; i < COUNT_OF(in_use->windows); i++) {
        const struct window *window = &in_use->windows[i];
        struct series_sum sum =
            read_loss(path, window->start, NEVER, window->length == PARTS * LONG_PART);
        base.window = window->length;
        struct choice proof = with_losses(base, window->proof, &sum, SIGMAS_OF_PROOF);
        if (lead(&proof) > 0) {
            proof.action = CHOICE_MOVE;
            return proof;
        }
        struct choice doubt = with_losses(base, window->doubt, &sum, 0);
        if (lead(&doubt) > lead(&best))
            best = doubt;
    }
    best.action = lead(&best) > 0 ? CHOICE_PROBE : CHOICE_STAY;
    return best;
}

/* Only fresh loss on a busy path can be proven in the short window, and is worth its pace. */
static double probe_rate(const struct in_use *in_use)
{
    const struct window *window = &in_use->windows[0];
    bool losing = window->doubt[0] > 0 || window->doubt[1] > 0;
    return CLAMP(losing ? 2 * window->packet_rate : 0, CHOICE_PROBE_RATE_MIN, PROBE_RATE_MAX);
}

struct choice choice_make(const struct path_set *paths, const struct damping *damping,
                          int candidate, nanos now)
{
    struct in_use in_use = read_in_use(paths->active, now);
    struct choice best = {.slot = -1};
    double best_lead = -INFINITY;
    PATH_SET_FOR_EACH (path, paths) {
        unsigned slot = path->status.slot;
        if (path == paths->active || !path->status.up)
            continue;
        struct choice choice =
            compare(paths, &in_use, path, damping_margin(damping, slot, now), now);
        /* Probes that are spread over equal paths prove nothing of any. */
        double its_lead = lead(&choice) + ((int)slot == candidate ? MARGIN_MIN : 0);
        if (choice.action > best.action || (choice.action == best.action && its_lead > best_lead)) {
            best = choice;
            best_lead = its_lead;
        }
    }
    best.probe_rate = best.action == CHOICE_PROBE ? probe_rate(&in_use) : 0;
    return best;
}

int choice_among(const struct path_set *paths, uint64_t slots, const struct damping *damping,
                 nanos now)
{
    int best = -1;
    double best_score = INFINITY;
    PATH_SET_FOR_EACH (path, paths) {
        unsigned slot = path->status.slot;
        if (!(slots >> slot & 1))
            continue;
        struct path_figures figures = read_other(path, now);
        double score = score_of(&figures) + damping_margin(damping, slot, now);
        if (score < best_score) {
            best = (int)slot;
            best_score = score;
        }
    }
    return best;
}

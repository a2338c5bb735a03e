#include "proxy/paths/steering/steering.h"

#include <stdio.h>

#include "common/log.h"
#include "proxy/transport/path_commands.h"

#define REVIEW_INTERVAL (BUCKET_LENGTH / 2)

/* A difference that the longest window cannot prove is too small to spend more probes on. */
#define TRIAL_TIME_MAX (40 * SECOND)
#define TRIAL_REST (120 * SECOND)

#define LOG_INTERVAL (10 * SECOND) /* of a decision that has not changed */

void steering_start(struct steering *steering, struct tunnel *tunnel, nanos now)
{
    *steering = (struct steering){.tunnel = tunnel, .trial.candidate = -1};
    failover_init(&steering->failover, now);
}

static const char *name_of(const struct steering *steering)
{
    return tunnel_get_settings(steering->tunnel)->name;
}

void steering_on_silence(struct steering *steering, const struct path_set *paths,
                         const struct path_status *path, nanos now)
{
    if (path->active && paths->terms.paths > 1 && (path->silent || !paths->terms.keeps_ports))
        steering->check_due = now;
}

void steering_on_move(struct steering *steering, const struct managed_path *left,
                      enum move_reason reason, nanos now)
{
    const struct path_load *load = &left->load;
    failover_on_move(&steering->failover, load->fills || load->peer_fills, now);
    if (reason != MOVE_PARKED)
        damping_on_move(&steering->damping, left->status.slot,
                        reason == MOVE_LOSS || reason == MOVE_DELAY, now);
    steering->trial = (struct trial){.candidate = -1};
    steering->check_due = 0;
}

static nanos run_failover(struct steering *steering, const struct path_set *paths, nanos now)
{
    const struct path_status *active = &paths->active->status;
    bool checking = steering->failover.since != NEVER;
    /* An ACK may have come since. */
    if (steering->check_due && active->last_acked < steering->check_due)
        failover_check(&steering->failover, paths, now);
    steering->check_due = 0;
    if (!checking && steering->failover.since != NEVER)
        log_limited(&steering->check_log, now, LOG_DEBUG,
                    "tunnel %s: steering: an ACK is overdue on path %u, after %.1f ms; it stays in "
                    "use unless only other paths answer within %.1f ms",
                    name_of(steering), active->slot, nanos_to_milliseconds(active->ack_timeout),
                    nanos_to_milliseconds(steering->failover.chance_until - now));
    struct failover_step step = failover_step(&steering->failover, paths, now);
    for (uint64_t slots = step.ping; slots; slots &= slots - 1)
        tunnel_ping(steering->tunnel, (unsigned)__builtin_ctzll(slots));
    int best = choice_among(paths, step.move_to, &steering->damping, now);
    if (best < 0)
        return step.due;
    log_message(
        LOG_DEBUG,
        "tunnel %s: steering: move to path %d: path %u has not answered for %.1f ms, and %d "
        "others have",
        name_of(steering), best, active->slot, nanos_to_milliseconds(now - active->last_acked),
        __builtin_popcountll(step.move_to));
    tunnel_use_path(steering->tunnel, (unsigned)best, MOVE_SILENCE, now);
    return NEVER;
}

static const char *figures_text(const struct path_figures *figures, char *text, size_t size)
{
    snprintf(text, size, "RTT %.2f ms, loss %.2f%% to the server and %.2f%% to the client",
             nanos_to_milliseconds(figures->rtt), 100 * figures->loss[DIRECTION_C2S],
             100 * figures->loss[DIRECTION_S2C]);
    return text;
}

static void log_choice(struct steering *steering, const struct path_set *paths,
                       const struct choice *choice, nanos now)
{
    static const char *const actions[] = {
        [CHOICE_STAY] = "stay", [CHOICE_PROBE] = "stay, and probe harder", [CHOICE_MOVE] = "move"};
    if (choice->action == steering->logged && now < steering->next_log)
        return;
    steering->logged = choice->action;
    steering->next_log = now + LOG_INTERVAL;
    unsigned slot = paths->active->status.slot;
    char texts[2][128];
    if (choice->slot < 0)
        log_message(LOG_DEBUG, "tunnel %s: steering: stay: no path but %u is up", name_of(steering),
                    slot);
    else
        log_message(
            LOG_DEBUG,
            "tunnel %s: steering: %s: over %.1f s, path %u in use has %s; path %d, the best "
            "other, has %s; it gains %.2f in score, and needs %.2f%s",
            name_of(steering), actions[choice->action], nanos_to_seconds(choice->window), slot,
            figures_text(&choice->in_use, texts[0], sizeof texts[0]), choice->slot,
            figures_text(&choice->other, texts[1], sizeof texts[1]), choice->gain, choice->margin,
            choice->action == CHOICE_STAY && choice->gain > choice->margin
                ? ", but the last trial could not prove that"
                : "");
}

/* Whichever adds more to the gain. */
static enum move_reason reason_of(const struct choice *choice)
{
    struct path_figures as_slow = choice->other;
    as_slow.rtt = choice->in_use.rtt;
    double by_loss = score_of(&choice->in_use) - score_of(&as_slow);
    return 2 * by_loss > choice->gain ? MOVE_LOSS : MOVE_DELAY;
}

static void follow_choice(struct trial *trial, struct choice *choice, nanos now)
{
    if (trial->candidate >= 0 && now - trial->since > TRIAL_TIME_MAX)
        trial->rest_until = now + TRIAL_REST;
    if (choice->action == CHOICE_PROBE && now < trial->rest_until && choice->gain < MARGIN_MAX)
        choice->action = CHOICE_STAY;
    if (choice->action != CHOICE_PROBE) {
        trial->candidate = -1;
        return;
    }
    if (trial->candidate < 0)
        trial->since = trial->next_ping = trial->next_ping_in_use = now;
    trial->candidate = choice->slot;
    trial->interval = (nanos)((double)SECOND / choice->probe_rate);
}

static void review(struct steering *steering, const struct path_set *paths, nanos now)
{
    steering->next_review = now + REVIEW_INTERVAL;
    if (paths->terms.keeps_ports || !paths->terms.probe_rate) {
        steering->trial.candidate = -1;
        return;
    }
    struct choice choice = choice_make(paths, &steering->damping, steering->trial.candidate, now);
    follow_choice(&steering->trial, &choice, now);
    log_choice(steering, paths, &choice, now);
    if (choice.action == CHOICE_MOVE)
        tunnel_use_path(steering->tunnel, (unsigned)choice.slot, reason_of(&choice), now);
}

/* A late timer is made up for by one ping at most. */
static void ping_if_due(struct tunnel *tunnel, unsigned slot, nanos *next, nanos interval,
                        nanos now)
{
    if (now < *next)
        return;
    tunnel_ping(tunnel, slot);
    *next = MAX(*next, now - interval) + interval;
}

static nanos run_trial(struct steering *steering, const struct path_set *paths, nanos now)
{
    struct trial *trial = &steering->trial;
    if (trial->candidate < 0 || paths->terms.paths == 1)
        return NEVER;
    ping_if_due(steering->tunnel, (unsigned)trial->candidate, &trial->next_ping, trial->interval,
                now);
    ping_if_due(steering->tunnel, paths->active->status.slot, &trial->next_ping_in_use,
                (nanos)((double)SECOND / CHOICE_PROBE_RATE_MIN), now);
    return MIN(trial->next_ping, trial->next_ping_in_use);
}

static nanos run_port_search(struct steering *steering, const struct path_set *paths, nanos now)
{
    struct tunnel *tunnel = steering->tunnel;
    const struct found_port *found = &steering->port_search.found;
    struct port_search_step step =
        port_search_step(&steering->port_search, paths, tunnel_pairs(tunnel), now);
    if (step.action == PORT_SEARCH_PROBE)
        tunnel_probe_port(tunnel, step.slot, step.pair, now);
    else if (step.action == PORT_SEARCH_ADOPT)
        tunnel_adopt_port(tunnel, found->slot, &found->route, found->token, now);
    return step.due;
}

static nanos run_spread(struct steering *steering, const struct path_set *paths, nanos now)
{
    struct tunnel *tunnel = steering->tunnel;
    struct spread_step step = spread_step(&steering->spread, paths, tunnel_pairs(tunnel),
                                          tunnel_reaching_pairs(tunnel), now);
    for (uint64_t pairs = step.probe; pairs; pairs &= pairs - 1)
        tunnel_probe_pair(tunnel, (unsigned)__builtin_ctzll(pairs), step.fresh_ports, now);
    if (step.change == SPREAD_REROUTE)
        tunnel_reroute_path(tunnel, step.slot, step.pair, now);
    else if (step.change == SPREAD_OPEN && !tunnel_open_path(tunnel, step.slot, step.pair, now))
        steering->spread.next_change = now + SECOND; /* sockets or memory have run out */
    return step.due;
}

nanos steering_tick(struct steering *steering, const struct path_set *paths, nanos now)
{
    nanos due = run_failover(steering, paths, now);
    if (paths->server)
        return due;
    if (steering_wants_review(steering, paths, now))
        review(steering, paths, now);
    nanos trial = run_trial(steering, paths, now);
    nanos search = run_port_search(steering, paths, now);
    nanos spread = run_spread(steering, paths, now);
    return MIN(MIN(due, trial), MIN(search, spread));
}

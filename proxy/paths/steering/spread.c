#include "proxy/paths/steering/spread.h"

/* One port may meet a black-holed route, so the first rounds each take a fresh one. The spare paths
 * wait for them. */
enum { FIRST_ROUNDS = 3 };
#define ROUND_INTERVAL (30 * SECOND)

/* One path at a time: together, their probes for the MTU would overflow a slow link's queue. */
#define OPEN_INTERVAL (50 * MILLISECOND)
#define REROUTE_INTERVAL SECOND

/* The reaching pair with the fewest paths, or -1. `counts` gets the paths of each. */
static int emptiest_pair(const struct path_set *paths, uint64_t reaching,
                         unsigned counts[PAIRS_MAX])
{
    int emptiest = -1;
    PATH_SET_FOR_EACH (path, paths) {
        if (path->status.pair >= 0)
            counts[path->status.pair]++;
    }
    for (; reaching; reaching &= reaching - 1) {
        int pair = __builtin_ctzll(reaching);
        if (emptiest < 0 || counts[pair] < counts[emptiest])
            emptiest = pair;
    }
    return emptiest;
}

/* An empty slot gets a path. Else a spare leaves an address that is no longer listed, or a crowded
 * pair. */
static void choose_change(const struct path_set *paths, uint64_t reaching, struct spread_step *step)
{
    unsigned counts[PAIRS_MAX] = {0};
    int emptiest = emptiest_pair(paths, reaching, counts);
    if (emptiest < 0)
        return;
    step->pair = (unsigned)emptiest;
    for (step->slot = 1; step->slot < paths->terms.paths; step->slot++) {
        if (!paths->by_slot[step->slot]) {
            step->change = SPREAD_OPEN;
            return;
        }
    }
    PATH_SET_FOR_EACH (path, paths) {
        int pair = path->status.pair;
        bool crowded =
            pair >= 0 && counts[pair] > counts[emptiest] + 1 && !paths->terms.keeps_ports;
        if (path != paths->active && (pair < 0 || crowded)) {
            step->change = SPREAD_REROUTE;
            step->slot = path->status.slot;
            return;
        }
    }
}

struct spread_step spread_step(struct spread *spread, const struct path_set *paths, uint64_t pairs,
                               uint64_t reaching, nanos now)
{
    struct spread_step step = {.due = NEVER};
    if (paths->terms.paths == 1 || !paths->terms.keys_confirmed)
        return step;
    if (now >= spread->next_round) {
        step.probe = pairs & ~reaching;
        step.fresh_ports = step.probe && spread->rounds < FIRST_ROUNDS;
        spread->rounds = step.fresh_ports ? spread->rounds + 1 : FIRST_ROUNDS + 1;
        spread->next_round =
            now + (step.fresh_ports ? paths->active->status.ack_timeout : ROUND_INTERVAL);
    }
    step.due = spread->next_round;
    if (spread->rounds <= FIRST_ROUNDS)
        return step;
    if (now >= spread->next_change) {
        choose_change(paths, reaching, &step);
        if (step.change != SPREAD_KEEP)
            spread->next_change =
                now + (step.change == SPREAD_OPEN ? OPEN_INTERVAL : REROUTE_INTERVAL);
    }
    if (now < spread->next_change)
        step.due = MIN(step.due, spread->next_change);
    return step;
}

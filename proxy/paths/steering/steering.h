/* Runs the four policies that decide which paths a tunnel has and uses, and turns what they decide
 * into commands and lines in the log:
 *
 *   failover.h     leaves a black-holed path     either end
 *   choice.h       leaves a lossy or slow one    the client, which knows both directions
 *   port_search.h  finds a port that works       the client
 *   spread.h       opens and places the spares   the client
 */
#ifndef MARKTUN_STEERING_STEERING_H
#define MARKTUN_STEERING_STEERING_H

#include "common/log.h"
#include "proxy/paths/steering/choice.h"
#include "proxy/paths/steering/failover.h"
#include "proxy/paths/steering/port_search.h"
#include "proxy/paths/steering/spread.h"
#include "proxy/transport/path_events.h"

/* A candidate is being probed harder. */
struct trial {
    int candidate; /* its slot; -1 if there is no trial */
    nanos since, interval, next_ping, next_ping_in_use;
    nanos rest_until; /* after one that decided nothing */
};

struct steering {
    struct tunnel *tunnel;
    struct failover failover;
    nanos check_due; /* when the active path was reported overdue or silent; 0 once dealt with */
    struct log_limit check_log;
    struct damping damping;
    struct trial trial;
    struct port_search port_search;
    struct spread spread;
    nanos next_review, next_log;
    enum choice_action logged;
};

/* For each new session. */
void steering_start(struct steering *steering, struct tunnel *tunnel, nanos now);

/* These only take note. steering_tick must follow. */
void steering_on_silence(struct steering *steering, const struct path_set *paths,
                         const struct path_status *path, nanos now);
void steering_on_move(struct steering *steering, const struct managed_path *left,
                      enum move_reason reason, nanos now);

static inline bool steering_awaits_answer(const struct steering *steering,
                                          const struct path_status *path)
{
    return failover_awaits_answer(&steering->failover, path->slot);
}

static inline void steering_on_answer(struct steering *steering, const struct path_status *path,
                                      nanos held, nanos now)
{
    failover_on_answer(&steering->failover, path, held, now);
}

static inline void steering_on_port_answer(struct steering *steering,
                                           const struct path_status *path,
                                           const struct route *route, uint64_t token, nanos now)
{
    port_search_on_answer(&steering->port_search, path, route, token, now);
}

static inline void steering_on_new_pairs(struct steering *steering)
{
    steering->spread = (struct spread){0};
}

/* Only packets bring news, so a review waits for one and needs no timer. */
static inline bool steering_wants_review(const struct steering *steering,
                                         const struct path_set *paths, nanos now)
{
    return now >= steering->next_review && !paths->server && paths->terms.paths > 1;
}

/* For a set with an active path, at least once a second. Returns when it is next due. */
nanos steering_tick(struct steering *steering, const struct path_set *paths, nanos now);

#endif

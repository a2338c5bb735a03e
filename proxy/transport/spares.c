/* The paths that do not carry the traffic, and all else that is sent beside it. */
#include "proxy/transport/tunnel_state.h"

/* A run makes each path once, so this binds only a client that starts run after run. */
#define NEW_PATH_INTERVAL (20 * MILLISECOND)

void paths_note_spare(const struct path *path, struct instant now)
{
    struct run *run = path->run;
    nanos tick = path_tick_deadline(path);
    nanos send = path_send_deadline(path, now);
    run->spares_due = MIN(run->spares_due, tick);
    run->aside_due = MIN(run->aside_due, send);
}

struct path *paths_accept(struct run *run, unsigned slot, const struct arrival *arrival)
{
    struct tunnel *tunnel = run->tunnel;
    nanos now = arrival->time.steady;
    if (!tunnel->settings.server || slot >= run->terms.paths ||
        !token_bucket_take(&tunnel->new_paths, now, NEW_PATH_INTERVAL, PATHS_MAX))
        return NULL;
    return run_open_path(run, slot, arrival->route, now);
}

static bool send_aside(struct run *run, struct instant now, uint8_t *out,
                       struct departure *departure)
{
    if (probes_send(run, now, out, departure))
        return true;
    nanos due = NEVER;
    FOR_EACH_PATH (path, run) {
        if (path == run->active)
            continue;
        if (path_send_deadline(path, now) <= now.steady && path_send(path, now, out, departure))
            return true;
        nanos next = path_send_deadline(path, now);
        due = MIN(due, next);
    }
    run->aside_due = due;
    return false;
}

bool paths_send(struct run *run, struct instant now, uint8_t *out, struct departure *departure)
{
    if (now.steady < run->aside_due)
        return false;
    if (run->keys.volume >= KEY_VOLUME_MAX) {
        run->aside_due = NEVER;
        return false;
    }
    if (!send_aside(run, now, out, departure))
        return false;
    if (departure->is_data && run->paths[departure->slot] != run->active)
        paths_note_spare(run->paths[departure->slot], now);
    return true;
}

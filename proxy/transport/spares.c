/* The paths that do not carry the traffic, and all else that is sent beside it. */
#include "proxy/transport/tunnel_state.h"

/* A session makes each path once, so this binds only a client that starts one after another. */
#define NEW_PATH_INTERVAL (20 * MILLISECOND)

void spares_note_change(const struct path *path, struct instant now)
{
    struct session *session = path->session;
    nanos tick = path_tick_deadline(path);
    nanos send = path_send_deadline(path, now);
    session->spares_due = MIN(session->spares_due, tick);
    session->aside_due = MIN(session->aside_due, send);
}

struct path *spares_accept(struct session *session, unsigned slot, const struct arrival *arrival)
{
    struct tunnel *tunnel = session->tunnel;
    nanos now = arrival->time.steady;
    if (!tunnel->settings.server || slot >= session->terms.paths ||
        !token_bucket_take(&tunnel->new_paths, now, NEW_PATH_INTERVAL, PATHS_MAX))
        return NULL;
    return session_open_path(session, slot, arrival->route, now);
}

static bool send_aside(struct session *session, struct instant now, uint8_t *out,
                       struct departure *departure)
{
    if (probes_send(session, now, out, departure))
        return true;
    nanos due = NEVER;
    FOR_EACH_PATH (path, session) {
        if (path == session->active)
            continue;
        nanos next = path_send_deadline(path, now);
        if (next <= now.steady) {
            if (path_send(path, now, out, departure))
                return true;
            next = path_send_deadline(path, now);
        }
        due = MIN(due, next);
    }
    session->aside_due = due;
    return false;
}

bool spares_send(struct session *session, struct instant now, uint8_t *out,
                 struct departure *departure)
{
    if (now.steady < session->aside_due)
        return false;
    if (session->keys.volume >= KEY_VOLUME_MAX) {
        session->aside_due = NEVER;
        return false;
    }
    if (!send_aside(session, now, out, departure))
        return false;
    if (departure->is_data && session->paths[departure->slot] != session->active)
        spares_note_change(session->paths[departure->slot], now);
    return true;
}

#include "proxy/transport/tunnel_state.h"

/* A server that restarts cannot call its client, so the client looks for it often: always where it
 * may add packets anyway, or where the server's applications depend on it. */
#define KEEPALIVE_BRISK SECOND
#define KEEPALIVE_SLOW (10 * SECOND)
#define OLD_KEY_LIFETIME (10 * SECOND)

static nanos keepalive_interval(const struct path *path)
{
    const struct tunnel_settings *settings = &path->tunnel->settings;
    bool brisk = path->run->terms.probe_rate > 0 || (!settings->server && settings->has_targets);
    return MIN(brisk ? KEEPALIVE_BRISK : KEEPALIVE_SLOW, path->run->terms.dead_after / 4);
}

static nanos keepalive_deadline(const struct path *path)
{
    if (path->tunnel->settings.server)
        return NEVER;
    nanos quiet_since = MIN(path->last_heard, path->last_sent);
    return MAX(quiet_since, path->last_keepalive) + keepalive_interval(path);
}

static nanos silence_deadline(const struct path *path)
{
    if (path->silent || path->unanswered_since == NEVER)
        return NEVER;
    return path->unanswered_since + path_patience(path);
}

/* An outage may begin a keepalive after the last packet, and its end takes a probe to notice.
 * Neither counts against dead_after. */
static nanos death_deadline(const struct path *path)
{
    return path->last_heard + path->tunnel->settings.dead_after + keepalive_interval(path) +
           2 * path_patience(path);
}

nanos run_tick_deadline(const struct run *run)
{
    const struct path *path = run->path;
    nanos deadlines[] = {recovery_deadline(&path->recovery), keepalive_deadline(path),
                         silence_deadline(path), death_deadline(path)};
    return MIN(MIN(deadlines[0], deadlines[1]), MIN(deadlines[2], deadlines[3]));
}

void run_tick(struct run *run, struct instant now)
{
    struct path *path = run->path;
    if (now.steady >= death_deadline(path)) {
        tunnel_close_run(path->tunnel, CLOSE_TIMEOUT, "the peer was silent for dead_after", now);
        return;
    }
    if (now.steady >= recovery_deadline(&path->recovery))
        path_on_recovery_deadline(path, now.steady);
    if (now.steady >= keepalive_deadline(path)) {
        path->ping_due = true;
        path->last_keepalive = now.steady;
    }
    if (now.steady >= silence_deadline(path)) {
        path->silent = true;
        log_limited(&path->tunnel->flow_log, now.steady, LOG_INFO,
                    "tunnel %s: the peer has stopped answering", path->tunnel->settings.name);
    }
}

void run_do_chores(struct run *run, struct instant now)
{
    struct path *path = run->path;
    struct run_keys *keys = &path->run->keys;
    const struct tunnel_settings *settings = &path->tunnel->settings;
    nanos age = now.steady - keys->since;
    if (keys->volume >= KEY_VOLUME_MAX ||
        age > 3 * path->run->terms.rekey_after + 2 * settings->dead_after + KEEPALIVE_SLOW) {
        tunnel_close_run(path->tunnel, CLOSE_TIMEOUT,
                         "the keys expired, and no handshake for new ones got through", now);
        return;
    }
    if (keys->confirmed && age > OLD_KEY_LIFETIME) {
        cipher_destroy(keys->open[!path->run->terms.key_phase]);
        keys->open[!path->run->terms.key_phase] = NULL;
    }
    if (settings->server) {
        path->run->rekey_request_due = keys->stale || keys->volume >= KEY_VOLUME_REKEY;
        path->silent |=
            now.steady - path->last_heard > 2 * keepalive_interval(path) + path_patience(path);
    }
    reassembly_expire(&path->run->reassembly, now.steady - DATAGRAM_AGE_MAX);
    recovery_trim(&path->recovery);
}

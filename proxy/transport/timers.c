#include "proxy/transport/schedule.h"

/* A server that restarts cannot call its client, so the client looks for it often: always where it
 * may add packets anyway, or where the server's applications depend on it. */
#define KEEPALIVE_BRISK SECOND
#define KEEPALIVE_SLOW (10 * SECOND)
#define OLD_KEY_LIFETIME (10 * SECOND)

/* A queue of our own drains twice in this, so a least RTT of that long holds none. */
#define FLOOR_PERIOD (20 * SECOND)

static nanos keepalive_interval(const struct session *session)
{
    const struct tunnel *tunnel = session->tunnel;
    bool depends = tunnel->settings.has_targets || tunnel->pairs.peer_count > 1;
    bool brisk = session->terms.probe_rate > 0 || (!tunnel->settings.server && depends);
    return MIN(brisk ? KEEPALIVE_BRISK : KEEPALIVE_SLOW, session->terms.dead_after / 4);
}

static nanos keepalive_deadline(const struct path *path)
{
    if (path->tunnel->settings.server)
        return NEVER;
    nanos quiet_since = MIN(path->last_heard, path->last_sent);
    return MAX(quiet_since, path->last_keepalive) + keepalive_interval(path->session);
}

static nanos silence_deadline(const struct path *path)
{
    if (path->silent || path->unanswered_since == NEVER)
        return NEVER;
    return MAX(path->unanswered_since, path->last_acked) + path_silence_timeout(path);
}

/* An outage may begin a keepalive after the last packet, and its end takes a probe to notice.
 * Neither counts against dead_after. */
static nanos death_deadline(const struct session *session)
{
    return session->last_heard + session->tunnel->settings.dead_after +
           keepalive_interval(session) + 2 * path_silence_timeout(session->active);
}

/* Behind a queue that grows, ACKs are late but keep coming. */
static nanos overdue_deadline(const struct session *session)
{
    const struct path *path = session->active;
    if (session->terms.paths == 1 || path->overdue || path->unanswered_since == NEVER)
        return NEVER;
    nanos overdue = path->unanswered_since + rtt_timeout(&path->recovery.rtt);
    return MAX(MAX(overdue, path->last_acked + 2 * ACK_DELAY_MAX), path->overdue_from);
}

static void report_overdue(struct path *path, nanos now)
{
    path->overdue = true;
    path->overdue_from = now + path->recovery.rtt.smoothed;
    path_raise(path, &(struct path_event){PATH_EVENT_OVERDUE, .time = now});
}

nanos path_tick_deadline(const struct path *path)
{
    nanos deadlines[] = {recovery_deadline(&path->recovery), keepalive_deadline(path),
                         silence_deadline(path)};
    return MIN(MIN(deadlines[0], deadlines[1]), deadlines[2]);
}

nanos session_tick_deadline(const struct session *session)
{
    nanos deadlines[] = {path_tick_deadline(session->active), death_deadline(session),
                         session->spares_due, overdue_deadline(session)};
    return MIN(MIN(deadlines[0], deadlines[1]), MIN(deadlines[2], deadlines[3]));
}

static void fall_silent(struct path *path, nanos now)
{
    struct tunnel *tunnel = path->tunnel;
    path->silent = true;
    spares_wake(path->session);
    path_raise(path, &(struct path_event){PATH_EVENT_SILENT, .time = now});
    if (path == path->session->active)
        log_limited(&tunnel->flow_log, now, LOG_INFO, "tunnel %s: the peer has stopped answering",
                    tunnel->settings.name);
}

static void tick_path(struct path *path, nanos now)
{
    if (now >= recovery_deadline(&path->recovery))
        path_on_recovery_deadline(path, now);
    if (now >= keepalive_deadline(path)) {
        path->ping_due = true;
        path->last_keepalive = now;
    }
    if (now >= silence_deadline(path))
        fall_silent(path, now);
}

static void tick_spares(struct session *session, nanos now)
{
    nanos due = NEVER;
    FOR_EACH_PATH (path, session) {
        if (path == session->active)
            continue;
        tick_path(path, now);
        nanos next = path_tick_deadline(path);
        due = MIN(due, next);
    }
    session->spares_due = due;
    session->aside_due = 0;
}

void session_tick(struct session *session, struct instant now)
{
    if (now.steady >= death_deadline(session)) {
        tunnel_close_session(session->tunnel, CLOSE_TIMEOUT, "the peer was silent for dead_after",
                             now);
        return;
    }
    tick_path(session->active, now.steady);
    if (now.steady >= overdue_deadline(session))
        report_overdue(session->active, now.steady);
    if (now.steady >= session->spares_due)
        tick_spares(session, now.steady);
}

/* Marks and ACKs ask for no answer, so an end that sends only those must ask when it has doubts. */
static void check_answers(struct path *path, nanos now)
{
    if (path->unanswered_since != NEVER)
        return;
    nanos timeout = path_silence_timeout(path);
    bool ignored = path->last_heard - timeout > path_unacknowledged_since(path);
    bool unheard = path->tunnel->settings.server &&
                   now - path->last_heard > 2 * keepalive_interval(path->session) + timeout;
    path->ping_due |= ignored || unheard;
    if (unheard && !path->silent)
        fall_silent(path, now);
}

/* Names each MTU that a search settles on, unless it has been the configured one all along. */
static void report_mtu(struct session *session)
{
    const struct pmtu *pmtu = &session->active->pmtu;
    size_t mtu = pmtu->size + path_ip_overhead(session->active);
    if (pmtu->state != PMTU_SETTLED || mtu == session->mtu_logged ||
        (!session->mtu_logged && pmtu->size == pmtu->ceiling))
        return;
    session->mtu_logged = mtu;
    log_message(pmtu->size < MIN(pmtu->ceiling, PMTU_FIRST) ? LOG_WARNING : LOG_INFO,
                "tunnel %s: the path's MTU is %zu", session->tunnel->settings.name, mtu);
}

static void raise_floors(struct session *session, nanos now)
{
    if (now < session->floor_period_end)
        return;
    session->floor_period_end = now + FLOOR_PERIOD;
    FOR_EACH_PATH (path, session)
        rtt_raise_floor(&path->recovery.rtt, bbr_min_rtt(path->bbr));
}

void session_do_chores(struct session *session, struct instant now)
{
    struct session_keys *keys = &session->keys;
    const struct tunnel_settings *settings = &session->tunnel->settings;
    nanos age = now.steady - keys->since;
    if (keys->volume >= KEY_VOLUME_MAX ||
        age > 3 * session->terms.rekey_after + 2 * settings->dead_after + KEEPALIVE_SLOW) {
        tunnel_close_session(session->tunnel, CLOSE_TIMEOUT,
                             "the keys expired, and no handshake for new ones got through", now);
        return;
    }
    if (identity_is_overdue(session)) {
        tunnel_close_session(
            session->tunnel, CLOSE_INTERNAL,
            "the peer does not take this end's new key: add it to peer_public_key there", now);
        return;
    }
    if (keys->confirmed && age > OLD_KEY_LIFETIME) {
        cipher_destroy(keys->open[!session->terms.key_phase]);
        keys->open[!session->terms.key_phase] = NULL;
    }
    if (settings->server)
        session->rekey_request_due = keys->stale || keys->volume >= KEY_VOLUME_REKEY;
    report_mtu(session);
    schedule_report_shedding(session, now.steady);
    reassembly_expire(&session->reassembly, now.steady - DATAGRAM_AGE_MAX);
    FOR_EACH_PATH (path, session) {
        check_answers(path, now.steady);
        recovery_trim(&path->recovery);
    }
    raise_floors(session, now.steady);
    spares_wake(session);
}

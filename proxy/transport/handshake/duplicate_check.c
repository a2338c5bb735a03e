#include "proxy/transport/tunnel_state.h"

/* Several pings get a round trip each to be answered, and a restart costs little more than one. */
#define PING_INTERVAL (25 * MILLISECOND)
#define PINGING_TIME (125 * MILLISECOND)

/* A rival tries again and again, so it must not win by a short hiccup. */
#define RIVAL_REMEMBERED (10 * SECOND)

bool duplicate_check_start(struct tunnel *tunnel, const struct arrival *arrival)
{
    struct duplicate_check *check = &tunnel->responder.duplicate_check;
    struct session *session = tunnel->session;
    nanos now = arrival->time.steady;
    bool answers = false;
    if (!session)
        return false;
    FOR_EACH_PATH (path, session) {
        if (address_equal(&path->route.remote, &arrival->route->remote))
            return false;
        answers |= !path->silent;
    }
    if (!answers || check->due != NEVER)
        return answers;
    for (size_t slot = 0; slot < PATHS_MAX; slot++)
        check->first_asked[slot] =
            session->paths[slot] ? recovery_next_number(&session->paths[slot]->recovery) : 0;
    check->has_rival = check->last_defended && now - check->last_defended < RIVAL_REMEMBERED;
    check->due = now;
    check->ends =
        now + (check->has_rival ? 2 * path_silence_timeout(session->active)
                                : rtt_timeout(&session->active->recovery.rtt) + PINGING_TIME);
    return true;
}

/* A forged error can favour only a holder of the key, and none that is known as a rival. */
bool duplicate_check_on_closed_port(struct tunnel *tunnel, const struct expiry *expiry)
{
    struct duplicate_check *check = &tunnel->responder.duplicate_check;
    if (check->due == NEVER || check->has_rival || !tunnel->session ||
        bytes_load32(expiry->bytes + 8) != tunnel->session->active->flow ||
        !address_equal(&expiry->route->remote, &tunnel->session->active->route.remote))
        return false;
    check->due = check->ends = 0;
    return true;
}

static bool is_defended(const struct duplicate_check *check, const struct session *session)
{
    FOR_EACH_PATH (path, session) {
        if (path->recovery.acked_end > check->first_asked[path->slot])
            return true;
    }
    return false;
}

static void warn(struct tunnel *tunnel, const struct offer *offer, nanos now)
{
    struct duplicate_check *check = &tunnel->responder.duplicate_check;
    char holder[ADDRESS_TEXT_SIZE];
    char rival[ADDRESS_TEXT_SIZE];
    /* One of the holder's own attempts, which came late. */
    if (offer->stamp <= check->holder_stamp &&
        check->holder_stamp - offer->stamp < ATTEMPT_LIFETIME)
        return;
    check->last_defended = now;
    log_limited(&check->log, now, LOG_WARNING,
                "tunnel %s: two clients use its key: %s keeps the tunnel while it answers, and %s "
                "is turned away; give each client a key and a tunnel of its own",
                tunnel->settings.name,
                address_format(&tunnel->session->active->route.remote, holder),
                address_format(&offer->route.remote, rival));
}

/* NULL if no answer is held. */
static struct offer *next_held(struct responder *responder)
{
    LIST_FOR_EACH (link, &responder->offers) {
        struct offer *offer = CONTAINER_OF(link, struct offer, link);
        if (offer->held.size)
            return offer;
    }
    return NULL;
}

bool duplicate_check_send(struct tunnel *tunnel, nanos now, uint8_t *out,
                          struct departure *departure)
{
    struct duplicate_check *check = &tunnel->responder.duplicate_check;
    if (now < check->due)
        return false;
    struct offer *offer = next_held(&tunnel->responder);
    if (check->ends && is_defended(check, tunnel->session)) {
        for (; offer; offer = next_held(&tunnel->responder)) {
            warn(tunnel, offer, now);
            offer->held.size = 0;
        }
    }
    if (!offer) {
        check->due = NEVER;
        return false;
    }
    if (now < check->ends) {
        FOR_EACH_PATH (path, tunnel->session)
            path->ping_due = true;
        spares_wake(tunnel->session);
        check->due = MIN(now + PING_INTERVAL, check->ends);
        return false;
    }
    check->ends = 0;
    memcpy(out, offer->held.bytes, offer->held.size);
    *departure = (struct departure){.size = offer->held.size, .route = &offer->route};
    offer->held.size = 0;
    offer->made = now;
    return true;
}

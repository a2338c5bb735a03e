#include "proxy/transport/tunnel_state.h"

#include <sodium.h>
#include <stdlib.h>

#define CHORES_INTERVAL SECOND
#define PAUSE_MIN (SECOND / 2) /* chores this late show that the host held the process up */

/* Memory that another tunnel frees raises no event here, so starved writers look again. */
#define STARVED_RETRY (20 * MILLISECOND)

struct tunnel *tunnel_create(const struct tunnel_settings *settings,
                             const struct tunnel_hooks *hooks, struct pool *pool, nanos now)
{
    struct tunnel *tunnel = calloc(1, sizeof *tunnel);
    if (!tunnel)
        return NULL;
    tunnel->settings = *settings;
    tunnel->hooks = *hooks;
    identity_derive(tunnel);
    notices_init(&tunnel->notices);
    randombytes_buf(&tunnel->marking_seed, sizeof tunnel->marking_seed);
    tunnel->marking_seed =
        marking_seed_for(tunnel->marking_seed, settings->private_key, settings->hidden_delay);
    tunnel->pairs.uplinks = 1;
    list_init(&tunnel->responder.offers);
    tunnel->responder.duplicate_check.due = NEVER;
    streams_init(&tunnel->streams, settings->server, pool);
    datagram_queue_init(&tunnel->datagrams, pool);
    tunnel->reason = settings->server ? "no client has connected yet" : "connecting";

    tunnel->next_chores = now + CHORES_INTERVAL;
    return tunnel;
}

void tunnel_destroy(struct tunnel *tunnel)
{
    if (!tunnel)
        return;
    if (tunnel->session) {
        responder_on_session_end(tunnel);
        session_destroy(tunnel->session);
    }
    responder_expire(tunnel, NEVER);
    listener_remove(tunnel);
    free(tunnel->pairs.kept);
    datagram_queue_free(&tunnel->datagrams);
    streams_free(&tunnel->streams);
    notices_free(&tunnel->notices);
    sodium_memzero(tunnel, sizeof *tunnel);
    free(tunnel);
}

void *tunnel_context(const struct tunnel *tunnel)
{
    return tunnel->hooks.context;
}

void tunnel_set_socket_buffer(struct tunnel *tunnel, size_t size)
{
    streams_set_socket_buffer(&tunnel->streams, size);
}

void tunnel_disconnect(struct tunnel *tunnel, struct instant now)
{
    if (tunnel->session)
        tunnel_close_session(tunnel, CLOSE_SHUTDOWN, "the peer's key is no longer listed", now);
}

void tunnel_shutdown(struct tunnel *tunnel, struct instant now)
{
    tunnel->shut_down = true;
    tunnel->dialer.awaiting = false;
    dialer_expire(tunnel, NEVER);
    responder_expire(tunnel, NEVER);
    if (tunnel->session)
        tunnel_close_session(tunnel, CLOSE_SHUTDOWN, "shutting down", now);
    tunnel_raise(tunnel, &(struct path_event){PATH_EVENT_SHUT_DOWN, .time = now.steady});
    streams_expire_waiting(&tunnel->streams, NEVER);
}

void tunnel_receive(struct tunnel *tunnel, const struct arrival *arrival)
{
    uint8_t type = arrival->size ? arrival->bytes[0] : 0;
    if (type == PACKET_RESPONSE || type == PACKET_COOKIE)
        dialer_receive(tunnel, arrival);
    else
        tunnel_receive_sealed(tunnel, arrival);
}

static void do_chores(struct tunnel *tunnel, struct instant now)
{
    tunnel->next_chores = now.steady + CHORES_INTERVAL;
    responder_expire(tunnel, now.steady - OFFER_LIFETIME);
    dialer_expire(tunnel, now.steady - ATTEMPT_LIFETIME);
    streams_next_term(&tunnel->streams);
    datagram_queue_expire(&tunnel->datagrams, now.steady);
    if (tunnel->session)
        session_do_chores(tunnel->session, now);
    pairs_each_second(tunnel, now.steady);
    dialer_each_second(tunnel);
    tunnel_raise(tunnel, &(struct path_event){PATH_EVENT_SECOND, .time = now.steady});
    if (!tunnel->session)
        streams_expire_waiting(&tunnel->streams, now.steady - STREAM_WAIT_MAX);
}

void tunnel_tick(struct tunnel *tunnel, struct instant now)
{
    if (tunnel->session && now.steady - tunnel->next_chores >= PAUSE_MIN)
        tunnel_raise(tunnel, &(struct path_event){PATH_EVENT_HOST_STALLED, .time = now.steady,
                                                  .stalled_since = tunnel->next_chores});
    if (tunnel->session)
        session_tick(tunnel->session, now);
    if (now.steady >= tunnel->next_chores)
        do_chores(tunnel, now);
    if (now.steady >= streams_review_deadline(&tunnel->streams))
        streams_review(&tunnel->streams, now.steady);
    dialer_tick(tunnel, now.steady);
}

bool tunnel_next_event(struct tunnel *tunnel, struct stream_event *event)
{
    if (streams_next_event(&tunnel->streams, event))
        return true;
    /* The user has now read what it can, which is what credit depends on. */
    if (tunnel->session)
        streams_update_credit(&tunnel->streams);
    if (tunnel->peer_draining)
        drain_review(tunnel);
    return false;
}

bool tunnel_send(struct tunnel *tunnel, struct instant now, uint8_t *out,
                 struct departure *departure)
{
    struct farewell *farewell = &tunnel->farewell;
    if (farewell->sent < farewell->count) {
        memcpy(out, farewell->packets[farewell->sent++], PACKET_SIZE_MIN);
        *departure = (struct departure){PACKET_SIZE_MIN,  ECN_NOT_ECT,    true,
                                        &farewell->route, farewell->slot, 0};
        return true;
    }
    if (tunnel->settings.server ? duplicate_check_send(tunnel, now.steady, out, departure)
                                : dialer_send(tunnel, now, out, departure))
        return true;
    return tunnel->session && (spares_send(tunnel->session, now, out, departure) ||
                               path_send(tunnel->session->active, now, out, departure));
}

bool tunnel_send_aside(struct tunnel *tunnel, struct instant now, uint8_t *out,
                       struct departure *departure)
{
    return tunnel->session && spares_send(tunnel->session, now, out, departure);
}

void tunnel_send_failed(struct tunnel *tunnel, unsigned slot, size_t packets, bool too_big)
{
    struct path *path = tunnel->session ? tunnel->session->paths[slot] : NULL;
    if (!path) {
        tunnel->counters.local_drops += packets;
        return;
    }
    path->counters.local_drops += packets;
    if (too_big)
        pmtu_fall_back(&path->pmtu);
}

nanos tunnel_tick_deadline(const struct tunnel *tunnel)
{
    if (!list_is_empty(&tunnel->streams.events))
        return 0;
    nanos session = tunnel->session ? session_tick_deadline(tunnel->session) : NEVER;
    nanos dialer = dialer_tick_deadline(tunnel);
    nanos review = streams_review_deadline(&tunnel->streams);
    return MIN(MIN(session, dialer), MIN(review, tunnel->next_chores));
}

nanos tunnel_deadline(const struct tunnel *tunnel, struct instant now)
{
    if (tunnel->farewell.sent < tunnel->farewell.count)
        return 0;
    nanos tick = tunnel_tick_deadline(tunnel);
    nanos dial =
        tunnel->settings.server ? tunnel->responder.duplicate_check.due : dialer_deadline(tunnel);
    nanos send = tunnel->session ? path_send_deadline(tunnel->session->active, now) : NEVER;
    if (tunnel->session)
        send = MIN(send, tunnel->session->aside_due);
    nanos retry = list_is_empty(&tunnel->streams.starved) ? NEVER : now.steady + STARVED_RETRY;
    return MIN(MIN(tick, dial), MIN(send, retry));
}

struct stream *tunnel_open_stream(struct tunnel *tunnel, const struct stream_origin *origin,
                                  nanos now)
{
    return tunnel->shut_down ? NULL : streams_open(&tunnel->streams, origin, now);
}

bool tunnel_send_datagram(struct tunnel *tunnel, const struct datagram *datagram, nanos now)
{
    return datagram_queue_push(&tunnel->datagrams, datagram, now);
}

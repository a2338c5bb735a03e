#include "proxy/services/udp_target.h"

#include <errno.h>
#include <string.h>

#include "common/clock.h"
#include "proxy/io/sockets.h"
#include "proxy/services/requests.h"
#include "proxy/services/transparent.h"
#include "proxy/services/udp_session.h"

/* A target that never answers is no longer failing once datagrams have drawn no error for this
 * long. A host that is down takes three seconds to be reported. */
#define ERRORS_OVER_AFTER (5 * SECOND)

static bool is_transparent(const struct request *request)
{
    return request->addressing.kind == ADDRESSING_TRANSPARENT;
}

static void on_reply(void *context, const struct arrival *arrival)
{
    struct udp_session *session = context;
    if (!session->answered)
        recent_ports_take(&session->service->set->host->recent, SOCK_DGRAM, session->udp.port,
                          NEVER);
    session->answered = true;
    session->unreachable = false;
    service_note_answer(session->service);
    udp_session_send_to_peer(session, "", arrival);
}

static void on_unreachable(void *context, int error)
{
    struct udp_session *session = context;
    /* The kernel has learnt the path's MTU, and will fragment from now on. */
    if (error == EMSGSIZE)
        return;
    session->unreachable = true;
    service_note_target_error(session->service, &session->request, strerror(error));
    if (!is_transparent(&session->request))
        resolver_give_up_on(&session->service->target, &session->route.remote);
    else if (error == ECONNREFUSED)
        udp_session_report_refusal(session->service, (uint32_t)session->by_number.key);
}

static void on_replies_overflowed(void *context, uint32_t packets)
{
    struct udp_session *session = context;
    session->service->counters.datagrams_dropped += packets;
}

static void on_request_refused(void *context, void *owner, size_t packets, int error)
{
    (void)owner;
    struct udp_session *session = context;
    struct service *service = session->service;
    service->counters.datagrams_dropped += packets;
    session->broken |=
        error == ENETUNREACH || error == EINVAL || error == EADDRNOTAVAIL || error == ENODEV;
    if (error == EMSGSIZE)
        log_limited(&service->error_log, clock_steady(), LOG_WARNING,
                    "service %s: dropped a datagram that is too large for the way to the target",
                    service->config->name);
    else if (error != EAGAIN && !socket_is_exhaustion(error))
        on_unreachable(session, error);
}

static const struct udp_handlers target_handlers = {.receive = on_reply,
                                                    .refused = on_request_refused,
                                                    .overflowed = on_replies_overflowed,
                                                    .unreachable = on_unreachable};

/* Returns 0 or errno. */
static int connect_to(struct udp_session *session, unsigned laps, nanos now)
{
    struct host *host = session->service->set->host;
    session->udp = (struct udp_socket){.use = UDP_TARGET,
                                       .buffers = &host->buffers,
                                       .handlers = &target_handlers,
                                       .context = session};
    struct address address =
        service_aim(session->service, &session->request, &session->route.remote);
    int descriptor =
        is_transparent(&session->request)
            ? transparent_connect(session->service, &session->request, SOCK_DGRAM, false)
            : host_connect(host, &address, SOCK_DGRAM, false);
    if (descriptor < 0 || !udp_socket_start(&session->udp, &host->loop, descriptor))
        return errno;
    service_note_socket(session->service, descriptor, laps, now);
    return 0;
}

/* False, and counted, if no address of the target can be used. */
static bool connect_to_target(struct udp_session *session, nanos now)
{
    struct service *service = session->service;
    unsigned laps = service_count_laps(service, (uint16_t)session->by_number.key, now);
    int error = 0;
    bool transparent = is_transparent(&session->request);
    for (size_t tried = 0; tried < (transparent ? 1 : service->target.known.count); tried++) {
        struct address address =
            transparent ? session->request.destination : *resolver_current(&service->target);
        session->route.remote = address;
        /* The session stays, or the sender's next datagram would start the count of laps anew. */
        if (laps >= SERVICE_LAPS_MAX)
            return true;
        error = connect_to(session, laps, now);
        if (!error)
            return true;
        if (socket_is_exhaustion(error)) {
            service_note_refusal(service, error);
            return false;
        }
        if (!transparent)
            resolver_give_up_on(&service->target, &address);
    }
    service_note_target_error(service, &session->request,
                              error ? strerror(error) : "its name does not resolve");
    service->counters.datagrams_dropped++;
    return false;
}

/* A sender keeps its socket, and so its source port, unless a better address is known. */
static bool still_serves(const struct udp_session *session, const char *name,
                         const struct request *request)
{
    const struct resolver *target = &session->service->target;
    if (session->broken || strcmp(session->service->config->name, name) != 0 ||
        !request_equal(&session->request, request))
        return false;
    if (is_transparent(request))
        return true;
    return resolver_knows(target, &session->route.remote) &&
           (!session->unreachable ||
            address_equal(resolver_current(target), &session->route.remote));
}

static struct udp_session *find_caller(struct service_set *set, const struct datagram *datagram,
                                       nanos now)
{
    struct table_entry *entry = table_find(&set->callers, datagram->sender);
    struct udp_session *session = entry ? CONTAINER_OF(entry, struct udp_session, by_number) : NULL;
    struct request request =
        request_make(datagram->addressing, &datagram->source, &datagram->destination);
    if (session && still_serves(session, datagram->service, &request))
        return session;
    if (session)
        udp_session_forget(session);

    struct service *service = service_find_target(set, datagram->service, SERVICE_UDP);
    if (!service)
        return NULL;
    if (!service_admit(service, &request)) {
        if (is_transparent(&request))
            udp_session_report_refusal(service, datagram->sender);
        return NULL;
    }
    session = udp_session_create(service, datagram->sender, 0, now);
    if (!session)
        return NULL;
    session->request = request;
    if (!connect_to_target(session, now)) {
        udp_session_forget(session);
        return NULL;
    }
    service->counters.connections++;
    return session;
}

void udp_target_deliver(struct service_set *set, const struct datagram *datagram, nanos now)
{
    struct udp_session *session = find_caller(set, datagram, now);
    if (!session)
        return;
    struct service *service = session->service;
    if (!session->udp.watch) {
        udp_session_touch(session, now);
        service->counters.datagrams_dropped++;
        service_note_loop(service, &session->request);
        return;
    }
    if (service->health.state == HEALTH_FAILING && !service->clean_since)
        service->clean_since = now;
    if (service->clean_since && now - service->clean_since > ERRORS_OVER_AFTER)
        service_set_health(service, HEALTH_UNKNOWN, "");
    if (!is_transparent(&session->request))
        resolver_refresh_if_stale(&service->target, now);
    udp_session_send_to_application(session, datagram, now);
}

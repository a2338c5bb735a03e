#include "proxy/services/udp_session.h"

#include <errno.h>
#include <stdlib.h>

#include "common/clock.h"
#include "proxy/firewall/marks.h"

/* At max_connections, a sender that has been quiet this long gives way to a new one. Resolvers send
 * each query from a new port, and would otherwise fill the table for a whole idle_timeout. */
#define GIVE_WAY_AFTER (10 * SECOND)

/* A drain waits for senders until they have been quiet this long. */
#define BUSY_FOR SECOND

static struct table *numbers_of(struct service *service)
{
    return service->config->listens ? &service->set->senders : &service->set->callers;
}

void udp_session_forget(struct udp_session *session)
{
    struct service *service = session->service;
    udp_socket_close(&session->udp);
    if (service->config->listens)
        table_remove(&service->by_route, &session->by_route);
    table_remove(numbers_of(service), &session->by_number);
    list_remove(&session->in_service);
    list_remove(&session->lease.in_host);
    service->active--;
    free(session);
}

void udp_session_forget_all(struct service *service)
{
    LIST_FOR_EACH (member, &service->members)
        udp_session_forget(CONTAINER_OF(member, struct udp_session, in_service));
}

/* Forgets the sender that has been quiet longest, if that is long enough. */
static bool forget_quietest(struct service *service, nanos now)
{
    if (list_is_empty(&service->members))
        return false;
    struct udp_session *session =
        CONTAINER_OF(service->members.next, struct udp_session, in_service);
    if (now - session->lease.last_active < GIVE_WAY_AFTER)
        return false;
    udp_session_forget(session);
    return true;
}

bool udp_session_any_is_busy(const struct service *service, nanos now)
{
    const struct udp_session *latest =
        list_is_empty(&service->members)
            ? NULL
            : CONTAINER_OF(service->members.previous, struct udp_session, in_service);
    return latest && now - latest->lease.last_active < BUSY_FOR;
}

void udp_session_expire(struct task *task)
{
    struct service *service = CONTAINER_OF(task, struct service, task);
    nanos timeout = service->config->idle_timeout;
    nanos now = clock_steady();
    LIST_FOR_EACH (member, &service->members) {
        struct udp_session *session = CONTAINER_OF(member, struct udp_session, in_service);
        if (now - session->lease.last_active < timeout) {
            task_wake_by(task, session->lease.last_active + timeout);
            return;
        }
        udp_session_forget(session);
    }
}

void udp_session_touch(struct udp_session *session, nanos now)
{
    session->lease.last_active = now;
    list_append(&session->service->members, &session->in_service);
    if (session->udp.watch)
        host_renew(session->service->set->host, &session->lease);
}

static void end_lease(struct lease *lease)
{
    udp_session_forget(CONTAINER_OF(lease, struct udp_session, lease));
}

struct udp_session *udp_session_create(struct service *service, uint32_t number, uint64_t route_key,
                                       nanos now)
{
    const struct service_set *set = service->set;
    if (service->config->listens ? set->draining : tunnel_is_closed_to_peer(set->tunnel)) {
        service_note_drained(service);
        return NULL;
    }
    if (service_is_full(service) && !forget_quietest(service, now)) {
        service_note_refusal(service, 0);
        return NULL;
    }
    struct udp_session *session = calloc(1, sizeof *session);
    bool numbered = session && table_insert(numbers_of(service), &session->by_number, number);
    if (!numbered || (service->config->listens &&
                      !table_insert(&service->by_route, &session->by_route, route_key))) {
        if (numbered)
            table_remove(numbers_of(service), &session->by_number);
        free(session);
        service_note_refusal(service, ENOMEM);
        return NULL;
    }
    session->service = service;
    session->lease.end = end_lease;
    list_init(&session->lease.in_host);
    list_init(&session->in_service);
    udp_session_touch(session, now);
    service->active++;
    task_wake_by(&service->task, now + service->config->idle_timeout);
    return session;
}

/* Charges the datagram to max_rate, or counts it as dropped. */
static bool fits_rate(struct service *service, const struct arrival *arrival)
{
    if (throttle_is_open(&service->throttle, arrival->time.steady)) {
        throttle_charge(&service->throttle, arrival->size, service->config->max_rate,
                        arrival->time.steady);
        return true;
    }
    service->counters.datagrams_dropped++;
    log_limited(&service->refusal_log, arrival->time.steady, LOG_WARNING,
                "service %s: datagrams exceed max_rate, so the excess is dropped here",
                service->config->name);
    return false;
}

void udp_session_send_to_peer(struct udp_session *session, const char *name,
                              const struct arrival *arrival)
{
    struct service *service = session->service;
    const struct config_service *config = service->config;
    struct datagram datagram = {.service = name,
                                .sender = (uint32_t)session->by_number.key,
                                .bytes = arrival->bytes,
                                .size = arrival->size,
                                .group = (uint32_t)(uintptr_t)service,
                                .priority = config->priority};
    if (config->listens) {
        datagram.addressing = session->request.addressing;
        datagram.source = session->request.source;
        datagram.destination = session->request.destination;
    }
    udp_session_touch(session, arrival->time.steady);
    service->counters.datagrams_in++;
    service->counters.bytes_in += arrival->size;
    if (config->max_rate && !fits_rate(service, arrival))
        return;
    tunnel_send_datagram(service->set->tunnel, &datagram, arrival->time.steady);
    service_set_wake(service->set);
}

void udp_session_report_refusal(struct service *service, uint32_t number)
{
    struct datagram datagram = {.sender = number,
                                .bytes = (const uint8_t *)"",
                                .group = (uint32_t)(uintptr_t)service,
                                .priority = service->config->priority,
                                .addressing.kind = ADDRESSING_UNREACHABLE};
    tunnel_send_datagram(service->set->tunnel, &datagram, clock_steady());
    service_set_wake(service->set);
}

/* The firewall rejects a datagram that seems to be the sender's own, and so the kernel answers. */
void udp_session_pass_on_refusal(struct udp_session *session)
{
    if (session->request.addressing.kind != ADDRESSING_TRANSPARENT)
        return;
    struct route as_sender = {.local = session->route.remote, .remote = session->route.local};
    struct udp_parcel parcel = {.route = &as_sender,
                                .alone = true,
                                .mark = FWMARK_REFUSED_FROM_PORT | address_port(&as_sender.local)};
    udp_queue(&session->port->udp, NULL, &parcel);
}

void udp_session_send_to_application(struct udp_session *session, const struct datagram *datagram,
                                     nanos now)
{
    struct service *service = session->service;
    bool listens = service->config->listens;
    struct udp_parcel parcel = {
        .size = datagram->size, .route = listens ? &session->route : NULL, .owner = service};
    if (listens && session->request.addressing.kind == ADDRESSING_TRANSPARENT)
        parcel.mark = FWMARK_CARRIED_FROM_PORT | address_port(&session->route.local);
    udp_session_touch(session, now);
    service->counters.datagrams_out++;
    service->counters.bytes_out += datagram->size;
    if (!udp_queue(listens ? &session->port->udp : &session->udp, datagram->bytes, &parcel))
        service->counters.datagrams_dropped++;
}

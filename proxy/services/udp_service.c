#include "proxy/services/udp_service.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "common/prng.h"
#include "proxy/io/sockets.h"

/* At a limit, a sender that has been quiet this long gives way to a new one. Resolvers send each
 * query from a new port, and would otherwise fill the table for a whole idle_timeout. */
#define GIVE_WAY_AFTER (10 * SECOND)

struct udp_session {
    struct service *service;
    struct list in_service;
    struct table_entry by_number;
    nanos last_active;
    struct route route; /* to the sender, or to the target */

    struct table_entry by_route; /* where it listens */

    struct udp_socket udp; /* where it has the target */
    bool unreachable;
};

static struct table *numbers_of(struct service *service)
{
    return service->config->listens ? &service->set->senders : &service->set->callers;
}

static void forget(struct udp_session *session)
{
    struct service *service = session->service;
    udp_socket_close(&session->udp);
    if (service->config->listens)
        table_remove(&service->by_route, &session->by_route);
    table_remove(numbers_of(service), &session->by_number);
    list_remove(&session->in_service);
    service->active--;
    free(session);
}

static void forget_all(struct service *service)
{
    LIST_FOR_EACH (member, &service->members)
        forget(CONTAINER_OF(member, struct udp_session, in_service));
}

/* Forgets the sender that has been quiet longest, if that is for this long. */
static bool forget_quietest(struct service *service, nanos now, nanos quiet)
{
    if (list_is_empty(&service->members))
        return false;
    struct udp_session *session =
        CONTAINER_OF(service->members.next, struct udp_session, in_service);
    if (now - session->last_active < quiet)
        return false;
    forget(session);
    return true;
}

static void expire(struct task *task)
{
    struct service *service = CONTAINER_OF(task, struct service, task);
    nanos timeout = service->config->idle_timeout;
    nanos now = clock_steady();
    LIST_FOR_EACH (member, &service->members) {
        struct udp_session *session = CONTAINER_OF(member, struct udp_session, in_service);
        if (now - session->last_active < timeout) {
            task_wake_by(task, session->last_active + timeout);
            return;
        }
        forget(session);
    }
}

static void touch(struct udp_session *session, nanos now)
{
    session->last_active = now;
    list_append(&session->service->members, &session->in_service);
}

/* NULL, and counted, if there is no room for it. `route_key` matters only where it listens. */
static struct udp_session *create(struct service *service, uint32_t number, uint64_t route_key,
                                  nanos now)
{
    if (service_is_full(service) && !forget_quietest(service, now, GIVE_WAY_AFTER)) {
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
    list_init(&session->in_service);
    touch(session, now);
    service->active++;
    task_wake_by(&service->task, now + service->config->idle_timeout);
    return session;
}

static void send_to_peer(struct udp_session *session, const char *name,
                         const struct arrival *arrival)
{
    struct service *service = session->service;
    struct datagram datagram = {.service = name,
                                .sender = (uint32_t)session->by_number.key,
                                .bytes = arrival->bytes,
                                .size = arrival->size};
    touch(session, arrival->time.steady);
    service->counters.datagrams_in++;
    service->counters.bytes_in += arrival->size;
    tunnel_send_datagram(service->set->tunnel, &datagram, arrival->time.steady);
    service_set_wake(service->set);
}

static void send_to_application(struct udp_session *session, const struct datagram *datagram,
                                nanos now)
{
    struct service *service = session->service;
    bool listens = service->config->listens;
    struct udp_parcel parcel = {.size = datagram->size, .route = listens ? &session->route : NULL};
    touch(session, now);
    service->counters.datagrams_out++;
    service->counters.bytes_out += datagram->size;
    if (!udp_queue(listens ? &service->port->udp : &session->udp, datagram->bytes, &parcel))
        service->counters.datagrams_dropped++;
}

/* The end that listens. */

static uint64_t mix_address(uint64_t hash, const struct address *address)
{
    size_t size;
    const uint8_t *host = address_host(address, &size);
    for (size_t i = 0; i < size; i += sizeof(uint32_t))
        hash = prng_mix(hash ^ bytes_load32(host + i));
    return prng_mix(hash ^ address_port(address));
}

static struct udp_session *find_sender(struct service *service, const struct route *route,
                                       nanos now)
{
    uint64_t key = mix_address(mix_address(service->by_route.salt, &route->remote), &route->local);
    for (struct table_entry *entry = table_find(&service->by_route, key); entry;
         entry = table_find_next(entry)) {
        struct udp_session *session = CONTAINER_OF(entry, struct udp_session, by_route);
        if (address_equal(&session->route.remote, &route->remote) &&
            address_equal(&session->route.local, &route->local))
            return session;
    }
    struct service_set *set = service->set;
    while (table_find(&set->senders, set->next_sender))
        set->next_sender++;
    struct udp_session *session = create(service, set->next_sender++, key, now);
    if (session) {
        session->route = *route;
        service->counters.connections++;
    }
    return session;
}

static struct service *service_of_port(void *context)
{
    return ((struct port *)context)->user;
}

static void on_request(void *context, const struct arrival *arrival)
{
    struct service *service = service_of_port(context);
    struct udp_session *session = find_sender(service, arrival->route, arrival->time.steady);
    if (session)
        send_to_peer(session, service->config->name, arrival);
}

static void on_reply_refused(void *context, void *owner, size_t packets, int error)
{
    (void)owner;
    (void)error;
    service_of_port(context)->counters.datagrams_dropped += packets;
}

static void on_requests_overflowed(void *context, uint32_t packets)
{
    service_of_port(context)->counters.datagrams_dropped += packets;
}

static const struct udp_handlers listener_handlers = {
    .receive = on_request, .refused = on_reply_refused, .overflowed = on_requests_overflowed};

/* Replies could no longer leave from the address that the senders know. */
static void configure(struct service *service, const struct port *port)
{
    if (port != service->port)
        forget_all(service);
}

const struct service_kind udp_service_kind = {
    .port = {.handlers = &listener_handlers, .use = UDP_LISTENER},
    .task = expire,
    .configure = configure,
    .end_all = forget_all};

static void deliver_reply(struct service_set *set, const struct datagram *datagram, nanos now)
{
    struct table_entry *entry = table_find(&set->senders, datagram->sender);
    if (entry)
        send_to_application(CONTAINER_OF(entry, struct udp_session, by_number), datagram, now);
    else
        set->stray_replies++;
}

/* The end with the target. */

static void on_reply(void *context, const struct arrival *arrival)
{
    struct udp_session *session = context;
    session->unreachable = false;
    send_to_peer(session, "", arrival);
}

static void on_unreachable(void *context, int error)
{
    struct udp_session *session = context;
    /* The kernel has learnt the path's MTU, and will fragment from now on. */
    if (error == EMSGSIZE)
        return;
    session->unreachable = true;
    service_note_target_error(session->service, strerror(error));
    resolver_give_up_on(&session->service->target, &session->route.remote);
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
    session->service->counters.datagrams_dropped += packets;
    if (error != EAGAIN && error != ENOBUFS)
        on_unreachable(session, error);
}

static const struct udp_handlers target_handlers = {.receive = on_reply,
                                                    .refused = on_request_refused,
                                                    .overflowed = on_replies_overflowed,
                                                    .unreachable = on_unreachable};

/* Returns 0 or errno. */
static int connect_to(struct udp_session *session, const struct address *address)
{
    struct host *host = session->service->set->host;
    session->route.remote = *address;
    session->udp = (struct udp_socket){.use = UDP_TARGET,
                                       .buffers = &host->buffers,
                                       .handlers = &target_handlers,
                                       .context = session};
    int descriptor = socket_connect(address, SOCK_DGRAM, host->descriptor_ceiling);
    return descriptor >= 0 && udp_socket_start(&session->udp, &host->loop, descriptor) ? 0 : errno;
}

/* False, and counted, if no address of the target can be used. */
static bool connect_to_target(struct udp_session *session, nanos now)
{
    struct service *service = session->service;
    int error = 0;
    for (size_t tried = 0; tried < service->target.known.count; tried++) {
        struct address address = *resolver_current(&service->target);
        error = connect_to(session, &address);
        if (error == EMFILE && forget_quietest(service, now, GIVE_WAY_AFTER))
            error = connect_to(session, &address);
        if (!error)
            return true;
        if (socket_is_exhaustion(error)) {
            service_note_refusal(service, error);
            return false;
        }
        resolver_give_up_on(&service->target, &address);
    }
    service_note_target_error(service, error ? strerror(error) : "its name does not resolve");
    service->counters.datagrams_dropped++;
    return false;
}

/* A sender keeps its socket, and so its source port, unless a better address is known. */
static bool still_serves(const struct udp_session *session, const char *name)
{
    const struct resolver *target = &session->service->target;
    return strcmp(session->service->config->name, name) == 0 &&
           resolver_knows(target, &session->route.remote) &&
           (!session->unreachable ||
            address_equal(resolver_current(target), &session->route.remote));
}

static struct udp_session *find_caller(struct service_set *set, const struct datagram *datagram,
                                       nanos now)
{
    struct table_entry *entry = table_find(&set->callers, datagram->sender);
    struct udp_session *session = entry ? CONTAINER_OF(entry, struct udp_session, by_number) : NULL;
    if (session && still_serves(session, datagram->service))
        return session;
    if (session)
        forget(session);

    struct service *service = service_find_target(set, datagram->service, SERVICE_UDP);
    session = service ? create(service, datagram->sender, 0, now) : NULL;
    if (!session)
        return NULL;
    if (!connect_to_target(session, now)) {
        forget(session);
        return NULL;
    }
    service->counters.connections++;
    return session;
}

void udp_service_deliver(struct service_set *set, const struct datagram *datagram)
{
    nanos now = clock_steady();
    if (!datagram->service[0]) {
        deliver_reply(set, datagram, now);
        return;
    }
    struct udp_session *session = find_caller(set, datagram, now);
    if (session) {
        resolver_refresh_if_stale(&session->service->target, now);
        send_to_application(session, datagram, now);
    }
}

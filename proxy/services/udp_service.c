#include "proxy/services/udp_service.h"

#include <sodium.h>

#include "common/clock.h"
#include "common/prng.h"
#include "proxy/services/requests.h"
#include "proxy/services/udp_session.h"
#include "proxy/services/udp_target.h"

static uint64_t mix_address(uint64_t hash, const struct address *address)
{
    size_t size;
    const uint8_t *host = address_host(address, &size);
    for (size_t i = 0; i < size; i += sizeof(uint32_t))
        hash = prng_mix(hash ^ bytes_load32(host + i));
    return prng_mix(hash ^ address_port(address));
}

/* A datagram that goes round a loop comes from a new sender each time. So a sender that starts as a
 * recent one did gets its port as the low half of its number, which the target's end compares with
 * its own. Others count up, since a number that recurs could draw another sender's late reply. */
static uint32_t choose_number(struct service_set *set, const struct arrival *arrival)
{
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, arrival->bytes, arrival->size, (uint8_t[crypto_shorthash_KEYBYTES]){0});
    uint64_t digest = bytes_load64(hash);
    uint64_t *seen = &set->first_datagrams[digest % COUNT_OF(set->first_datagrams)];
    uint32_t number = set->next_sender++;
    if (*seen == digest)
        number = number << 16 | address_port(&arrival->route->remote);
    *seen = digest;
    while (table_find(&set->senders, number))
        number = set->next_sender++;
    return number;
}

static struct udp_session *find_sender(struct service *service, struct port *port,
                                       const struct arrival *arrival)
{
    const struct route *route = arrival->route;
    uint64_t key = mix_address(mix_address(service->by_route.salt ^ port->udp.port, &route->remote),
                               &route->local);
    for (struct table_entry *entry = table_find(&service->by_route, key); entry;
         entry = table_find_next(entry)) {
        struct udp_session *session = CONTAINER_OF(entry, struct udp_session, by_route);
        if (session->port == port && address_equal(&session->route.remote, &route->remote) &&
            address_equal(&session->route.local, &route->local))
            return session;
    }
    struct addressing addressing = service_addressing_of(service, port);
    if (addressing.kind != ADDRESSING_FIXED && service_lacks_peer_support(service)) {
        service->counters.datagrams_dropped++;
        return NULL;
    }
    struct udp_session *session = udp_session_create(service, choose_number(service->set, arrival),
                                                     key, arrival->time.steady);
    if (session) {
        session->route = *route;
        session->port = port;
        session->request = request_make(addressing, &route->remote, &route->local);
        service->counters.connections++;
    }
    return session;
}

static struct service *service_of_port(void *context)
{
    return ((struct port *)context)->user;
}

void udp_service_take(struct service *service, struct port *port, const struct arrival *arrival)
{
    struct udp_session *session = find_sender(service, port, arrival);
    if (session)
        udp_session_send_to_peer(session, service->config->name, arrival);
}

static void on_request(void *context, const struct arrival *arrival)
{
    udp_service_take(service_of_port(context), context, arrival);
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

static void configure(struct service *service, struct service_ports ports)
{
    /* On other ports, replies could no longer leave from the address that the senders know. */
    bool moved = !service_ports_equal(ports, service->ports);
    LIST_FOR_EACH (member, &service->members) {
        struct udp_session *session = CONTAINER_OF(member, struct udp_session, in_service);
        if (moved || !service_still_covers(service, &session->request))
            udp_session_forget(session);
    }
}

const struct service_kind udp_service_kind = {
    .port = {.handlers = &listener_handlers, .use = UDP_LISTENER},
    .task = udp_session_expire,
    .configure = configure,
    .end_all = udp_session_forget_all,
    .is_busy = udp_session_any_is_busy};

static void deliver_reply(struct service_set *set, const struct datagram *datagram, nanos now)
{
    struct table_entry *entry = table_find(&set->senders, datagram->sender);
    if (!entry) {
        set->stray_replies++;
        return;
    }
    struct udp_session *session = CONTAINER_OF(entry, struct udp_session, by_number);
    if (datagram->addressing.kind == ADDRESSING_UNREACHABLE) {
        udp_session_pass_on_refusal(session);
        return;
    }
    service_note_answer(session->service);
    udp_session_send_to_application(session, datagram, now);
}

void udp_service_deliver(struct service_set *set, const struct datagram *datagram)
{
    if (datagram->service[0])
        udp_target_deliver(set, datagram, clock_steady());
    else
        deliver_reply(set, datagram, clock_steady());
}

#include "proxy/services/service.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include <sodium.h>

#include "common/clock.h"
#include "proxy/io/sockets.h"

/* Beyond two round trips, how long work may take to come back. */
#define LAP_TIME_MAX (250 * MILLISECOND)

static bool is_udp(const struct config_service *config)
{
    return config->protocol == SERVICE_UDP;
}

/* The texts of a service's notice. */
#define WORKING "working"
#define FAILING "failing: "

static enum notice_topic topic_of(enum service_protocol protocol)
{
    return protocol == SERVICE_UDP ? NOTICE_UDP_SERVICE : NOTICE_TCP_SERVICE;
}

struct service *service_create(struct service_set *set, const struct service_kind *kind,
                               const struct config_service *config)
{
    struct service *service = malloc(sizeof *service);
    if (!service)
        return NULL;
    *service = (struct service){.kind = kind, .set = set, .config = config};
    randombytes_buf(&service->by_route.salt, sizeof service->by_route.salt);
    list_init(&service->in_set);
    list_init(&service->members);
    resolver_init(&service->target, &set->host->loop);
    task_init(&service->task, &set->host->loop, kind->task);
    return service;
}

void service_destroy(struct service *service)
{
    service->kind->end_all(service);
    if (!list_is_empty(&service->in_set))
        service_set_health(service, HEALTH_UNKNOWN, "");
    resolver_clear(&service->target);
    task_cancel(&service->task);
    table_clear(&service->by_route);
    list_remove(&service->in_set);
    free(service);
}

void service_configure(struct service *service, struct port *port)
{
    const struct config_service *config = service->config;
    service->kind->configure(service, port);
    service->port = port;
    list_append(&service->set->all, &service->in_set);
    /* A datagram cannot try one address after another, and most UDP servers bind IPv4. */
    if (config->listens) {
        port->user = service;
    } else if (!endpoint_equal(&service->target.endpoint, &config->address)) {
        resolver_set(&service->target, &config->address, is_udp(config));
        service_set_health(service, HEALTH_UNKNOWN, "");
    }
    if (is_udp(config) || config->listens)
        task_wake(&service->task);
}

struct service *service_find(const struct service_set *set, const char *name,
                             enum service_protocol protocol, bool listens)
{
    LIST_FOR_EACH (member, &set->all) {
        struct service *service = CONTAINER_OF(member, struct service, in_set);
        const struct config_service *config = service->config;
        if (config->protocol == protocol && config->listens == listens &&
            strcmp(config->name, name) == 0)
            return service;
    }
    return NULL;
}

struct service *service_find_target(struct service_set *set, const char *name,
                                    enum service_protocol protocol)
{
    struct service *service = service_find(set, name, protocol, false);
    if (!service) {
        set->unknown_services++;
        tunnel_post_reply(set->tunnel, topic_of(protocol), name,
                          FAILING "no service of this name and protocol has a target there");
        service_set_wake(set);
        log_limited(&set->unknown_log, clock_steady(), LOG_WARNING,
                    "tunnel %s: the peer asked for '%s', but no %s service of that name has a "
                    "target here",
                    set->name, name, config_protocol_name(protocol));
    }
    return service;
}

void service_note_refusal(struct service *service, int error)
{
    const struct config_service *config = service->config;
    const char *work = is_udp(config) ? "senders" : "connections";
    service->counters.refusals++;
    if (error)
        log_limited(&service->refusal_log, clock_steady(), LOG_WARNING,
                    "service %s: refusing new %s: %s", config->name, work,
                    socket_exhaustion_text(error));
    else
        log_limited(&service->refusal_log, clock_steady(), LOG_WARNING,
                    "service %s: refusing new %s: max_connections (%" PRIu32 ") is reached",
                    config->name, work, config->max_connections);
}

void service_note_drained(struct service *service)
{
    service->counters.refusals++;
    log_limited(&service->refusal_log, clock_steady(), LOG_INFO,
                "service %s: refusing new %s: draining", service->config->name,
                is_udp(service->config) ? "senders" : "connections");
}

void service_note_target_error(struct service *service, const char *cause)
{
    char text[ENDPOINT_TEXT_SIZE];
    service->counters.errors++;
    log_limited(&service->error_log, clock_steady(), LOG_WARNING, "service %s: cannot reach %s: %s",
                service->config->name, endpoint_format(&service->config->address, text), cause);
    service_set_health(service, HEALTH_FAILING, cause);
}

void service_set_health(struct service *service, enum health_state state, const char *cause)
{
    struct health *health = &service->health;
    if (health->state == HEALTH_FAILING && state == HEALTH_WORKING)
        log_limited(&service->health_log, clock_steady(), LOG_INFO, "service %s: works again",
                    service->config->name);
    health->state = state;
    snprintf(health->cause, sizeof health->cause, "%s", state == HEALTH_FAILING ? cause : "");
    service->needs_answer = false;
    service->clean_since = 0;

    const struct config_service *config = service->config;
    static const char *const words[] = {"", WORKING, FAILING};
    char text[NOTICE_TEXT_SIZE];
    if (config->listens)
        return;
    snprintf(text, sizeof text, "%s%s", words[service->health.state], service->health.cause);
    tunnel_post_notice(service->set->tunnel, topic_of(config->protocol), config->name, text);
    service_set_wake(service->set);
}

struct health service_get_health(const struct service *service)
{
    const struct config_service *config = service->config;
    struct health health = {.state = HEALTH_FAILING};
    const char *text =
        tunnel_read_notice(service->set->tunnel, topic_of(config->protocol), config->name);
    struct tunnel_status status;
    tunnel_get_status(service->set->tunnel, &status);
    if (config->listens && status.state != TUNNEL_UP)
        return (struct health){.state = HEALTH_UNKNOWN};
    if (!config->listens || !text)
        return service->health;
    if (strncmp(text, FAILING, strlen(FAILING)) != 0)
        return (struct health){.state =
                                   strcmp(text, WORKING) == 0 ? HEALTH_WORKING : HEALTH_UNKNOWN};
    snprintf(health.cause, sizeof health.cause, "at the other end: %s", text + strlen(FAILING));
    return health;
}

static int socket_type(const struct service *service)
{
    return is_udp(service->config) ? SOCK_DGRAM : SOCK_STREAM;
}

unsigned service_count_laps(struct service *service, uint16_t source_port, nanos now)
{
    struct tunnel_status status;
    tunnel_get_status(service->set->tunnel, &status);
    return recent_ports_take(&service->set->host->recent, socket_type(service), source_port,
                             now - 2 * status.rtt - LAP_TIME_MAX);
}

void service_note_loop(struct service *service)
{
    service_note_target_error(service, "a loop: the target leads back to a listen of this tunnel");
    service->needs_answer = true;
}

void service_note_socket(struct service *service, int descriptor, unsigned laps, nanos now)
{
    struct address local = socket_local_address(descriptor);
    recent_ports_add(&service->set->host->recent, socket_type(service), address_port(&local), laps,
                     now);
}

void services_move(struct service_set *to, struct service_set *from)
{
    struct service_set empty = *to;
    *to = *from;
    to->tunnel = empty.tunnel;
    to->task = empty.task;
    list_init(&to->all);
    from->senders = empty.senders;
    from->callers = empty.callers;
    LIST_FOR_EACH (member, &from->all) {
        struct service *service = CONTAINER_OF(member, struct service, in_set);
        list_append(&to->all, member);
        service->set = to;
        service_set_health(service, HEALTH_UNKNOWN, "");
    }
}

void services_drain(struct service_set *set)
{
    set->draining = true;
    LIST_FOR_EACH (member, &set->all) {
        struct service *service = CONTAINER_OF(member, struct service, in_set);
        if (service->config->listens && service->kind->close_door)
            service->kind->close_door(service);
    }
}

bool services_are_busy(const struct service_set *set, nanos now)
{
    LIST_FOR_EACH (member, &set->all) {
        const struct service *service = CONTAINER_OF(member, struct service, in_set);
        if (service->kind->is_busy(service, now))
            return true;
    }
    return false;
}

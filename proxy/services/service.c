#include "proxy/services/service.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include <sodium.h>

#include "common/clock.h"
#include "proxy/config/lists.h"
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
    list_init(&service->in_interceptor);
    list_init(&service->members);
    throttle_init(&service->throttle, &set->host->loop);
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
    task_cancel(&service->throttle.task);
    list_remove(&service->in_interceptor);
    table_clear(&service->by_route);
    list_remove(&service->in_set);
    free(service);
}

bool service_ports_equal(struct service_ports a, struct service_ports b)
{
    for (size_t i = 0; a.count == b.count && i < a.count; i++) {
        if (a.items[i] != b.items[i])
            return false;
    }
    return a.count == b.count;
}

void service_configure(struct service *service, struct service_ports ports)
{
    const struct config_service *config = service->config;
    service->kind->configure(service, ports);
    service->ports = ports;
    for (size_t i = 0; i < ports.count; i++)
        ports.items[i]->user = service;
    list_append(&service->set->all, &service->in_set);
    list_remove(&service->in_interceptor);
    throttle_reset(&service->throttle);
    bool new_target =
        !config->listens && !endpoint_equal(&service->target.endpoint, &config->address);
    /* A datagram cannot try one address after another, and most UDP servers bind IPv4. */
    if (new_target && !config_service_is_transparent(config))
        resolver_set(&service->target, &config->address, is_udp(config));
    /* The reload may have mended what it was refused for. */
    if (new_target || (!config->listens && guard_addressing_of(config) != ADDRESSING_FIXED))
        service_set_health(service, HEALTH_UNKNOWN, "");
    if (is_udp(config) || config->listens)
        task_wake(&service->task);
}

const char *service_format_address(const struct service *service, char text[ENDPOINT_TEXT_SIZE])
{
    enum { SHOWN = 3 }; /* of each list */
    const struct config_service *config = service->config;
    if (!config_service_is_transparent(config))
        return endpoint_format_range(&config->address, config->further_ports, text);
    const struct prefix_list *all = config->listens ? &config->intercept : &config->allow;
    *text = '\0';
    FILE *out = fmemopen(text, ENDPOINT_TEXT_SIZE, "w");
    if (!out)
        return text;
    lists_print_prefixes(&(struct prefix_list){all->items, MIN(all->count, SHOWN)}, out);
    fputs(all->count > SHOWN ? ", ... ports " : " ports ", out);
    lists_print_ports(&(struct port_list){config->ports.items, MIN(config->ports.count, SHOWN)},
                      out);
    fputs(config->ports.count > SHOWN ? ", ..." : "", out);
    fclose(out);
    return text;
}

static bool is_beyond_peer(const struct config_service *config, const struct tunnel_status *status)
{
    return guard_addressing_of(config) != ADDRESSING_FIXED && status->state != TUNNEL_DOWN &&
           !(status->features & FEATURE_ADDRESSING);
}

bool service_lacks_peer_support(struct service *service)
{
    struct tunnel_status status;
    tunnel_get_status(service->set->tunnel, &status);
    if (!is_beyond_peer(service->config, &status))
        return false;
    log_limited(&service->error_log, clock_steady(), LOG_WARNING, "service %s: %s",
                service->config->name, stream_reset_text(STREAM_RESET_UNSUPPORTED));
    return true;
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

void service_note_target_error(struct service *service, const struct request *request,
                               const char *cause)
{
    struct endpoint target = service->config->address;
    target.port = (uint16_t)(target.port + request->addressing.index);
    char text[ENDPOINT_TEXT_SIZE];
    if (request->addressing.kind == ADDRESSING_TRANSPARENT)
        address_format(&request->destination, text);
    else
        endpoint_format(&target, text);
    service->counters.errors++;
    log_limited(&service->error_log, clock_steady(), LOG_WARNING, "service %s: cannot reach %s: %s",
                service->config->name, text, cause);

    /* Of several destinations, the peer is told which one failed, in its own terms. */
    char which[HEALTH_CAUSE_SIZE];
    if (request->addressing.kind == ADDRESSING_TRANSPARENT)
        snprintf(which, sizeof which, "%.*s: %s", ADDRESS_TEXT_SIZE, text, cause);
    else
        snprintf(which, sizeof which, "port %d of the range: %s", request->addressing.index + 1,
                 cause);
    service_set_health(service, HEALTH_FAILING,
                       request->addressing.kind == ADDRESSING_FIXED ? cause : which);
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
    snprintf(text, sizeof text, "%s%.*s", words[health->state], (int)(sizeof text - sizeof FAILING),
             health->cause);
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
    if (is_beyond_peer(config, &status)) {
        snprintf(health.cause, sizeof health.cause, "%s",
                 stream_reset_text(STREAM_RESET_UNSUPPORTED));
        return health;
    }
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

void service_note_loop(struct service *service, const struct request *request)
{
    service_note_target_error(service, request,
                              "a loop: the target leads back to a listen of this tunnel");
    service->needs_answer = true;
}

void service_note_socket(struct service *service, int descriptor, unsigned laps, nanos now)
{
    /* A kept port is the application's, and recurs without any loop. */
    if (service->config->keep_source.count > 0)
        return;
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

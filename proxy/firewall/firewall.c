#include "proxy/firewall/firewall.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/firewall/installation.h"
#include "proxy/firewall/kernel.h"
#include "proxy/firewall/marks.h"
#include "proxy/io/long_work.h"
#include "proxy/io/sockets.h"
#include "proxy/io/workers.h"

#define REVIEW_INTERVAL SECOND
/* A change to nftables is reviewed at once, but not more often than this. */
#define REVIEW_GAP (20 * MILLISECOND)

/* A service stays failing for this long after a drop, since its applications may retry seldom. */
#define DROPS_SHOWN_FOR (60 * SECOND)

enum { EVENTS_PER_TURN = 256 };

/* Of a service's packets, between the rule that diverts them and the proxy's socket. */
struct drops {
    char service[NAME_SIZE];
    int64_t last_reading;
    int64_t certain;
    nanos shown_until;
};

struct firewall {
    struct loop *loop;
    pthread_mutex_t lock; /* of `installation` and `readings`; the running loop never takes it */
    struct installation installation;
    int64_t *readings; /* by service, from the last review */

    /* The rest is the loop's. */
    uintptr_t services; /* where those of the config in force lie; 0 until there is one */
    size_t service_count;
    bool has_rules, applying, destroyed;
    struct drops *drops; /* by service */
    struct watch *changes;
    bool tables_changed;
    struct task task;
    nanos last_review;
    struct workers *workers;
    char error[INSTALLATION_ERROR_SIZE]; /* of the last review, or empty */
    struct log_limit log;

    struct review {
        struct job job;
        bool running, outdated; /* the loop's */
        bool tables_changed;
        char error[INSTALLATION_ERROR_SIZE];
    } review;
};

static bool needs_rules(const struct config_service *service)
{
    return service->intercept.count > 0 || service->keep_source.count > 0;
}

bool firewall_permits(const struct config *config)
{
    for (size_t i = 0; i < config->service_count; i++) {
        const struct config_service *service = &config->services[i];
        const char *obstacle = needs_rules(service) ? kernel_find_obstacle() : NULL;
        if (obstacle) {
            log_message(LOG_ERROR, "service %s: %s needs %s", service->name,
                        service->listens ? "intercept" : "keep_source", obstacle);
            return false;
        }
    }
    return true;
}

static void run_review(struct job *job)
{
    struct firewall *firewall = CONTAINER_OF(job, struct firewall, review.job);
    struct review *review = &firewall->review;
    pthread_mutex_lock(&firewall->lock);
    review->error[0] = '\0';
    if (!installation_mend(&firewall->installation, review->tables_changed, firewall->readings))
        memcpy(review->error, firewall->installation.error, sizeof review->error);
    pthread_mutex_unlock(&firewall->lock);
}

/* A packet may be between the two counters as they are read, so a drop must show twice. */
static void note_drops(struct firewall *firewall, size_t index, nanos now)
{
    struct drops *drops = &firewall->drops[index];
    int64_t certain = MIN(drops->last_reading, firewall->readings[index]);
    drops->last_reading = firewall->readings[index];
    if (certain <= drops->certain)
        return;
    drops->certain = certain;
    if (drops->shown_until <= now)
        log_message(LOG_WARNING,
                    "service %s: this host's firewall drops the intercepted packets; its input and "
                    "output chains need the rule 'meta mark %#x accept' (with iptables: -m mark "
                    "--mark %#x -j ACCEPT)",
                    drops->service, FWMARK_DIVERTED, FWMARK_DIVERTED);
    drops->shown_until = now + DROPS_SHOWN_FOR;
}

static void release(struct firewall *firewall)
{
    pthread_mutex_destroy(&firewall->lock);
    free(firewall->readings);
    free(firewall->drops);
    free(firewall);
}

static void note_error(struct firewall *firewall, const char *error)
{
    snprintf(firewall->error, sizeof firewall->error, "%s", error);
    if (*error)
        log_limited(&firewall->log, clock_steady(), LOG_WARNING,
                    "cannot keep the firewall rules: %s", error);
}

static void end_review(struct job *job)
{
    struct firewall *firewall = CONTAINER_OF(job, struct firewall, review.job);
    struct review *review = &firewall->review;
    review->running = false;
    if (firewall->destroyed) {
        release(firewall);
        return;
    }
    task_wake(&firewall->task);
    if (review->outdated)
        return;
    note_error(firewall, review->error);
    firewall->tables_changed |= *review->error && review->tables_changed;
    for (size_t i = 0; !*review->error && i < firewall->service_count; i++)
        note_drops(firewall, i, clock_steady());
}

static void start_review(struct task *task)
{
    struct firewall *firewall = CONTAINER_OF(task, struct firewall, task);
    struct review *review = &firewall->review;
    if (!firewall->has_rules || firewall->applying || review->running)
        return;
    nanos now = clock_steady();
    bool urgent = firewall->tables_changed && !*firewall->error;
    nanos due = firewall->last_review + (urgent ? REVIEW_GAP : REVIEW_INTERVAL);
    if (now < due) {
        task_wake_by(task, due);
        return;
    }
    firewall->last_review = now;
    *review = (struct review){.job = {.run = run_review, .done = end_review},
                              .tables_changed = firewall->tables_changed};
    int error = workers_add(firewall->workers, &review->job);
    review->running = !error;
    firewall->tables_changed &= !review->running;
    if (error) {
        note_error(firewall, strerror(error));
        task_wake(task);
    }
}

/* What changed does not matter, nor whether the socket overflowed. */
static void on_changes(void *context, int events)
{
    (void)events;
    struct firewall *firewall = context;
    char byte;
    for (int i = 0; i < EVENTS_PER_TURN && recv(firewall->changes->descriptor, &byte, 1, 0) >= 0;)
        i++;
    firewall->tables_changed = true;
    task_wake(&firewall->task);
}

struct firewall *firewall_create(struct loop *loop)
{
    struct firewall *firewall = calloc(1, sizeof *firewall);
    if (!firewall)
        return NULL;
    firewall->loop = loop;
    pthread_mutex_init(&firewall->lock, NULL);
    task_init(&firewall->task, loop, start_review);
    return firewall;
}

void firewall_destroy(struct firewall *firewall)
{
    if (!firewall)
        return;
    pthread_mutex_lock(&firewall->lock);
    const struct plan *plan = &firewall->installation.plan;
    if (plan->block && *plan->block)
        log_message(
            LOG_INFO,
            "on_stop: intercepted traffic stays blocked; to end that: nft delete table inet %s",
            plan->names.block);
    installation_end(&firewall->installation);
    pthread_mutex_unlock(&firewall->lock);
    watch_close(firewall->changes);
    task_cancel(&firewall->task);
    workers_close(firewall->workers);
    firewall->destroyed = true;
    if (!firewall->review.running)
        release(firewall);
}

/* False, with errno, on failure. */
static bool prepare_reviews(struct firewall *firewall)
{
    if (!firewall->workers)
        firewall->workers = workers_create(&firewall->loop->uv, 1);
    int descriptor = firewall->workers && !firewall->changes ? kernel_watch_nftables() : -1;
    if (descriptor >= 0)
        firewall->changes =
            watch_open(firewall->loop, descriptor, UV_READABLE, on_changes, firewall);
    return firewall->changes != NULL;
}

struct change {
    struct firewall *firewall;
    const struct config *config;
    const struct ruleset_ports *ports;
    bool done;
    char error[INSTALLATION_ERROR_SIZE];
};

static void make_change(void *context)
{
    struct change *change = context;
    struct firewall *firewall = change->firewall;
    struct plan plan;
    bool planned = plan_make(&plan, change->config, change->ports);
    int64_t *readings = planned ? calloc(plan.service_count + 1, sizeof *readings) : NULL;
    pthread_mutex_lock(&firewall->lock);
    change->done = readings && installation_replace(&firewall->installation, &plan);
    snprintf(change->error, sizeof change->error, "%s",
             readings ? firewall->installation.error : strerror(ENOMEM));
    free(change->done ? firewall->readings : readings);
    if (change->done)
        firewall->readings = readings;
    pthread_mutex_unlock(&firewall->lock);
    plan_clear(&plan);
}

/* Without a route, an application's connect fails before any rule sees a packet. */
static bool lacks_route(const struct prefix *prefix)
{
    struct address address =
        address_from_bytes(prefix->bytes, prefix->family == AF_INET ? 4 : 16, 1);
    int probe = socket_open(prefix->family, SOCK_DGRAM);
    if (probe < 0)
        return false;
    bool lacks =
        connect(probe, &address.any, address_length(&address)) != 0 && errno == ENETUNREACH;
    close(probe);
    return lacks;
}

static void announce(const struct config_service *service)
{
    log_message(LOG_INFO,
                "service %s: intercepting; while the proxy is not running, its traffic %s",
                service->name,
                service->on_stop == ON_STOP_BLOCK
                    ? "is refused (on_stop = block)"
                    : "takes its ordinary route, unencrypted (on_stop = bypass)");
    for (size_t i = 0; i < service->intercept.count; i++) {
        char text[PREFIX_TEXT_SIZE];
        if (lacks_route(&service->intercept.items[i])) {
            log_message(LOG_WARNING,
                        "service %s: this host has no route to %s, so its applications cannot send "
                        "there; any route will do, since the traffic does not take it",
                        service->name, prefix_format(&service->intercept.items[i], text));
            return;
        }
    }
}

static bool change_rules(struct firewall *firewall, struct change *change, bool has_rules)
{
    firewall->applying = firewall->review.outdated = true;
    if (has_rules && !prepare_reviews(firewall))
        snprintf(change->error, sizeof change->error, "nftables: %s", strerror(errno));
    else
        long_work_call(make_change, change);
    firewall->applying = false;
    firewall->tables_changed = true;
    task_wake(&firewall->task);
    return change->done;
}

bool firewall_apply(struct firewall *firewall, const struct config *config,
                    const struct ruleset_ports *ports)
{
    bool has_rules = false;
    bool is_transparent = false;
    for (size_t i = 0; i < config->service_count; i++) {
        has_rules |= needs_rules(&config->services[i]);
        is_transparent |= config_service_is_transparent(&config->services[i]);
    }
    /* With `allow` alone, that keeps another proxy here from capturing what this one dials. */
    if (is_transparent && !kernel_find_obstacle())
        sockets_set_mark(FWMARK_OWN);
    struct change change = {firewall, config, ports, .error = "out of memory"};
    if (!has_rules && !firewall->has_rules) {
        /* An earlier process may have left rules. A host without nftables has none. */
        if (!firewall->services && !kernel_find_obstacle())
            make_change(&change);
        firewall->services = (uintptr_t)config->services;
        return true;
    }
    struct drops *drops = calloc(config->service_count + 1, sizeof *drops);
    if (!drops || !change_rules(firewall, &change, has_rules)) {
        log_message(LOG_ERROR, "cannot set the firewall rules: %s", change.error);
        free(drops);
        return false;
    }
    free(firewall->drops);
    firewall->drops = drops;
    firewall->services = (uintptr_t)config->services;
    firewall->service_count = config->service_count;
    firewall->has_rules = has_rules;
    firewall->error[0] = '\0';
    for (size_t i = 0; i < config->service_count; i++) {
        memcpy(drops[i].service, config->services[i].name, NAME_SIZE);
        if (config->services[i].intercept.count > 0)
            announce(&config->services[i]);
        long_work_yield();
    }
    return true;
}

const char *firewall_find_trouble(const struct firewall *firewall,
                                  const struct config_service *service)
{
    if (!firewall->has_rules || !needs_rules(service))
        return NULL;
    if (*firewall->error)
        return firewall->error;
    /* During a reload, the service may still be of the config before. */
    size_t index = ((uintptr_t)service - firewall->services) / sizeof *service;
    if (index >= firewall->service_count || firewall->drops[index].shown_until <= clock_steady())
        return NULL;
    return "this host's firewall drops the intercepted packets; it must accept mark 0x6d000001";
}

#include "proxy/daemon/history_desk.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/calendar.h"
#include "common/clock.h"
#include "proxy/daemon/setup.h"
#include "proxy/history/feed.h"
#include "proxy/io/long_work.h"

/* At the start, so that `status` has the last faults at once if the disk is well. */
#define RECALL_TIMEOUT (250 * MILLISECOND)
#define CLOSING_TIMEOUT (3 * SECOND)
#define REMINDER_INTERVAL HOUR

static void add_entry(void *context, struct history_entry *entry)
{
    struct history_desk *desk = context;
    if (desk->writer)
        history_writer_add(desk->writer, entry);
    else
        free(entry);
}

void history_desk_add_fault(struct history_desk *desk, const struct fault *fault,
                            const struct link_names *names)
{
    if (desk->writer)
        add_entry(desk, entry_of_fault(fault, names));
}

static void stop_feed(struct driver *driver)
{
    history_feed_destroy(driver->feed, clock_now());
    driver->feed = NULL;
}

static void start_feed(struct history_desk *desk, struct driver *driver)
{
    if (!driver->feed)
        driver->feed = history_feed_create(driver->tunnel, clock_now(), add_entry, desk);
}

void history_desk_tick(struct history_desk *desk, struct driver *driver)
{
    /* One that has handed over to a standby no longer speaks for the tunnel. */
    if (!desk->writer || driver->successor) {
        if (driver->feed)
            stop_feed(driver);
        return;
    }
    start_feed(desk, driver);
    struct hops hops[2];
    manager_get_hops(driver->manager, hops);
    if (driver->feed)
        history_feed_tick(driver->feed, clock_now(), hops);
}

static void note_health(struct history_desk *desk, const struct history_health *health, nanos now)
{
    bool changed = strcmp(health->problem, desk->health.problem) != 0;
    bool first_drop = health->dropped && !desk->health.dropped;
    desk->health = *health;
    if (!health->problem[0]) {
        if (changed)
            log_message(LOG_INFO, "history: %s is being written again", desk->path);
        return;
    }
    if (!changed && !first_drop && now < desk->next_reminder)
        return;
    desk->next_reminder = now + REMINDER_INTERVAL;
    log_message(LOG_WARNING, "history: cannot write %s: %s; the traffic goes on%s", desk->path,
                health->problem, health->dropped ? ", but new history is being lost" : "");
}

static void recall(struct history_desk *desk, const struct setup *setup, nanos timeout)
{
    struct recollection recollection;
    if (!history_writer_recall(desk->writer, timeout, &recollection))
        return;
    for (size_t i = 0; i < recollection.fault_count && desk->restore; i++)
        desk->restore(desk->context, recollection.faults[i]);
    desk->restore = NULL; /* another file's would be mixed with this run's */
    nanos now = clock_steady();
    for (size_t i = 0; i < recollection.tunnel_count; i++) {
        for (size_t at = 0; at < setup->driver_count && recollection.tunnels[i].unavailable; at++) {
            if (setup->drivers[at]->feed)
                history_feed_recall(setup->drivers[at]->feed, &recollection.tunnels[i], now);
        }
    }
    recollection_clear(&recollection);
}

void history_desk_keep_house(struct history_desk *desk, const struct setup *setup, nanos now)
{
    if (!desk->writer)
        return;
    recall(desk, setup, 0);
    struct history_health health = history_writer_health(desk->writer);
    note_health(desk, &health, now);
}

struct closing {
    struct history_writer *writer;
    bool ended;
    struct history_health health;
};

static void close_writer(void *context)
{
    struct closing *closing = context;
    closing->ended = history_writer_destroy(closing->writer, CLOSING_TIMEOUT, &closing->health);
}

bool history_desk_stop(struct history_desk *desk)
{
    struct closing closing = {.writer = desk->writer, .ended = true};
    desk->writer = NULL;
    if (closing.writer)
        long_work_call(close_writer, &closing);
    if (closing.health.problem[0])
        log_message(LOG_WARNING, "history: %s lacks its last part: %s", desk->path,
                    closing.health.problem);
    free(desk->path);
    desk->path = NULL;
    desk->health = (struct history_health){0};
    return closing.ended;
}

static void refuse(struct history_desk *desk, const char *problem)
{
    struct history_health health = {0};
    snprintf(health.problem, sizeof health.problem, "%s", problem);
    note_health(desk, &health, clock_steady());
}

static void start_writer(struct history_desk *desk, const struct setup *setup,
                         const struct history_settings *settings, bool at_start)
{
#ifndef MARKTUN_HAVE_SQLITE
    refuse(desk, HISTORY_NOT_BUILT);
    return;
#endif
    desk->writer = history_writer_create(settings);
    if (!desk->writer) {
        refuse(desk, errno == EAGAIN ? "no thread can be started (raise the limit on tasks)"
                                     : strerror(errno));
        return;
    }
    recall(desk, setup, at_start ? RECALL_TIMEOUT : 0);
    history_desk_keep_house(desk, setup, clock_steady());
}

void history_desk_configure(struct history_desk *desk, const struct setup *setup)
{
    const struct config_global *global = &setup->config->global;
    bool at_start = !desk->started;
    desk->started = at_start ? clock_now().wall : desk->started;
    if (desk->path && (!global->history || strcmp(global->history, desk->path) != 0)) {
        for (size_t i = 0; i < setup->driver_count; i++)
            stop_feed(setup->drivers[i]);
        history_desk_stop(desk);
    }
    if (global->history && !desk->path)
        desk->path = strdup(global->history);
    if (!desk->path)
        return;
    struct history_tunnel *tunnels = calloc(setup->driver_count + 1, sizeof *tunnels);
    struct history_settings settings = {desk->path, global->history_keep, desk->started, tunnels,
                                        0};
    for (size_t i = 0; i < setup->driver_count && tunnels; i++) {
        start_feed(desk, setup->drivers[i]);
        if (setup->drivers[i]->feed)
            tunnels[settings.tunnel_count++] = *history_feed_tunnel(setup->drivers[i]->feed);
        long_work_yield();
    }
    if (!tunnels)
        refuse(desk, strerror(ENOMEM));
    else if (desk->writer)
        history_writer_configure(desk->writer, &settings);
    else
        start_writer(desk, setup, &settings, at_start);
    free(tunnels);
}

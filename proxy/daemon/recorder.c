#include "proxy/daemon/recorder.h"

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
    struct recorder *recorder = context;
    if (recorder->writer)
        history_writer_add(recorder->writer, entry);
    else
        free(entry);
}

void recorder_add_fault(struct recorder *recorder, const struct fault *fault,
                        const struct link_names *names)
{
    if (recorder->writer)
        add_entry(recorder, entry_of_fault(fault, names));
}

static void stop_feed(struct driver *driver)
{
    history_feed_destroy(driver->feed, clock_now());
    driver->feed = NULL;
}

static void start_feed(struct recorder *recorder, struct driver *driver)
{
    if (!driver->feed)
        driver->feed = history_feed_create(driver->tunnel, clock_now(), add_entry, recorder);
}

void recorder_tick(struct recorder *recorder, struct driver *driver)
{
    /* One that has handed over to a standby no longer speaks for the tunnel. */
    if (!recorder->writer || driver->successor) {
        if (driver->feed)
            stop_feed(driver);
        return;
    }
    start_feed(recorder, driver);
    struct hops hops[2];
    manager_get_hops(driver->manager, hops);
    if (driver->feed)
        history_feed_tick(driver->feed, clock_now(), hops);
}

static void note_health(struct recorder *recorder, const struct history_health *health, nanos now)
{
    bool changed = strcmp(health->problem, recorder->health.problem) != 0;
    bool first_drop = health->dropped && !recorder->health.dropped;
    recorder->health = *health;
    if (!health->problem[0]) {
        if (changed)
            log_message(LOG_INFO, "history: %s is being written again", recorder->path);
        return;
    }
    if (!changed && !first_drop && now < recorder->next_reminder)
        return;
    recorder->next_reminder = now + REMINDER_INTERVAL;
    log_message(LOG_WARNING, "history: cannot write %s: %s; the traffic goes on%s", recorder->path,
                health->problem, health->dropped ? ", but new history is being lost" : "");
}

static void recall(struct recorder *recorder, const struct setup *setup, nanos timeout)
{
    struct recollection recollection;
    if (!history_writer_recall(recorder->writer, timeout, &recollection))
        return;
    for (size_t i = 0; i < recollection.fault_count && recorder->restore; i++)
        recorder->restore(recorder->context, recollection.faults[i]);
    recorder->restore = NULL; /* another file's would be mixed with this run's */
    nanos now = clock_steady();
    for (size_t i = 0; i < recollection.tunnel_count; i++) {
        for (size_t at = 0; at < setup->driver_count && recollection.tunnels[i].unavailable; at++) {
            if (setup->drivers[at]->feed)
                history_feed_recall(setup->drivers[at]->feed, &recollection.tunnels[i], now);
        }
    }
    recollection_clear(&recollection);
}

void recorder_keep_house(struct recorder *recorder, const struct setup *setup, nanos now)
{
    if (!recorder->writer)
        return;
    recall(recorder, setup, 0);
    struct history_health health = history_writer_health(recorder->writer);
    note_health(recorder, &health, now);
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

bool recorder_stop(struct recorder *recorder)
{
    struct closing closing = {.writer = recorder->writer, .ended = true};
    recorder->writer = NULL;
    if (closing.writer)
        long_work_call(close_writer, &closing);
    if (closing.health.problem[0])
        log_message(LOG_WARNING, "history: %s lacks its last part: %s", recorder->path,
                    closing.health.problem);
    free(recorder->path);
    recorder->path = NULL;
    recorder->health = (struct history_health){0};
    return closing.ended;
}

static void refuse(struct recorder *recorder, const char *problem)
{
    struct history_health health = {0};
    snprintf(health.problem, sizeof health.problem, "%s", problem);
    note_health(recorder, &health, clock_steady());
}

static void start_writer(struct recorder *recorder, const struct setup *setup,
                         const struct history_settings *settings, bool at_start)
{
#ifndef MARKTUN_HAVE_SQLITE
    refuse(recorder, HISTORY_NOT_BUILT);
    return;
#endif
    recorder->writer = history_writer_create(settings);
    if (!recorder->writer) {
        refuse(recorder, errno == EAGAIN ? "no thread can be started (raise the limit on tasks)"
                                         : strerror(errno));
        return;
    }
    recall(recorder, setup, at_start ? RECALL_TIMEOUT : 0);
    recorder_keep_house(recorder, setup, clock_steady());
}

void recorder_configure(struct recorder *recorder, const struct setup *setup)
{
    const struct config_global *global = &setup->config->global;
    bool at_start = !recorder->started;
    recorder->started = at_start ? clock_now().wall : recorder->started;
    if (recorder->path && (!global->history || strcmp(global->history, recorder->path) != 0)) {
        for (size_t i = 0; i < setup->driver_count; i++)
            stop_feed(setup->drivers[i]);
        recorder_stop(recorder);
    }
    if (global->history && !recorder->path)
        recorder->path = strdup(global->history);
    if (!recorder->path)
        return;
    struct history_tunnel *tunnels = calloc(setup->driver_count + 1, sizeof *tunnels);
    struct history_settings settings = {recorder->path, global->history_keep, recorder->started,
                                        tunnels, 0};
    for (size_t i = 0; i < setup->driver_count && tunnels; i++) {
        start_feed(recorder, setup->drivers[i]);
        if (setup->drivers[i]->feed)
            tunnels[settings.tunnel_count++] = *history_feed_tunnel(setup->drivers[i]->feed);
        long_work_yield();
    }
    if (!tunnels)
        refuse(recorder, strerror(ENOMEM));
    else if (recorder->writer)
        history_writer_configure(recorder->writer, &settings);
    else
        start_writer(recorder, setup, &settings, at_start);
    free(tunnels);
}

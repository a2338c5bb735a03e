#include "proxy/daemon/proxy.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "common/clock.h"
#include "proxy/daemon/proxy_state.h"
#include "proxy/io/log_queue.h"
#include "proxy/io/long_work.h"
#include "proxy/io/sockets.h"
#include "proxy/io/unix_socket.h"
#include "proxy/transport/path_commands.h"

#define HOUSEKEEPING_SLICE (250 * MICROSECOND)
#define TRIM_INTERVAL (2 * SECOND)
#define DRAIN_CHECK_INTERVAL (20 * MILLISECOND)
#define EXIT_TIME (10 * SECOND) /* that systemd is to allow beyond a drain */
#define WIND_DOWN_MAX (500 * MILLISECOND)

enum { WIND_DOWN_STEP_MILLISECONDS = 10 };

static const int handled_signals[PROXY_SIGNAL_COUNT] = {SIGHUP, SIGTERM, SIGINT};

/* In the protocol of sd_notify(3). */
static void tell_systemd(const char *state)
{
    const char *path = getenv("NOTIFY_SOCKET");
    if (path && *path && !unix_socket_tell(path, state))
        log_message(LOG_WARNING, "cannot notify systemd at %s: %s", path, strerror(errno));
}

static void check_drain(struct task *task)
{
    struct proxy *proxy = CONTAINER_OF(task, struct proxy, drain);
    nanos now = clock_steady();
    bool drained = !proxy->drain_due;
    for (size_t i = 0; drained && i < proxy->setup.driver_count; i++)
        drained = driver_is_drained(proxy->setup.drivers[i], now);
    if (!drained && now < proxy->drain_ends) {
        task_wake_by(task, MIN(now + DRAIN_CHECK_INTERVAL, proxy->drain_ends));
        return;
    }
    if (drained)
        log_message(LOG_INFO, "stopping: drained");
    else
        log_message(LOG_WARNING, "stopping: drain_timeout has passed, so what is open is reset");
    loop_quit(task->loop);
}

static void start_drain(struct proxy *proxy, nanos timeout)
{
    char state[sizeof "STOPPING=1\nEXTEND_TIMEOUT_USEC=" + sizeof "18446744073709551615"];
    snprintf(state, sizeof state, "STOPPING=1\nEXTEND_TIMEOUT_USEC=%" PRId64,
             (timeout + EXIT_TIME) / MICROSECOND);
    tell_systemd(state);
    proxy->drain_ends = clock_steady() + timeout;
    proxy->drain_due = true;
    log_message(LOG_INFO, "draining on SIGTERM, for up to %g s; a second signal stops at once",
                nanos_to_seconds(timeout));
    task_wake(&proxy->drain);
}

static void on_signal(uv_signal_t *handle, int number)
{
    struct proxy *proxy = handle->data;
    if (!proxy->setup.config)
        return;
    nanos drain_timeout = proxy->setup.config->global.drain_timeout;
    if (number == SIGHUP) {
        proxy->reload_due = true;
    } else if (number == SIGTERM && drain_timeout && !proxy->drain_ends) {
        start_drain(proxy, drain_timeout);
    } else {
        log_message(LOG_INFO, "stopping on %s", number == SIGTERM ? "SIGTERM" : "SIGINT");
        tell_systemd("STOPPING=1");
        loop_quit(&proxy->commons.host.loop);
    }
}

static void report_dropped_records(struct proxy *proxy, nanos now)
{
    struct line_writer_losses losses = line_writer_losses(proxy->commons.outputs.records);
    if (losses.lines == proxy->records_dropped)
        return;
    proxy->records_dropped = losses.lines;
    log_limited(&proxy->records_log, now, LOG_WARNING, "%" PRIu64 " records dropped so far: %s",
                losses.lines,
                losses.error == EAGAIN ? "their reader is too slow" : strerror(losses.error));
}

static void trim_memory(struct pool *pool)
{
    size_t before = pool->spare_count;
    pool_trim(pool);
#ifdef __GLIBC__
    /* glibc otherwise keeps all that lies below the last block in use. */
    if ((before - pool->spare_count) * POOL_CHUNK_SIZE >= MIB)
        malloc_trim(0);
#else
    (void)before;
#endif
}

/* For a moment in each turn, since hundreds would hold up the traffic. False while some are left.
 */
static bool keep_drivers(struct proxy *proxy, struct instant now)
{
    while (proxy->next_kept < proxy->setup.driver_count) {
        struct driver *driver = proxy->setup.drivers[proxy->next_kept++];
        driver_keep_house(driver, now.wall);
        proxy->paths_counted += tunnel_get_terms(driver->tunnel).paths;
        if (clock_steady() - now.steady > HOUSEKEEPING_SLICE)
            return false;
    }
    proxy->path_count = proxy->paths_counted;
    proxy->next_kept = proxy->paths_counted = 0;
    return true;
}

static void review_overload(struct proxy *proxy, nanos now)
{
    struct overload *overload = &proxy->commons.overload;
    bool slowed = overload->halvings > 0;
    overload_review(overload, &proxy->commons.host.loop.load, proxy->path_count, now);
    if (overload->halvings && !slowed)
        log_limited(&proxy->overload_log, now, LOG_WARNING,
                    "short of processor time: sending fewer probes, and asking the peers to "
                    "do the same");
}

static void keep_house(struct task *task)
{
    struct proxy *proxy = CONTAINER_OF(task, struct proxy, housekeeping);
    struct host *host = &proxy->commons.host;
    struct meter_outputs *outputs = &proxy->commons.outputs;
    struct instant now = clock_now();
    if (proxy->next_kept == 0)
        review_overload(proxy, now.steady);
    if (!keep_drivers(proxy, now)) {
        task_wake(task);
        return;
    }
    faults_review(proxy->commons.desk.faults, now);
    if (proxy->commons.mesh)
        mesh_keep_house(proxy->commons.mesh, now.steady);
    if (outputs->records)
        report_dropped_records(proxy, now.steady);
    history_desk_keep_house(&proxy->commons.history, &proxy->setup, now.steady);
    host->descriptor_ceiling = socket_descriptor_ceiling();
    if (now.steady >= proxy->next_trim) {
        trim_memory(&proxy->commons.pool);
        proxy->next_trim = now.steady + TRIM_INTERVAL;
    }
    /* Just after each whole second, when the observer's intervals end. */
    task_wake_by(task, now.steady + METER_INTERVAL - now.wall % METER_INTERVAL + MILLISECOND);
}

static void start_signals(struct proxy *proxy)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    for (size_t i = 0; i < PROXY_SIGNAL_COUNT; i++) {
        uv_signal_init(&proxy->commons.host.loop.uv, &proxy->signals[i]);
        proxy->signals[i].data = proxy;
        uv_signal_start(&proxy->signals[i], on_signal, handled_signals[i]);
    }
    /* `run` has kept an early SIGHUP waiting. */
    sigset_t handled;
    sigemptyset(&handled);
    for (size_t i = 0; i < PROXY_SIGNAL_COUNT; i++)
        sigaddset(&handled, handled_signals[i]);
    pthread_sigmask(SIG_UNBLOCK, &handled, NULL);
}

/* Closing a handle restores the default action, and a second signal must not cut the exit short. */
static void stop_signals(struct proxy *proxy)
{
    for (size_t i = 0; i < PROXY_SIGNAL_COUNT; i++) {
        uv_close((uv_handle_t *)&proxy->signals[i], NULL);
        signal(handled_signals[i], SIG_IGN);
    }
}

/* False if a name lookup is still running. */
static bool wind_down(uv_loop_t *loop)
{
    nanos deadline = clock_steady() + WIND_DOWN_MAX;
    while (uv_run(loop, UV_RUN_NOWAIT) && clock_steady() < deadline)
        poll(NULL, 0, WIND_DOWN_STEP_MILLISECONDS);
    return uv_loop_close(loop) == 0;
}

static bool stop(struct proxy *proxy)
{
    struct host *host = &proxy->commons.host;
    struct meter_outputs *outputs = &proxy->commons.outputs;
    struct setup nothing = {0};
    faults_finish(proxy->commons.desk.faults, clock_now());
    setup_switch(&proxy->setup, &nothing, &proxy->commons);
    firewall_destroy(proxy->commons.firewall);
    interceptor_clear(&proxy->commons.interceptor);
    locality_close(&host->locality);
    if (outputs->watcher.stop)
        outputs->watcher.stop(outputs->watcher.context);
    mesh_destroy(proxy->commons.mesh);
    task_cancel(&proxy->housekeeping);
    task_cancel(&proxy->drain);
    stop_signals(proxy);
    records_file_clear(&proxy->records);
    loop_stop(&host->loop);
    bool closed = wind_down(&host->loop.uv);
    closed &= history_desk_stop(&proxy->commons.history);
    line_writer_destroy(outputs->records);
    udp_buffers_clear(&host->buffers);
    pool_clear(&proxy->commons.pool);
    fault_desk_clear(&proxy->commons.desk);
    return closed;
}

static void obey_signals(void *context)
{
    struct proxy *proxy = context;
    if (proxy->drain_due) {
        for (size_t i = 0; i < proxy->setup.driver_count; i++) {
            driver_drain(proxy->setup.drivers[i]);
            long_work_yield();
        }
        proxy->drain_due = false;
    } else {
        proxy->reload_due = false;
        proxy_reload(proxy);
    }
}

/* A thread still uses what the reload holds, so nothing can be freed. The peers are told. */
static void exit_while_stuck(void *context)
{
    struct proxy *proxy = context;
    log_message(LOG_WARNING, "stopping without waiting for a file or a name server");
    for (size_t i = 0; i < proxy->setup.driver_count; i++)
        driver_say_goodbye(proxy->setup.drivers[i]);
    line_writer_destroy(proxy->commons.outputs.records);
    log_queue_stop();
    _exit(EXIT_SUCCESS);
}

static void serve(struct proxy *proxy)
{
    struct loop *loop = &proxy->commons.host.loop;
    while (!loop->quitting) {
        if (proxy->reload_due || proxy->drain_due)
            long_work_run(loop, &(struct long_work){obey_signals, exit_while_stuck, proxy});
        else
            loop_turn(loop, true);
    }
}

static void store_fault(void *desk, const struct fault *fault, const struct link_names *names)
{
    history_desk_add_fault(desk, fault, names);
}

static void restore_fault(void *faults, const struct fault *fault)
{
    faults_restore(faults, fault);
}

static void join_faults_to_history(struct commons *commons)
{
    commons->desk.store = store_fault;
    commons->desk.context = &commons->history;
    commons->history.restore = restore_fault;
    commons->history.context = commons->desk.faults;
}

bool proxy_run(struct config *config, const struct proxy_watcher *watcher)
{
    struct proxy proxy = {.started = clock_steady()};
    socket_raise_descriptor_limit();
    if (!fault_desk_init(&proxy.commons.desk, &proxy.commons.outputs) ||
        !loop_init(&proxy.commons.host.loop)) {
        log_message(LOG_ERROR, "cannot start the event loop: %s", strerror(errno));
        fault_desk_clear(&proxy.commons.desk);
        config_free(config);
        return false;
    }
    if (watcher)
        proxy.commons.outputs.watcher = *watcher;
    join_faults_to_history(&proxy.commons);
    ports_init(&proxy.commons.ports, &proxy.commons.closed_listeners);
    interceptor_init(&proxy.commons.interceptor, &proxy.commons.host);
    proxy.commons.firewall = firewall_create(&proxy.commons.host.loop);
    proxy.commons.mesh =
        mesh_create(&proxy.commons.host.loop, proxy.commons.desk.faults, &proxy.commons.desk.names);
    proxy.records.loop = &proxy.commons.host.loop.uv;
    proxy.records.outputs = &proxy.commons.outputs;
    proxy.facts = proxy_facts_source(&proxy);
    task_init(&proxy.housekeeping, &proxy.commons.host.loop, keep_house);
    keep_house(&proxy.housekeeping);
    task_init(&proxy.drain, &proxy.commons.host.loop, check_drain);
    start_signals(&proxy);
    log_queue_start();

    bool has_memory = proxy.commons.firewall && proxy.commons.mesh;
    if (!has_memory) {
        log_message(LOG_ERROR, "out of memory");
        config_free(config);
    }
    bool started = has_memory && proxy_apply(&proxy, config);
    if (started) {
        proxy_announce(&proxy, "ready");
        tell_systemd("READY=1");
        serve(&proxy);
    }
    bool closed = stop(&proxy);
    log_queue_stop();
    /* A lookup or a write still runs, and exit would take the C library's state from under it. */
    if (!closed)
        _exit(started ? EXIT_SUCCESS : EXIT_FAILURE);
    return started;
}

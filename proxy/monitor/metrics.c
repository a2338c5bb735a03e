/* For each request, the server's thread wakes the loop, which hands it a snapshot. */
#include "proxy/monitor/metrics.h"

#include <pthread.h>
#include <stdlib.h>

#include <uv.h>

#include "common/log.h"
#include "observer-lite/output/metrics_server.h"
#include "proxy/io/long_work.h"

struct metrics {
    const struct facts_source *source;
    struct endpoint endpoint;
    struct metrics_server *server;
    char error[METRICS_ERROR_SIZE]; /* why that could not start */
    uv_async_t wake;
    struct snapshot *partial; /* being taken */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t answered;
    bool asked, wants_snapshot, closing;
    struct snapshot *snapshot;
};

static void answer(uv_async_t *wake)
{
    struct metrics *metrics = wake->data;
    pthread_mutex_lock(&metrics->lock);
    if (metrics->asked && (!metrics->wants_snapshot ||
                           snapshot_take_slice(&metrics->partial, metrics->source, false))) {
        metrics->snapshot = metrics->partial;
        metrics->partial = NULL;
        metrics->asked = false;
        pthread_cond_signal(&metrics->answered);
    } else if (metrics->asked) {
        uv_async_send(wake);
    }
    pthread_mutex_unlock(&metrics->lock);
}

/* Waits for the loop's turn, and for a snapshot unless that is NULL. False if it is closing. */
static bool ask_loop(struct metrics *metrics, struct snapshot **snapshot)
{
    pthread_mutex_lock(&metrics->lock);
    metrics->wants_snapshot = snapshot != NULL;
    metrics->asked = true;
    uv_async_send(&metrics->wake);
    while (metrics->asked && !metrics->closing)
        pthread_cond_wait(&metrics->answered, &metrics->lock);
    bool answered = !metrics->asked;
    if (snapshot)
        *snapshot = metrics->snapshot;
    metrics->snapshot = NULL;
    pthread_mutex_unlock(&metrics->lock);
    return answered;
}

static bool check_health(void *context, enum metrics_check check)
{
    if (check == METRICS_ALIVE)
        return ask_loop(context, NULL);
    struct snapshot *snapshot;
    ask_loop(context, &snapshot);
    bool ready = false;
    for (size_t i = 0; snapshot && i < snapshot->tunnel_count; i++)
        ready |= snapshot->tunnels[i].facts.status.state == TUNNEL_UP;
    snapshot_free(snapshot);
    return ready;
}

static bool write_page(void *context, FILE *out)
{
    struct snapshot *snapshot;
    ask_loop(context, &snapshot);
    bool written = snapshot && metrics_write_page(out, snapshot);
    snapshot_free(snapshot);
    return written;
}

static void release(uv_handle_t *wake)
{
    struct metrics *metrics = wake->data;
    snapshot_free(metrics->partial);
    pthread_cond_destroy(&metrics->answered);
    pthread_mutex_destroy(&metrics->lock);
    free(metrics);
}

/* It may look up a name. */
static void start_server(void *context)
{
    struct metrics *metrics = context;
    metrics->server =
        metrics_server_start(&metrics->endpoint, write_page, check_health, metrics, metrics->error);
}

/* It waits for a page that is being written. */
static void stop_server(void *server)
{
    metrics_server_stop(server);
}

struct metrics *metrics_open(const struct facts_source *source, const struct endpoint *endpoint)
{
    struct metrics *metrics = calloc(1, sizeof *metrics);
    int status = metrics ? uv_async_init(source->loop, &metrics->wake, answer) : UV_ENOMEM;
    if (!metrics || status < 0) {
        log_message(LOG_ERROR, "cannot serve metrics: %s", uv_strerror(status));
        free(metrics);
        return NULL;
    }
    metrics->wake.data = metrics;
    metrics->source = source;
    metrics->endpoint = *endpoint;
    pthread_mutex_init(&metrics->lock, NULL);
    pthread_cond_init(&metrics->answered, NULL);

    long_work_call(start_server, metrics);
    if (!metrics->server) {
        log_message(LOG_ERROR, "%s", metrics->error);
        metrics_close(metrics);
        return NULL;
    }
    char text[ENDPOINT_TEXT_SIZE];
    log_message(LOG_INFO, "metrics are at http://%s/metrics", endpoint_format(endpoint, text));
    return metrics;
}

void metrics_close(struct metrics *metrics)
{
    if (!metrics)
        return;
    pthread_mutex_lock(&metrics->lock);
    metrics->closing = true;
    pthread_cond_signal(&metrics->answered);
    pthread_mutex_unlock(&metrics->lock);
    long_work_call(stop_server, metrics->server);
    uv_close((uv_handle_t *)&metrics->wake, release);
}

const struct endpoint *metrics_endpoint(const struct metrics *metrics)
{
    return &metrics->endpoint;
}

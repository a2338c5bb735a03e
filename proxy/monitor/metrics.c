/* For each request, the server's thread wakes the loop, which hands it a snapshot. */
#include "proxy/monitor/metrics.h"

#include <stdlib.h>

#include "common/log.h"
#include "observer-lite/output/metrics_server.h"
#include "proxy/io/long_work.h"
#include "proxy/io/loop_request.h"

struct metrics {
    const struct facts_source *source;
    struct endpoint endpoint;
    struct metrics_server *server;
    char error[METRICS_ERROR_SIZE]; /* why that could not start */
    struct loop_request request;
    bool refused; /* it is closing, and the rest stays the loop's */
    bool wants_snapshot;
    struct snapshot *snapshot;
};

static bool serve(struct loop_request *request)
{
    struct metrics *metrics = CONTAINER_OF(request, struct metrics, request);
    if (!metrics->wants_snapshot || snapshot_take_slice(&metrics->snapshot, metrics->source, false))
        return true;
    loop_request_resume(request);
    return false;
}

/* Waits for the loop's turn, and for a snapshot unless that is NULL. False if it is closing. */
static bool ask_loop(struct metrics *metrics, struct snapshot **snapshot)
{
    if (!metrics->refused) {
        metrics->wants_snapshot = snapshot != NULL;
        loop_request_send(&metrics->request);
        metrics->refused = !loop_request_wait(&metrics->request, NEVER);
    }
    if (snapshot)
        *snapshot = metrics->refused ? NULL : metrics->snapshot;
    if (!metrics->refused)
        metrics->snapshot = NULL;
    return !metrics->refused;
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

static void release(struct loop_request *request)
{
    struct metrics *metrics = CONTAINER_OF(request, struct metrics, request);
    snapshot_free(metrics->snapshot);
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
    int status = metrics ? loop_request_init(&metrics->request, source->loop) : UV_ENOMEM;
    if (!metrics || status < 0) {
        log_message(LOG_ERROR, "cannot serve metrics: %s", uv_strerror(status));
        free(metrics);
        return NULL;
    }
    metrics->request.serve = serve;
    metrics->request.release = release;
    metrics->source = source;
    metrics->endpoint = *endpoint;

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
    loop_request_refuse(&metrics->request);
    long_work_call(stop_server, metrics->server);
    loop_request_close(&metrics->request);
}

const struct endpoint *metrics_endpoint(const struct metrics *metrics)
{
    return &metrics->endpoint;
}

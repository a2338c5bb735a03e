#include "observer-lite/output/metrics_server.h"

#include <stdlib.h>
#include <string.h>

struct metrics_server {
    struct http_server *http;
    metrics_page *page;
    metrics_health *health;
    void *context;
};

static void answer_health(const struct metrics_server *server, enum metrics_check check,
                          struct http_reply *reply)
{
    if (!server->health || server->health(server->context, check)) {
        fputs("ok\n", reply->body);
        return;
    }
    reply->status = HTTP_UNAVAILABLE;
    fputs(check == METRICS_READY ? "No tunnel is up.\n" : "Stopping.\n", reply->body);
}

static bool answer(void *context, const struct http_request *request, struct http_reply *reply)
{
    const struct metrics_server *server = context;
    reply->type = "text/plain; version=0.0.4; charset=utf-8";
    if (strcmp(request->path, "/metrics") == 0)
        return server->page(server->context, reply->body);
    if (strcmp(request->path, "/healthz") == 0) {
        answer_health(server, METRICS_ALIVE, reply);
    } else if (strcmp(request->path, "/readyz") == 0) {
        answer_health(server, METRICS_READY, reply);
    } else {
        reply->status = HTTP_NOT_FOUND;
        fputs("The metrics are at /metrics.\n", reply->body);
    }
    return true;
}

struct metrics_server *metrics_server_start(const struct endpoint *endpoint, metrics_page *page,
                                            metrics_health *health, void *context,
                                            char error[METRICS_ERROR_SIZE])
{
    struct metrics_server *server = malloc(sizeof *server);
    if (!server) {
        snprintf(error, METRICS_ERROR_SIZE, "cannot serve metrics: out of memory");
        return NULL;
    }
    *server = (struct metrics_server){.page = page, .health = health, .context = context};
    struct http_service service = {.name = "metrics", .answer = answer, .context = server};
    server->http = http_server_start(endpoint, &service, error);
    if (server->http)
        return server;
    free(server);
    return NULL;
}

void metrics_server_stop(struct metrics_server *server)
{
    if (server)
        http_server_stop(server->http);
    free(server);
}

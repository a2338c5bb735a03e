#include "observer-lite/output/metrics_server.h"

static struct metrics_server *refuse(const struct endpoint *endpoint, const char *cause,
                                     char error[METRICS_ERROR_SIZE])
{
    char text[ENDPOINT_TEXT_SIZE];
    snprintf(error, METRICS_ERROR_SIZE, "cannot serve metrics on %s: %s",
             endpoint_format(endpoint, text), cause);
    return NULL;
}

#ifdef MARKTUN_HAVE_MICROHTTPD

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <microhttpd.h>

/* Each connection may hold a page in memory. */
enum { CONNECTIONS_MAX = 32, IDLE_SECONDS = 10 };

struct metrics_server {
    struct MHD_Daemon *daemon;
    metrics_page *page;
    metrics_health *health;
    void *context;
};

static enum MHD_Result reply(struct MHD_Connection *connection, unsigned status,
                             struct MHD_Response *response)
{
    if (!response)
        return MHD_NO;
    MHD_add_response_header(response, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    if (status == MHD_HTTP_METHOD_NOT_ALLOWED)
        MHD_add_response_header(response, "Allow", "GET, HEAD");
    enum MHD_Result result = MHD_queue_response(connection, status, response);
    MHD_destroy_response(response);
    return result;
}

static struct MHD_Response *fixed_text(const char *text)
{
    return MHD_create_response_from_buffer(strlen(text), (void *)text, MHD_RESPMEM_PERSISTENT);
}

static struct MHD_Response *make_page(const struct metrics_server *server)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return NULL;
    bool written = server->page(server->context, out) && !ferror(out);
    struct MHD_Response *response = NULL;
    if (fclose(out) == 0 && written)
        response = MHD_create_response_from_buffer(size, text, MHD_RESPMEM_MUST_FREE);
    if (!response)
        free(text);
    return response;
}

static enum MHD_Result reply_health(const struct metrics_server *server,
                                    struct MHD_Connection *connection, enum metrics_check check)
{
    if (!server->health || server->health(server->context, check))
        return reply(connection, MHD_HTTP_OK, fixed_text("ok\n"));
    return reply(connection, MHD_HTTP_SERVICE_UNAVAILABLE,
                 fixed_text(check == METRICS_READY ? "No tunnel is up.\n" : "Stopping.\n"));
}

/* Answering at once, before any body, also makes the library close the connection afterwards. */
static enum MHD_Result answer(void *context, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *body,
                              size_t *body_size, void **state)
{
    (void)version, (void)body, (void)body_size, (void)state;
    if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0)
        return reply(connection, MHD_HTTP_METHOD_NOT_ALLOWED, fixed_text("Use GET /metrics.\n"));
    if (strcmp(path, "/healthz") == 0)
        return reply_health(context, connection, METRICS_ALIVE);
    if (strcmp(path, "/readyz") == 0)
        return reply_health(context, connection, METRICS_READY);
    if (strcmp(path, "/metrics") != 0)
        return reply(connection, MHD_HTTP_NOT_FOUND, fixed_text("The metrics are at /metrics.\n"));
    struct MHD_Response *page = make_page(context);
    return page ? reply(connection, MHD_HTTP_OK, page)
                : reply(connection, MHD_HTTP_SERVICE_UNAVAILABLE, fixed_text("Try again.\n"));
}

static int listen_at(const struct addrinfo *address)
{
    int on = 1;
    int off = 0;
    int listener = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (listener < 0)
        return -1;
    setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    if (address->ai_family == AF_INET6)
        setsockopt(listener, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);
    if (bind(listener, address->ai_addr, address->ai_addrlen) == 0 &&
        listen(listener, CONNECTIONS_MAX) == 0)
        return listener;
    int cause = errno;
    close(listener);
    errno = cause;
    return -1;
}

/* The socket is ours to make, since the library does not say why it could not. */
static int open_listener(const struct endpoint *endpoint, const char **cause)
{
    char port[sizeof "65535"];
    snprintf(port, sizeof port, "%u", endpoint->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found;
    int status = getaddrinfo(endpoint->host, port, &hints, &found);
    if (status != 0) {
        *cause = gai_strerror(status);
        return -1;
    }
    int listener = -1;
    for (const struct addrinfo *at = found; at && listener < 0; at = at->ai_next) {
        listener = listen_at(at);
        if (listener < 0 && errno == EADDRINUSE)
            break;
    }
    *cause = strerror(errno);
    freeaddrinfo(found);
    return listener;
}

/* The thread starts with every signal blocked, so that they reach the thread that waits for them.
 */
static struct MHD_Daemon *start_daemon(struct metrics_server *server, int listener)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    struct MHD_Daemon *daemon = MHD_start_daemon(
        MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL, answer, server,
        MHD_OPTION_LISTEN_SOCKET, listener, MHD_OPTION_CONNECTION_LIMIT, (unsigned)CONNECTIONS_MAX,
        MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)IDLE_SECONDS, MHD_OPTION_END);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return daemon;
}

struct metrics_server *metrics_server_start(const struct endpoint *endpoint, metrics_page *page,
                                            metrics_health *health, void *context,
                                            char error[METRICS_ERROR_SIZE])
{
    struct metrics_server *server = malloc(sizeof *server);
    if (!server)
        return refuse(endpoint, "out of memory", error);
    *server = (struct metrics_server){.page = page, .health = health, .context = context};
    const char *cause;
    int listener = open_listener(endpoint, &cause);
    if (listener >= 0) {
        /* The library owns the socket from here, and closes it on most of its failures. */
        server->daemon = start_daemon(server, listener);
        cause = "libmicrohttpd did not start";
    }
    if (server->daemon)
        return server;
    free(server);
    return refuse(endpoint, cause, error);
}

void metrics_server_stop(struct metrics_server *server)
{
    if (server)
        MHD_stop_daemon(server->daemon);
    free(server);
}

#else

struct metrics_server *metrics_server_start(const struct endpoint *endpoint, metrics_page *page,
                                            metrics_health *health, void *context,
                                            char error[METRICS_ERROR_SIZE])
{
    (void)page, (void)health, (void)context;
    return refuse(endpoint,
                  "this marktun was built without libmicrohttpd; install libmicrohttpd-dev and "
                  "build it again",
                  error);
}

void metrics_server_stop(struct metrics_server *server)
{
    (void)server;
}

#endif

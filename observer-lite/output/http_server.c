#include "observer-lite/output/http_server.h"

static struct http_server *refuse(const struct endpoint *endpoint,
                                  const struct http_service *service, const char *cause,
                                  char error[HTTP_ERROR_SIZE])
{
    char text[ENDPOINT_TEXT_SIZE];
    snprintf(error, HTTP_ERROR_SIZE, "cannot serve %s on %s: %s", service->name,
             endpoint_format(endpoint, text), cause);
    return NULL;
}

#ifdef MARKTUN_HAVE_MICROHTTPD

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <microhttpd.h>

#include "common/clock.h"

/* Each connection may hold a page in memory. */
enum { CONNECTIONS_MAX = 32, IDLE_SECONDS = 10 };

#define PLAIN_TEXT "text/plain; charset=utf-8"

/* Its share of this much time may be used at once, so that a few clicks in a row do not wait. */
#define BURST_TIME (2 * SECOND)
#define NAP_TIME (20 * MILLISECOND)

struct http_server {
    struct MHD_Daemon *daemon;
    struct http_service service;
    nanos charged; /* the thread's processor time that `paid_at` accounts for */
    nanos paid_at; /* the steady time at which its share covers all that it has used */
    atomic_bool stopping;
    struct MHD_Connection *open[CONNECTIONS_MAX]; /* the oldest first */
    size_t open_count;
};

const char *http_request_argument(const struct http_request *request, const char *name)
{
    return MHD_lookup_connection_value(request->connection, MHD_GET_ARGUMENT_KIND, name);
}

static void charge(struct http_server *server, nanos work)
{
    if (server->service.processor_share > 0)
        server->paid_at = MAX(server->paid_at, clock_steady()) +
                          (nanos)((double)work / server->service.processor_share);
}

/* The thread sleeps rather than take a low priority, with which a busy host could stop it while it
 * holds a lock of the allocator. */
static void keep_to_share(struct http_server *server)
{
    if (server->service.processor_share <= 0 || server->stopping)
        return;
    nanos used = clock_thread_work();
    charge(server, used - server->charged);
    server->charged = used;
    while (server->paid_at - clock_steady() > BURST_TIME && !server->stopping)
        nanosleep(&(struct timespec){.tv_nsec = NAP_TIME}, NULL);
}

static void forget(struct http_server *server, const struct MHD_Connection *connection)
{
    size_t kept = 0;
    for (size_t i = 0; i < server->open_count; i++) {
        if (server->open[i] != connection)
            server->open[kept++] = server->open[i];
    }
    server->open_count = kept;
}

/* Else clients that send or read a byte now and then could keep all others out for good. */
static void make_room(struct http_server *server)
{
    const union MHD_ConnectionInfo *oldest =
        MHD_get_connection_info(server->open[0], MHD_CONNECTION_INFO_CONNECTION_FD);
    if (oldest)
        shutdown(oldest->connect_fd, SHUT_RDWR);
    forget(server, server->open[0]);
}

static void note_connection(void *context, struct MHD_Connection *connection, void **state,
                            enum MHD_ConnectionNotificationCode event)
{
    (void)state;
    struct http_server *server = context;
    if (event != MHD_CONNECTION_NOTIFY_STARTED) {
        forget(server, connection);
        return;
    }
    server->open[server->open_count++] = connection;
    if (server->open_count == CONNECTIONS_MAX)
        make_room(server);
    keep_to_share(server); /* a client that never completes a request costs time too */
}

static enum MHD_Result send_reply(const struct http_server *server,
                                  struct MHD_Connection *connection, const struct http_reply *reply,
                                  struct MHD_Response *response)
{
    if (!response)
        return MHD_NO;
    bool whole = MHD_add_response_header(response, "Content-Type", reply->type) == MHD_YES;
    if (reply->status == HTTP_METHOD_NOT_ALLOWED)
        MHD_add_response_header(response, "Allow", "GET, HEAD");
    for (const struct http_header *at = server->service.headers; at && at->name; at++)
        whole &= MHD_add_response_header(response, at->name, at->value) == MHD_YES;
    enum MHD_Result result =
        whole ? MHD_queue_response(connection, reply->status, response) : MHD_NO;
    MHD_destroy_response(response);
    return result;
}

static enum MHD_Result send_refusal(const struct http_server *server,
                                    struct MHD_Connection *connection, enum http_status status,
                                    const char *text)
{
    return send_reply(
        server, connection, &(struct http_reply){.status = status, .type = PLAIN_TEXT},
        MHD_create_response_from_buffer(strlen(text), (void *)text, MHD_RESPMEM_PERSISTENT));
}

static struct MHD_Response *make_response(const struct http_server *server,
                                          const struct http_request *request,
                                          struct http_reply *reply)
{
    char *text = NULL;
    size_t size = 0;
    reply->body = open_memstream(&text, &size);
    if (!reply->body)
        return NULL;
    bool written =
        server->service.answer(server->service.context, request, reply) && !ferror(reply->body);
    struct MHD_Response *response = NULL;
    if (fclose(reply->body) == 0 && written)
        response = MHD_create_response_from_buffer(size, text, MHD_RESPMEM_MUST_FREE);
    if (!response)
        free(text);
    return response;
}

/* Answering at once, before any body, also makes the library close the connection afterwards. */
static enum MHD_Result answer(void *context, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *body,
                              size_t *body_size, void **state)
{
    (void)version, (void)body, (void)body_size, (void)state;
    struct http_server *server = context;
    if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0)
        return send_refusal(server, connection, HTTP_METHOD_NOT_ALLOWED, "Use GET.\n");
    keep_to_share(server);
    struct http_request request = {
        .path = path,
        .host = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Host"),
        .connection = connection};
    struct http_reply reply = {.status = HTTP_OK, .type = PLAIN_TEXT};
    struct MHD_Response *response =
        server->stopping ? NULL : make_response(server, &request, &reply);
    charge(server, reply.other_work);
    return response ? send_reply(server, connection, &reply, response)
                    : send_refusal(server, connection, HTTP_UNAVAILABLE, "Try again.\n");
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
        listen(listener, SOMAXCONN) == 0)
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
static struct MHD_Daemon *start_daemon(struct http_server *server, int listener)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    struct MHD_Daemon *daemon = MHD_start_daemon(
        MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL, answer, server,
        MHD_OPTION_LISTEN_SOCKET, listener, MHD_OPTION_CONNECTION_LIMIT, (unsigned)CONNECTIONS_MAX,
        MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)IDLE_SECONDS, MHD_OPTION_NOTIFY_CONNECTION,
        note_connection, server, MHD_OPTION_END);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return daemon;
}

struct http_server *http_server_start(const struct endpoint *endpoint,
                                      const struct http_service *service,
                                      char error[HTTP_ERROR_SIZE])
{
    struct http_server *server = malloc(sizeof *server);
    if (!server)
        return refuse(endpoint, service, "out of memory", error);
    *server = (struct http_server){.service = *service};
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
    return refuse(endpoint, service, cause, error);
}

void http_server_stop(struct http_server *server)
{
    if (!server)
        return;
    server->stopping = true;
    MHD_stop_daemon(server->daemon);
    free(server);
}

#else

const char *http_request_argument(const struct http_request *request, const char *name)
{
    (void)request, (void)name;
    return NULL;
}

struct http_server *http_server_start(const struct endpoint *endpoint,
                                      const struct http_service *service,
                                      char error[HTTP_ERROR_SIZE])
{
    return refuse(endpoint, service,
                  "this marktun was built without libmicrohttpd; install libmicrohttpd-dev and "
                  "build it again",
                  error);
}

void http_server_stop(struct http_server *server)
{
    (void)server;
}

#endif

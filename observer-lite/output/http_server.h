/* A read-only HTTP server on its own thread, so that no client delays a packet. It holds a few
 * connections at once, closes each after one reply, and drops the oldest when it is full. */
#ifndef MARKTUN_OUTPUT_HTTP_SERVER_H
#define MARKTUN_OUTPUT_HTTP_SERVER_H

#include <stdio.h>

#include "common/endpoint.h"

enum { HTTP_ERROR_SIZE = 512 };

enum http_status {
    HTTP_OK = 200,
    HTTP_FORBIDDEN = 403,
    HTTP_NOT_FOUND = 404,
    HTTP_METHOD_NOT_ALLOWED = 405,
    HTTP_UNAVAILABLE = 503,
};

/* A GET or HEAD. All its text is hostile, and lasts for the call only. */
struct http_request {
    const char *path;
    const char *host; /* the Host header, or NULL */
    void *connection;
};

/* A decoded value of the query, or NULL. */
const char *http_request_argument(const struct http_request *request, const char *name);

struct http_reply {
    FILE *body;              /* in memory */
    enum http_status status; /* starts as HTTP_OK */
    const char *type;        /* constant; starts as plain text */
    nanos other_work;        /* processor time that other threads used, for `processor_share` */
};

struct http_header {
    const char *name, *value;
};

struct http_service {
    const char *name; /* as in "cannot serve NAME" */
    /* On the server's thread, one call at a time. False if it cannot: the client gets a 503. */
    bool (*answer)(void *context, const struct http_request *request, struct http_reply *reply);
    void *context;
    const struct http_header *headers; /* of every reply; constant, and ends with a NULL name */
    /* The share of one processor that clients can make it use in the long run; 0 for no limit. */
    double processor_share;
};

struct http_server;

/* Resolves a name before it returns. NULL on failure, with a sentence in `error`. */
struct http_server *http_server_start(const struct endpoint *endpoint,
                                      const struct http_service *service,
                                      char error[HTTP_ERROR_SIZE]);

/* Waits for a call of `answer` to return, but for no client. Takes NULL. */
void http_server_stop(struct http_server *server);

#endif

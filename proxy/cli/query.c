#include "proxy/cli/query.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/cli/trust.h"
#include "proxy/io/sockets.h"
#include "proxy/io/unix_socket.h"
#include "proxy/monitor/control.h"
#include "proxy/monitor/control_mesh.h"

#define ANSWER_TIMEOUT (5 * SECOND)
#define ANSWER_SIZE_MAX (256 * MIB)

enum { READ_SIZE = 64 * 1024, RETRY_MILLISECONDS = 20 };

/* The first cannot be part of a string, in which a quote is escaped. */
#define HEAD_END ",\"faults\":["
#define LINE_END "]}\n"

#define NOT_A_STATUS "its answer is not a status"
#define NO_ANSWER "it does not answer"
#define IMPOSTOR "another user holds that name; set 'control' to a path in a private folder"

/* Takes it all before it is parsed, so as to make way for other readers. NULL, or the cause. */
static const char *read_answer(int descriptor, FILE *out)
{
    char bytes[READ_SIZE];
    struct pollfd input = {.fd = descriptor, .events = POLLIN};
    for (size_t size = 0; size <= ANSWER_SIZE_MAX;) {
        if (poll(&input, 1, (int)(ANSWER_TIMEOUT / MILLISECOND)) <= 0)
            return NO_ANSWER;
        ssize_t count = read(descriptor, bytes, sizeof bytes);
        if (count < 0)
            return NOT_A_STATUS;
        size += fwrite(bytes, 1, (size_t)count, out);
        if (ferror(out))
            return strerror(ENOMEM);
        if (count == 0 || bytes[count - 1] == '\n')
            return NULL;
    }
    return NOT_A_STATUS;
}

/* The fields before the first list. NULL unless those are all of the proxy's own, and the line is
 * whole. */
static json_t *parse_head(char *text, size_t size)
{
    char *end = memmem(text, size, HEAD_END, strlen(HEAD_END));
    if (!end || memcmp(text + size - strlen(LINE_END), LINE_END, strlen(LINE_END)) != 0)
        return NULL;
    *end = '}';
    json_t *head = json_loadb(text, (size_t)(end - text) + 1, 0, NULL);
    *end = *HEAD_END;
    if (json_object_get(head, "healthy") && json_object_get(head, "refused_reloads"))
        return head;
    json_decref(head);
    return NULL;
}

/* NULL, with the cause, on failure. */
static json_t *read_status(const struct query *query, int descriptor, const char **cause)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    *cause = out ? read_answer(descriptor, out) : strerror(ENOMEM);
    bool whole = out && fclose(out) == 0 && !*cause;
    json_t *head = whole && query->head_only ? parse_head(text, size) : NULL;
    json_t *status = whole && !head ? json_loadb(text, size, JSON_DISABLE_EOF_CHECK, NULL) : head;
    bool valid = head || json_is_array(json_object_get(status, "tunnels")) ||
                 json_is_array(json_object_get(status, "pairs"));
    if (valid && query->echo)
        fwrite(text, 1, size, query->echo);
    free(text);
    if (valid)
        return status;
    json_decref(status);
    *cause = *cause ? *cause : NOT_A_STATUS;
    return NULL;
}

static const char *explain_unreachable(int cause)
{
    if (cause == ENOENT || cause == ECONNREFUSED)
        return "it is not running";
    if (cause == EACCES)
        return "permission denied; run this as the proxy's user, or with sudo";
    if (cause == EPERM)
        return IMPOSTOR;
    return cause == EAGAIN ? NO_ANSWER : strerror(cause);
}

static int try_to_connect(const struct query *query, const char *path)
{
    return query->of_mesh ? unix_socket_connect_as(path, CONTROL_MESH_READER)
                          : unix_socket_connect(path);
}

/* A descriptor, or -1 and errno: EPERM if what listens there cannot be the proxy. */
static int connect_to(const struct query *query, const char *path, struct ucred *peer)
{
    int descriptor = try_to_connect(query, path);
    for (nanos end = clock_steady() + ANSWER_TIMEOUT;
         descriptor < 0 && errno == EAGAIN && clock_steady() < end;) {
        poll(NULL, 0, RETRY_MILLISECONDS);
        descriptor = try_to_connect(query, path);
    }
    if (descriptor < 0 || !unix_socket_peer(descriptor, peer))
        return descriptor < 0 ? -1 : socket_abandon(descriptor);
    /* The spare socket answers only its own user and root. */
    bool is_answered = *path != '@' || geteuid() == 0 || peer->uid == geteuid();
    if (is_answered && trust_as_proxy(peer, path, query->config))
        return descriptor;
    errno = is_answered ? EPERM : EACCES;
    return socket_abandon(descriptor);
}

static int connect_to_proxy(const struct query *query, struct ucred *peer)
{
    int descriptor = query->path ? connect_to(query, query->path, peer) : -1;
    int cause = errno;
    if (descriptor >= 0)
        return descriptor;
    char name[CONTROL_NAME_SIZE];
    control_spare_name(query->config, name);
    descriptor = connect_to(query, name, peer);
    if (descriptor < 0 && (errno == ECONNREFUSED || errno == EPERM))
        errno = cause;
    return descriptor;
}

bool query_open(struct query *query, const char *config)
{
    struct config_error error = {0};
    *query = (struct query){.config = config, .path = config_load_control(config, &error)};
    memcpy(query->problem, error.text, sizeof query->problem);
    return query->path != NULL;
}

void query_close(struct query *query)
{
    free(query->path);
    query->path = NULL;
}

json_t *query_status(struct query *query)
{
    struct ucred peer;
    int descriptor = connect_to_proxy(query, &peer);
    const char *cause = explain_unreachable(errno);
    json_t *status = NULL;
    if (descriptor >= 0) {
        query->pid = peer.pid;
        status = read_status(query, descriptor, &cause);
        close(descriptor);
    }
    if (!status && query->path)
        snprintf(query->problem, sizeof query->problem, "cannot reach the proxy at %s: %s",
                 query->path, cause);
    return status;
}

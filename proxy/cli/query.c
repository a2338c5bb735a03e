#include "proxy/cli/query.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/sockets.h"
#include "proxy/io/unix_socket.h"
#include "proxy/monitor/control.h"

#define PATIENCE (5 * SECOND)
#define ANSWER_SIZE_MAX (256 * MIB)

struct answer {
    int descriptor;
    nanos deadline;
    size_t size;
    const char *failure;
};

static size_t read_answer(void *buffer, size_t room, void *context)
{
    struct answer *answer = context;
    struct pollfd input = {.fd = answer->descriptor, .events = POLLIN};
    nanos left = answer->deadline - clock_steady();
    if (left <= 0 || poll(&input, 1, (int)(left / MILLISECOND)) <= 0) {
        answer->failure = "it does not answer";
        return (size_t)-1;
    }
    ssize_t count = read(answer->descriptor, buffer, room);
    if (count < 0 || answer->size > ANSWER_SIZE_MAX)
        return (size_t)-1;
    answer->size += (size_t)count;
    return (size_t)count;
}

static const char *explain_unreachable(int cause)
{
    if (cause == ENOENT || cause == ECONNREFUSED)
        return "it is not running";
    if (cause == EACCES)
        return "permission denied; run this as the proxy's user, or with sudo";
    return cause == EAGAIN ? "it does not answer" : strerror(cause);
}

/* Anyone can take an abstract name, but only who can read the key can be the proxy. */
static bool could_run(const struct ucred *peer, const char *config_path)
{
    struct config_error error;
    struct stat key;
    if (stat(config_path, &key) == 0 && key.st_uid == peer->uid)
        return true;
    log_set_level(LOG_ERROR);
    struct config *config = config_load(config_path, &error);
    log_set_level(LOG_INFO);
    bool could = config && stat(config->tunnels[0].private_key_file, &key) == 0 &&
                 (key.st_uid == peer->uid || (key.st_gid == peer->gid && key.st_mode & S_IRGRP) ||
                  key.st_mode & S_IROTH);
    config_free(config);
    return could;
}

/* A descriptor, or -1 and errno. */
static int connect_to_spare(const struct query *query)
{
    char name[CONTROL_NAME_SIZE];
    struct ucred peer;
    control_spare_name(query->config, name);
    int descriptor = unix_socket_connect(name);
    if (descriptor < 0 || !unix_socket_peer(descriptor, &peer))
        return descriptor < 0 ? -1 : socket_abandon(descriptor);
    bool root = geteuid() == 0;
    if (peer.uid == geteuid() || (root && could_run(&peer, query->config)))
        return descriptor;
    errno = root ? ECONNREFUSED : EACCES;
    return socket_abandon(descriptor);
}

static int connect_to_proxy(const struct query *query)
{
    int descriptor = query->path ? unix_socket_connect(query->path) : -1;
    int cause = errno;
    if (descriptor >= 0)
        return descriptor;
    descriptor = connect_to_spare(query);
    if (descriptor < 0 && errno == ECONNREFUSED)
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
    struct answer answer = {.descriptor = connect_to_proxy(query),
                            .failure = "its answer is not a status"};
    json_t *status = NULL;
    if (answer.descriptor < 0) {
        answer.failure = explain_unreachable(errno);
    } else {
        struct ucred peer;
        query->pid = unix_socket_peer(answer.descriptor, &peer) ? peer.pid : 0;
        answer.deadline = clock_steady() + PATIENCE;
        status = json_load_callback(read_answer, &answer, JSON_DISABLE_EOF_CHECK, NULL);
        close(answer.descriptor);
    }
    if (json_is_array(json_object_get(status, "tunnels")))
        return status;
    json_decref(status);
    if (query->path)
        snprintf(query->problem, sizeof query->problem, "cannot reach the proxy at %s: %s",
                 query->path, answer.failure);
    return NULL;
}

#include "proxy/io/unix_socket.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/long_work.h"
#include "proxy/io/sockets.h"

static bool is_abstract(const char *path)
{
    return *path == '@';
}

/* Returns its size, or 0 and errno. */
static socklen_t make_address(struct sockaddr_un *address, const char *path)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    size_t length = strlen(path);
    if (length >= UNIX_PATH_SIZE) {
        errno = ENAMETOOLONG;
        return 0;
    }
    memcpy(address->sun_path, path, length);
    if (is_abstract(path))
        address->sun_path[0] = '\0';
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length);
}

/* A socket that is bound or connected to `path`, or -1 and errno. */
static int open_socket(const char *path, int type, bool binds)
{
    struct sockaddr_un address;
    socklen_t size = make_address(&address, path);
    int descriptor = size ? socket_open(AF_UNIX, type) : -1;
    if (descriptor < 0)
        return -1;
    /* On Linux, the file takes its mode from the socket, so it is never open to others. */
    const struct sockaddr *any = (const struct sockaddr *)&address;
    if (binds ? fchmod(descriptor, S_IRUSR | S_IWUSR) == 0 && bind(descriptor, any, size) == 0
              : connect(descriptor, any, size) == 0)
        return descriptor;
    return socket_abandon(descriptor);
}

int unix_socket_connect(const char *path)
{
    return open_socket(path, SOCK_STREAM, false);
}

int unix_socket_connect_as(const char *path, const char *prefix)
{
    char name[UNIX_PATH_SIZE];
    snprintf(name, sizeof name, "%s%d-%" PRId64, prefix, (int)getpid(), clock_steady());
    struct sockaddr_un address;
    socklen_t size = make_address(&address, path);
    int descriptor = size ? open_socket(name, SOCK_STREAM, true) : -1;
    if (descriptor < 0 || connect(descriptor, (const struct sockaddr *)&address, size) == 0)
        return descriptor;
    return socket_abandon(descriptor);
}

bool unix_socket_peer_is_named(int descriptor, const char *prefix)
{
    struct sockaddr_un wanted;
    struct sockaddr_un peer = {0};
    socklen_t size = sizeof peer;
    return getpeername(descriptor, (struct sockaddr *)&peer, &size) == 0 &&
           memcmp(&peer, &wanted, make_address(&wanted, prefix)) == 0;
}

/* Returns NULL, or why the path cannot be used. */
static const char *clear_path(const char *path)
{
    struct stat status;
    if (is_abstract(path) || lstat(path, &status) != 0)
        return NULL;
    if (!S_ISSOCK(status.st_mode))
        return "a file that is no socket is in the way";
    int other = unix_socket_connect(path);
    if (other >= 0)
        close(other);
    if (other >= 0 || errno == EAGAIN || errno == EPROTOTYPE)
        return "another process is listening on it";
    return errno == ECONNREFUSED && unlink(path) == 0 ? NULL : strerror(errno);
}

static int listen_now(const char *path, struct unix_file *file, const char **cause)
{
    *file = (struct unix_file){0};
    *cause = clear_path(path);
    if (*cause)
        return -1;
    int descriptor = open_socket(path, SOCK_STREAM, true);
    struct stat status;
    if (descriptor >= 0 && !is_abstract(path) && lstat(path, &status) == 0) {
        *file = (struct unix_file){.device = status.st_dev, .inode = status.st_ino};
        snprintf(file->path, sizeof file->path, "%s", path);
    }
    /* The kernel cuts the backlog to net.core.somaxconn. */
    if (descriptor >= 0 && listen(descriptor, INT_MAX) == 0)
        return descriptor;
    *cause = errno == ENOENT ? "its folder does not exist" : strerror(errno);
    unix_file_remove(file);
    return descriptor < 0 ? -1 : socket_abandon(descriptor);
}

/* The arguments and results of a call that may wait for the disk. */
struct file_call {
    const char *path;
    struct unix_file file;
    unsigned mode;
    const char *cause;
    int result;
};

static void call_listen(void *context)
{
    struct file_call *call = context;
    call->result = listen_now(call->path, &call->file, &call->cause);
}

int unix_socket_listen(const char *path, struct unix_file *file, const char **cause)
{
    struct file_call call = {.path = path};
    long_work_call(call_listen, &call);
    *file = call.file;
    *cause = call.cause;
    return call.result;
}

bool unix_socket_peer(int descriptor, struct ucred *peer)
{
    socklen_t size = sizeof *peer;
    return getsockopt(descriptor, SOL_SOCKET, SO_PEERCRED, peer, &size) == 0;
}

static void call_find(void *context)
{
    struct file_call *call = context;
    struct stat status;
    if (lstat(call->path, &status) != 0)
        return;
    call->file = (struct unix_file){.device = status.st_dev, .inode = status.st_ino};
    snprintf(call->file.path, sizeof call->file.path, "%s", call->path);
}

struct unix_file unix_file_find(const char *path)
{
    struct file_call call = {.path = path};
    long_work_call(call_find, &call);
    return call.file;
}

bool unix_file_is_at(const struct unix_file *file, const char *path)
{
    if (!*file->path)
        return false;
    struct unix_file found = unix_file_find(path);
    return unix_file_equal(file, &found);
}

static void call_set_mode(void *context)
{
    struct file_call *call = context;
    if (unix_file_is_at(&call->file, call->file.path))
        call->result = fchmodat(AT_FDCWD, call->file.path, call->mode, AT_SYMLINK_NOFOLLOW);
}

bool unix_file_set_mode(const struct unix_file *file, unsigned mode)
{
    struct file_call call = {.file = *file, .mode = mode};
    if (*file->path)
        long_work_call(call_set_mode, &call);
    return call.result == 0;
}

static void call_remove(void *context)
{
    const struct unix_file *file = context;
    if (unix_file_is_at(file, file->path))
        unlink(file->path);
}

void unix_file_remove(struct unix_file *file)
{
    struct unix_file removed = *file;
    *file = (struct unix_file){0};
    if (*removed.path)
        long_work_call(call_remove, &removed);
}

bool unix_socket_tell(const char *path, const char *text)
{
    int descriptor = open_socket(path, SOCK_DGRAM, false);
    if (descriptor < 0)
        return false;
    bool sent = send(descriptor, text, strlen(text), MSG_NOSIGNAL) >= 0;
    socket_abandon(descriptor);
    return sent;
}

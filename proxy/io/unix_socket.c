#include "proxy/io/unix_socket.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proxy/io/sockets.h"

static bool is_abstract(const char *path)
{
    return *path == '@';
}

/* A socket that is bound or connected to `path`, or -1 and errno. */
static int open_socket(const char *path, int type, bool binds)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = strlen(path);
    if (length >= UNIX_PATH_SIZE) {
        errno = ENAMETOOLONG;
        return -1;
    }
    memcpy(address.sun_path, path, length);
    if (is_abstract(path))
        address.sun_path[0] = '\0';
    int descriptor = socket_open(AF_UNIX, type);
    if (descriptor < 0)
        return -1;
    /* On Linux, the file takes its mode from the socket, so it is never open to others. */
    const struct sockaddr *any = (const struct sockaddr *)&address;
    socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length);
    if (binds ? fchmod(descriptor, S_IRUSR | S_IWUSR) == 0 && bind(descriptor, any, size) == 0
              : connect(descriptor, any, size) == 0)
        return descriptor;
    return socket_abandon(descriptor);
}

int unix_socket_connect(const char *path)
{
    return open_socket(path, SOCK_STREAM, false);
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

int unix_socket_listen(const char *path, struct unix_file *file, const char **cause)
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

bool unix_socket_peer(int descriptor, struct ucred *peer)
{
    socklen_t size = sizeof *peer;
    return getsockopt(descriptor, SOL_SOCKET, SO_PEERCRED, peer, &size) == 0;
}

bool unix_file_is_at(const struct unix_file *file, const char *path)
{
    struct stat status;
    return *file->path && lstat(path, &status) == 0 && status.st_dev == file->device &&
           status.st_ino == file->inode;
}

void unix_file_remove(struct unix_file *file)
{
    if (unix_file_is_at(file, file->path))
        unlink(file->path);
    *file = (struct unix_file){0};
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

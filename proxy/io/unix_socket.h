/* Unix stream sockets. A path that starts with '@' is an abstract name, which has no file and no
 * permissions. Listening, and the calls on a file, go through long_work_call. */
#ifndef MARKTUN_IO_UNIX_SOCKET_H
#define MARKTUN_IO_UNIX_SOCKET_H

#include <sys/socket.h>
#include <sys/types.h>
#include <sys/un.h>

#include "common/basics.h"

enum { UNIX_PATH_SIZE = sizeof((struct sockaddr_un *)0)->sun_path };

/* A listener's file. Zeroed, it is none. */
struct unix_file {
    char path[UNIX_PATH_SIZE];
    dev_t device;
    ino_t inode;
};

/* A listening descriptor that does not block. Its file is open to its owner only, and takes the
 * place of a socket that nobody listens on, and of nothing else. -1, with a static `cause`, on
 * failure. */
int unix_socket_listen(const char *path, struct unix_file *file, const char **cause);

/* A connected descriptor that does not block, or -1 and errno: EAGAIN if the listener's queue is
 * full. */
int unix_socket_connect(const char *path);

/* The same, from an abstract name that begins with `prefix` and that no other socket has. */
int unix_socket_connect_as(const char *path, const char *prefix);

/* Whether the other end has connected so. */
bool unix_socket_peer_is_named(int descriptor, const char *prefix);

/* Who is at the other end. The pid is 0 if this process cannot see it. */
bool unix_socket_peer(int descriptor, struct ucred *peer);

/* Whatever is at this path; none if there is nothing. */
struct unix_file unix_file_find(const char *path);

static inline bool unix_file_equal(const struct unix_file *a, const struct unix_file *b)
{
    return *a->path && *b->path && a->device == b->device && a->inode == b->inode;
}

/* Does nothing if the file is gone. False, with errno, on failure. */
bool unix_file_set_mode(const struct unix_file *file, unsigned mode);

/* Whether this path still leads to the file. */
bool unix_file_is_at(const struct unix_file *file, const char *path);

/* Leaves alone whatever has taken its place. */
void unix_file_remove(struct unix_file *file);

/* Sends one datagram to a socket of that kind, without waiting. False, with errno, on failure. */
bool unix_socket_tell(const char *path, const char *text);

#endif

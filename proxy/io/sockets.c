#include "proxy/io/sockets.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <netinet/tcp.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "proxy/io/long_work.h"

enum {
    DESCRIPTORS_KEPT = 32,
    /* Unsent bytes that the kernel takes for one connection. A stalled reader pins no more. */
    UNSENT_MAX = 256 * 1024,
    /* With no delay to cover, the megabytes that the kernel would allow only go cold in the cache.
     */
    LOOPBACK_UNREAD_MAX = 256 * 1024,
};

static atomic_uint process_mark;

int socket_open(int family, int type)
{
    int descriptor = socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor >= 0 && family == AF_INET6)
        socket_set(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    if (descriptor >= 0 && process_mark)
        socket_set(descriptor, SOL_SOCKET, SO_MARK, (int)process_mark);
    return descriptor;
}

void sockets_set_mark(uint32_t mark)
{
    if (atomic_exchange(&process_mark, mark) == mark)
        return;
    DIR *descriptors = opendir("/proc/self/fd");
    if (!descriptors)
        return;
    for (const struct dirent *entry; (entry = readdir(descriptors)); long_work_yield()) {
        int descriptor = (int)strtol(entry->d_name, NULL, 10);
        if (descriptor > STDERR_FILENO)
            socket_set(descriptor, SOL_SOCKET, SO_MARK, (int)mark);
    }
    closedir(descriptors);
}

uint32_t sockets_mark(void)
{
    return process_mark;
}

bool socket_make_transparent(int descriptor, int family)
{
    return family == AF_INET ? socket_set(descriptor, IPPROTO_IP, IP_TRANSPARENT, 1)
                             : socket_set(descriptor, IPPROTO_IPV6, IPV6_TRANSPARENT, 1);
}

bool socket_is_exhaustion(int error)
{
    return error == EMFILE || error == ENFILE || error == ENOMEM || error == ENOBUFS ||
           error == EADDRINUSE;
}

const char *socket_exhaustion_text(int error)
{
    if (error == EMFILE)
        return "Too many open files (raise the limit on file descriptors)";
    if (error == EADDRINUSE)
        return "no local port is free (widen net.ipv4.ip_local_port_range)";
    return strerror(error);
}

int socket_abandon(int descriptor)
{
    int error = errno;
    close(descriptor);
    errno = error;
    return -1;
}

bool socket_set(int descriptor, int level, int option, int value)
{
    return setsockopt(descriptor, level, option, &value, sizeof value) == 0;
}

int socket_take_error(int descriptor)
{
    int error = 0;
    socklen_t size = sizeof error;
    return getsockopt(descriptor, SOL_SOCKET, SO_ERROR, &error, &size) == 0 ? error : errno;
}

struct address socket_local_address(int descriptor)
{
    struct address address = {0};
    socklen_t size = sizeof address;
    if (getsockname(descriptor, &address.any, &size) != 0 || address.any.sa_family == AF_UNIX)
        return (struct address){0};
    return address_unmapped(&address);
}

static void set_linger(int descriptor, bool reset)
{
    struct linger linger = {.l_onoff = reset, .l_linger = 0};
    setsockopt(descriptor, SOL_SOCKET, SO_LINGER, &linger, sizeof linger);
}

void socket_size_for_loopback(int descriptor)
{
    socket_set(descriptor, SOL_SOCKET, SO_RCVBUF, LOOPBACK_UNREAD_MAX);
}

void socket_prepare_stream(int descriptor, const struct address *address)
{
    if (address_is_loopback(address))
        socket_size_for_loopback(descriptor);
    set_linger(descriptor, true);
    socket_set(descriptor, IPPROTO_TCP, TCP_NODELAY, 1);
    socket_set(descriptor, IPPROTO_TCP, TCP_NOTSENT_LOWAT, UNSENT_MAX);
    socket_set(descriptor, SOL_SOCKET, SO_KEEPALIVE, 1);
    /* Else an urgent byte would vanish from the stream. */
    socket_set(descriptor, SOL_SOCKET, SO_OOBINLINE, 1);
}

void socket_close_cleanly(int descriptor)
{
    set_linger(descriptor, false);
}

void socket_raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return;
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
}

int socket_descriptor_ceiling(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur > INT_MAX)
        return INT_MAX;
    int count = (int)limit.rlim_cur;
    return count - MIN(DESCRIPTORS_KEPT, count / 8);
}

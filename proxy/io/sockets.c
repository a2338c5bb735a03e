#include "proxy/io/sockets.h"

#include <errno.h>
#include <limits.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    DESCRIPTORS_KEPT = 32,
    /* Unsent bytes that the kernel takes for one connection. A stalled reader pins no more. */
    UNSENT_MAX = 256 * 1024,
    /* With no delay to cover, the megabytes that the kernel would allow only go cold in the cache.
     */
    LOOPBACK_UNREAD_MAX = 256 * 1024,
};

int socket_open(int family, int type)
{
    int descriptor = socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor >= 0 && family == AF_INET6)
        socket_set(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    return descriptor;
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

static bool is_loopback(const struct address *address)
{
    if (address->any.sa_family == AF_INET)
        return ntohl(address->v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    return address->any.sa_family == AF_INET6 && IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr);
}

void socket_prepare_stream(int descriptor, const struct address *address)
{
    if (is_loopback(address))
        socket_set(descriptor, SOL_SOCKET, SO_RCVBUF, LOOPBACK_UNREAD_MAX);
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

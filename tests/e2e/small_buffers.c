/* Preloaded, it gives one process the socket buffers of a user without privileges on a kernel with
 * the usual net.core.rmem_max and wmem_max. */
#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { USUAL_MAX = 212992 };

int setsockopt(int fd, int level, int optname, const void *optval, socklen_t optlen)
{
    if (level == SOL_SOCKET && (optname == SO_RCVBUFFORCE || optname == SO_SNDBUFFORCE)) {
        errno = EPERM;
        return -1;
    }
    int size = 0;
    if (level == SOL_SOCKET && (optname == SO_RCVBUF || optname == SO_SNDBUF)) {
        memcpy(&size, optval, sizeof size);
        size = size < USUAL_MAX ? size : USUAL_MAX;
        optval = &size;
    }
    return (int)syscall(SYS_setsockopt, fd, level, optname, optval, optlen);
}

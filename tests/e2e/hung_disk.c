/* Preloaded, it makes the calls on a path in a folder "hung" wait while the file $DISK_HANGS
 * exists, as a network's file system does while its server is away. Each wait adds a byte to that
 * file. */
#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static void reach(const char *path)
{
    const char *flag = getenv("DISK_HANGS");
    int file = flag && strstr(path, "/hung/") ? openat(AT_FDCWD, flag, O_WRONLY | O_APPEND) : -1;
    if (file < 0)
        return;
    (void)!write(file, ".", 1);
    close(file);
    while (access(flag, F_OK) == 0)
        poll(NULL, 0, 10);
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved */
int open(const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    mode_t mode = flags & O_CREAT ? va_arg(rest, mode_t) : 0;
    va_end(rest);
    reach(path);
    return openat(AT_FDCWD, path, flags, mode);
}

int stat(const char *path, struct stat *status)
{
    reach(path);
    return fstatat(AT_FDCWD, path, status, 0);
}

int lstat(const char *path, struct stat *status)
{
    reach(path);
    return fstatat(AT_FDCWD, path, status, AT_SYMLINK_NOFOLLOW);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

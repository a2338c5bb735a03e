/* Runs a command as a plain user, with its socket buffers cut as a stock kernel cuts them.
 *
 * net.core.rmem_max and wmem_max belong to the whole machine, so they are left alone. Instead a
 * seccomp filter hands each request for a buffer to this process, which grants no more than the
 * stock limit. Unlike a preloaded library, that also holds for programs in Go. */
#include <errno.h>
#include <grp.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/basics.h"

enum { STOCK_LIMIT = 212992 };

enum argument { USER_ID = 1, COMMAND };

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define SKIP(value, if_equal, if_not) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, if_equal, if_not)

static _Noreturn void fail(const char *what)
{
    fprintf(stderr, "stock limits: %s: %s\n", what, strerror(errno));
    exit(1);
}

/* Returns the descriptor on which the requests arrive. */
static int intercept_requests(void)
{
    struct sock_filter steps[] = {
        LOAD(nr),
        SKIP(SYS_setsockopt, 0, 6),
        LOAD(args[1]),
        SKIP(SOL_SOCKET, 0, 4),
        LOAD(args[2]),
        SKIP(SO_RCVBUF, 1, 0),
        SKIP(SO_SNDBUF, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT_OF(steps), steps};
    unsigned flags = SECCOMP_FILTER_FLAG_NEW_LISTENER | SECCOMP_FILTER_FLAG_SPEC_ALLOW;
    return (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program);
}

/* A pidfd for the process that the thread belongs to, or -1. */
static int open_process(uint32_t thread)
{
    char line[256];
    snprintf(line, sizeof line, "/proc/%u/status", thread);
    FILE *status = fopen(line, "re");
    if (!status)
        return -1;
    long process = 0;
    while (!process && fgets(line, sizeof line, status))
        process = strncmp(line, "Tgid:", 5) ? 0 : strtol(line + 5, NULL, 10);
    fclose(status);
    return (int)syscall(SYS_pidfd_open, process, 0);
}

/* Sets the option on the caller's socket. The forcing variants pass the filter. */
static int grant(const struct seccomp_notif *request)
{
    unsigned size = 0;
    struct iovec here = {&size, sizeof size};
    struct iovec there = {.iov_len = sizeof size};
    memcpy(&there.iov_base, &request->data.args[3], sizeof there.iov_base);
    if (process_vm_readv((pid_t)request->pid, &here, 1, &there, 1, 0) < 0)
        return errno;
    size = MIN(size, STOCK_LIMIT);
    int process = open_process(request->pid);
    int copy = (int)syscall(SYS_pidfd_getfd, process, (int)request->data.args[0], 0);
    int option = request->data.args[2] == SO_RCVBUF ? SO_RCVBUFFORCE : SO_SNDBUFFORCE;
    int error = copy < 0 || setsockopt(copy, SOL_SOCKET, option, &size, sizeof size) ? errno : 0;
    if (copy >= 0)
        close(copy);
    if (process >= 0)
        close(process);
    return error;
}

static void answer(int requests)
{
    struct seccomp_notif request = {0};
    if (ioctl(requests, SECCOMP_IOCTL_NOTIF_RECV, &request) != 0)
        return;
    struct seccomp_notif_resp response = {.id = request.id, .error = -grant(&request)};
    ioctl(requests, SECCOMP_IOCTL_NOTIF_SEND, &response);
}

int main(int argc, char **argv)
{
    if (argc <= COMMAND) {
        fputs("usage, as root: bench_stock_limits UID COMMAND [ARGUMENT]...\n", stderr);
        return 2;
    }
    int requests = intercept_requests();
    if (requests < 0)
        fail("seccomp");
    pid_t child = fork();
    if (child == 0) {
        uid_t user = (uid_t)strtoul(argv[USER_ID], NULL, 10);
        if (setgroups(0, NULL) != 0 || setgid(user) != 0 || setuid(user) != 0)
            fail("giving up root");
        execvp(argv[COMMAND], argv + COMMAND);
        fail(argv[COMMAND]);
    }
    signal(SIGTERM, SIG_IGN); /* it goes to the whole group, and the command's end is ours */
    struct pollfd events[] = {{.fd = requests, .events = POLLIN},
                              {.fd = (int)syscall(SYS_pidfd_open, child, 0), .events = POLLIN}};
    if (events[1].fd < 0)
        fail("starting the command");
    while (poll(events, COUNT_OF(events), -1) > 0 && !events[1].revents)
        answer(requests);
    int status;
    return waitpid(child, &status, 0) == child && WIFEXITED(status) ? WEXITSTATUS(status) : 1;
}

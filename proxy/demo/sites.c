#include "proxy/demo/sites.h"

#include <errno.h>
#include <ftw.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/units.h"
#include "proxy/config/secret.h"
#include "proxy/demo/loopback.h"

#define PROXY_TIMEOUT (20 * SECOND)

enum {
    START_ATTEMPTS =
        3, /* another program can take a port between our choice and the proxy's bind */
    POLL_MICROSECONDS = 2000,
    LOG_SIZE_MAX = 16384,
    FILE_PATH_SIZE = PATH_MAX + 32,
    CLIENT = DIRECTION_C2S,
    SERVER = DIRECTION_S2C,
};

static const char *const roles[2] = {"client", "server"};

static char *read_log(const struct site *site, char text[LOG_SIZE_MAX])
{
    ssize_t size = pread(site->log, text, LOG_SIZE_MAX - 1, 0);
    text[MAX(size, 0)] = '\0';
    return text;
}

static bool both_said(const struct sites *sites, const char *words)
{
    char text[LOG_SIZE_MAX];
    return strstr(read_log(&sites->ends[CLIENT], text), words) &&
           strstr(read_log(&sites->ends[SERVER], text), words);
}

static void show_log(const struct sites *sites, int end)
{
    char text[LOG_SIZE_MAX], *rest = read_log(&sites->ends[end], text);
    for (char *line; (line = strsep(&rest, "\n"));) {
        if (*line)
            log_message(LOG_ERROR, "the %s said: %s", roles[end], line);
    }
}

static void report_ending(const struct sites *sites, int end, int status)
{
    if (WIFSIGNALED(status))
        log_message(LOG_ERROR, "the %s proxy was ended by signal %d", roles[end], WTERMSIG(status));
    else
        log_message(LOG_ERROR, "the %s proxy exited with status %d", roles[end],
                    WEXITSTATUS(status));
    show_log(sites, end);
}

/* Leaves the process to be reaped. */
static bool has_ended(const struct site *site)
{
    siginfo_t info = {0};
    return waitid(P_PID, (id_t)site->process, &info, WEXITED | WNOHANG | WNOWAIT) < 0 ||
           info.si_pid != 0;
}

/* Gives its wait status. */
static int stop(struct site *site)
{
    kill(site->process, SIGTERM);
    for (nanos end = clock_steady() + PROXY_TIMEOUT; !has_ended(site) && clock_steady() < end;)
        usleep(POLL_MICROSECONDS);
    kill(site->process, SIGKILL);
    int status = 0;
    while (waitpid(site->process, &status, 0) < 0 && errno == EINTR)
        ;
    site->process = 0;
    return status;
}

/* With `strict`, any ending is a failure; without, only an unclean one. */
static bool finish(struct sites *sites, int end, bool strict)
{
    int status = stop(&sites->ends[end]);
    bool failed = strict || status != 0;
    if (failed)
        report_ending(sites, end, status);
    close(sites->ends[end].log);
    return !failed;
}

static bool choose_ports(struct sites *sites)
{
    int held[] = {loopback_open(SOCK_DGRAM), loopback_open(SOCK_STREAM), loopback_open(SOCK_DGRAM)};
    sites->server_port = loopback_port(held[0]);
    sites->entrance = (struct service_ports){loopback_port(held[1]), loopback_port(held[2])};
    for (size_t i = 0; i < COUNT_OF(held); i++)
        loopback_close(held[i]);
    return sites->server_port && sites->entrance.tcp && sites->entrance.udp;
}

static FILE *create(const char *folder, int end, const char *extension, char path[FILE_PATH_SIZE])
{
    snprintf(path, FILE_PATH_SIZE, "%s/%s.%s", folder, roles[end], extension);
    FILE *file = fopen(path, "we");
    if (file)
        fchmod(fileno(file), S_IRUSR | S_IWUSR);
    return file;
}

/* Leaves the config's path in `path`. */
static bool write_files(const struct sites *sites, const struct sites_plan *plan, int end,
                        uint8_t keys[2][KEY_SIZE], const char *folder, char path[FILE_PATH_SIZE])
{
    char key[SECRET_TEXT_SIZE], period[UNITS_TEXT_SIZE];
    FILE *file = create(folder, end, "key", path);
    if (!file)
        return false;
    fprintf(file, "%s\n", secret_encode(keys[end], key));
    if (fclose(file) != 0)
        return false;

    file = create(folder, end, "ini", path);
    if (!file)
        return false;
    uint8_t peer[KEY_SIZE];
    secret_derive_public(peer, keys[!end]);
    fprintf(file,
            "[tunnel demo]\n%s = 127.0.0.1:%u\nprivate_key_file = %s.key\n"
            "peer_public_key = %s\naltmark_period = %s\nprobe_rate = %u\npaths = %u\ntrace = no\n",
            end == CLIENT ? "connect" : "listen",
            end == CLIENT ? plan->relay_port : sites->server_port, roles[end],
            secret_encode(peer, key), units_format_duration(plan->altmark_period, period),
            plan->probe_rate, plan->paths);
    const char *verb = end == CLIENT ? "listen" : "target";
    struct service_ports ports = end == CLIENT ? sites->entrance : plan->targets;
    fprintf(file,
            "[service stream]\nprotocol = tcp\n%s = 127.0.0.1:%u\n"
            "[service datagrams]\nprotocol = udp\n%s = 127.0.0.1:%u\n",
            verb, ports.tcp, verb, ports.udp);
    return fclose(file) == 0;
}

static _Noreturn void become_proxy(pid_t parent, int log, const char *config)
{
    /* In a group of its own, it leaves Ctrl-C to the demo. */
    setpgid(0, 0);
    prctl(PR_SET_PDEATHSIG, (unsigned long)SIGKILL);
    unsetenv("NOTIFY_SOCKET");
    if (getppid() == parent && dup2(log, STDOUT_FILENO) >= 0 && dup2(log, STDERR_FILENO) >= 0)
        execl("/proc/self/exe", "marktun", "run", config, (char *)NULL);
    perror("cannot run /proc/self/exe");
    _exit(1);
}

static bool spawn(struct site *site, const char *config)
{
    site->log = memfd_create("log", MFD_CLOEXEC);
    if (site->log < 0)
        return false;
    pid_t parent = getpid(), child = fork();
    if (child == 0)
        become_proxy(parent, site->log, config);
    if (child < 0)
        close(site->log);
    site->process = MAX(child, 0);
    return child > 0;
}

static bool launch(struct sites *sites, const struct sites_plan *plan, const char *folder)
{
    uint8_t keys[2][KEY_SIZE];
    secret_generate(keys[CLIENT]);
    secret_generate(keys[SERVER]);
    if (!choose_ports(sites))
        return false;
    for (int end = SERVER; end >= CLIENT; end--) {
        char path[FILE_PATH_SIZE];
        if (!write_files(sites, plan, end, keys, folder, path) || !spawn(&sites->ends[end], path)) {
            log_message(LOG_ERROR, "cannot start a proxy from %s: %s", path, strerror(errno));
            return false;
        }
    }
    for (nanos end = clock_steady() + PROXY_TIMEOUT; clock_steady() < end;
         usleep(POLL_MICROSECONDS)) {
        if (!sites_check(sites))
            return false;
        if (both_said(sites, " ready"))
            return true;
    }
    log_message(LOG_ERROR, "the proxies did not become ready");
    sites_show_logs(sites);
    return false;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status, (void)type, (void)place;
    remove(path);
    return 0;
}

bool sites_start(struct sites *sites, const struct sites_plan *plan)
{
    const char *parent = getenv("TMPDIR");
    parent = parent && *parent ? parent : "/tmp";
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%s/marktun-demo-XXXXXX", parent);
    if (!mkdtemp(folder)) {
        log_message(LOG_ERROR, "cannot make a folder in %s: %s", parent, strerror(errno));
        return false;
    }
    bool ready = false;
    for (int attempt = 0; !ready && attempt < START_ATTEMPTS; attempt++) {
        ready = launch(sites, plan, folder);
        if (!ready)
            sites_stop(sites);
    }
    nftw(folder, remove_entry, 1, FTW_DEPTH | FTW_PHYS);
    return ready;
}

bool sites_are_up(const struct sites *sites)
{
    return both_said(sites, "tunnel demo: up");
}

bool sites_check(struct sites *sites)
{
    for (int end = CLIENT; end <= SERVER; end++) {
        if (sites->ends[end].process && has_ended(&sites->ends[end]))
            return finish(sites, end, true);
    }
    return true;
}

void sites_show_logs(const struct sites *sites)
{
    for (int end = CLIENT; end <= SERVER; end++) {
        if (sites->ends[end].process)
            show_log(sites, end);
    }
}

bool sites_stop(struct sites *sites)
{
    bool clean = true;
    for (int end = CLIENT; end <= SERVER; end++) {
        if (sites->ends[end].process)
            clean &= finish(sites, end, false);
    }
    return clean;
}

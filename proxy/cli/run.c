#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "proxy/cli/commands.h"
#include "proxy/config/config.h"
#include "proxy/config/secret.h"
#include "proxy/daemon/outlets.h"
#include "proxy/daemon/proxy.h"
#include "proxy/io/log_queue.h"

/* Else a socket could take the place of a closed stderr, and be sent the log. */
static void fill_standard_descriptors(void)
{
    int descriptor = open("/dev/null", O_RDWR);
    while (descriptor >= 0 && descriptor <= STDERR_FILENO)
        descriptor = open("/dev/null", O_RDWR);
    if (descriptor >= 0)
        close(descriptor);
}

/* It stays pending until the proxy can reload. */
static void block_hangup(void)
{
    sigset_t hangup;
    sigemptyset(&hangup);
    sigaddset(&hangup, SIGHUP);
    sigprocmask(SIG_BLOCK, &hangup, NULL);
}

#ifdef __GLIBC__
/* The libraries' initialisers take milliseconds, and this runs before them. */
static void block_hangup_early(int count, char **words, char **environment)
{
    (void)environment;
    if (count > 1 && strcmp(words[1], "run") == 0)
        block_hangup();
}

__attribute__((section(".preinit_array"),
               used)) static void (*const early)(int, char **, char **) = block_hangup_early;
#endif

static enum exit_status run(const struct arguments *arguments)
{
    block_hangup();
    secret_protect_process();
    fill_standard_descriptors();
    struct config_error error;
    log_queue_hold();
    struct config *config = config_load(arguments->operands[0], &error);
    if (config)
        log_queue_set_format(config->global.log_format);
    log_queue_release();
    if (!config) {
        log_message(LOG_ERROR, "%s", error.text);
        return EXIT_USAGE;
    }
    struct outlets outlets = {0};
    struct proxy_watcher watcher = outlets_watcher(&outlets);
    return proxy_run(config, &watcher) ? EXIT_DONE : EXIT_FAILED;
}

const struct command command_run = {
    .name = "run",
    .summary = "Run the tunnels and services of a config file, in the foreground",
    .operands = "CONFIG",
    .operands_min = 1,
    .operands_max = 1,
    .details = "Logs go to stderr; the line 'ready' says that every port is bound.\n"
               "SIGHUP reloads the file and reopens the records. Connections on services that\n"
               "remain go on, and a file that cannot be applied changes nothing.\n"
               "SIGTERM and SIGINT tell the peers, reset open connections, and exit with 0.\n"
               "With drain_timeout, SIGTERM first lets open connections finish.\n",
    .run = run,
};

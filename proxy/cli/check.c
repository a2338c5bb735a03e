#include "common/terminal.h"
#include "proxy/cli/commands.h"
#include "proxy/config/config.h"
#include "proxy/config/secret.h"

static enum exit_status check(const struct arguments *arguments)
{
    secret_protect_process();
    struct config_error error;
    struct config *config = config_load(arguments->operands[0], &error);
    if (!config) {
        /* FILE:LINE: starts the line, where editors look for it. */
        terminal_write(stderr, error.text);
        fputc('\n', stderr);
        return EXIT_USAGE;
    }
    if (!arguments_has(arguments, "quiet"))
        config_print(config, stdout);
    config_free(config);
    return EXIT_DONE;
}

static const struct command_option options[] = {
    {.name = "quiet", .letter = 'q', .help = "Print only errors and warnings."},
    {0},
};

const struct command command_check = {
    .name = "check",
    .summary = "Validate a config, and print its effective settings without secrets",
    .operands = "CONFIG",
    .operands_min = 1,
    .operands_max = 1,
    .options = options,
    .details = "It reads the key files, but resolves no name and opens no socket.\n"
               "A bad config exits 2 with FILE:LINE: and the cause. See marktun.ini(5).\n",
    .run = check,
};

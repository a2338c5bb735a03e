#include <string.h>

#include <sodium.h>

#include "common/log.h"
#include "common/spelling.h"
#include "proxy/cli/commands.h"

/* In the order that a new user needs them. */
/* clang-format off */
static const struct command *const commands[] = {
    &command_demo,
    &command_init,
    &command_check,
    &command_run,
    &command_status,
    &command_mesh,
    &command_paths,
    &command_history,
    &command_reload,
    &command_observe,
    &command_report,
    &command_genkey,
    &command_pubkey,
};
/* clang-format on */

static void print_overview(FILE *out)
{
    fputs("Usage: marktun COMMAND [ARGUMENT]...\n"
          "Carries TCP and UDP applications between sites in an encrypted tunnel, whose\n"
          "clear header lets anyone on the path measure delay and loss.\n\nCommands:\n",
          out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "  %-9s%s\n", commands[i]->name, commands[i]->summary);
    fputs("\nOptions:\n"
          "  -h, --help     Print this help; after a command, print that command's.\n"
          "  -V, --version  Print the version.\n\n"
          "Exit status: 0 done, 1 failed while running, 2 bad usage or config.\n"
          "Manual pages: marktun(1), marktun.ini(5).\n",
          out);
}

/* Says so if there is none. */
static const struct command *find_command(const char *name)
{
    struct spelling spelling = {.typed = name};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(name, commands[i]->name) == 0)
            return commands[i];
        spelling_offer(&spelling, commands[i]->name);
    }
    spelling_offer(&spelling, "--help");
    spelling_offer(&spelling, "--version");
    const char *kind = name[0] == '-' ? "option" : "command";
    if (spelling.nearest)
        log_message(LOG_ERROR, "unknown %s '%s'; did you mean '%s'?", kind, name, spelling.nearest);
    else
        log_message(LOG_ERROR, "unknown %s '%s'", kind, name);
    fputs("Try 'marktun --help'.\n", stderr);
    return NULL;
}

static bool is_one_of(const char *word, const char *letter, const char *name)
{
    return strcmp(word, letter) == 0 || strcmp(word, name) == 0 || strcmp(word, name + 2) == 0;
}

static enum exit_status print_help(const char *topic)
{
    if (!topic || is_one_of(topic, "-h", "--help")) {
        print_overview(stdout);
        return EXIT_DONE;
    }
    const struct command *command = find_command(topic);
    if (!command)
        return EXIT_USAGE;
    command_print_help(command, stdout);
    return EXIT_DONE;
}

static enum exit_status dispatch(char **words, size_t count)
{
    if (is_one_of(words[0], "-h", "--help"))
        return print_help(words[1]);
    if (is_one_of(words[0], "-V", "--version")) {
        puts("marktun " MARKTUN_VERSION);
        return EXIT_DONE;
    }
    const struct command *command = find_command(words[0]);
    if (!command)
        return EXIT_USAGE;
    if (sodium_init() < 0) {
        log_message(LOG_ERROR, "libsodium failed to start");
        return EXIT_FAILED;
    }
    return command_execute(command, words + 1, count - 1);
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return EXIT_USAGE;
    }
    enum exit_status status = dispatch(argv + 1, (size_t)argc - 1);
    if (status == EXIT_DONE && (fflush(stdout) != 0 || ferror(stdout))) {
        log_message(LOG_ERROR, "cannot write all of the output");
        return EXIT_FAILED;
    }
    return (int)status;
}

#include <sys/stat.h>
#include <unistd.h>

#include <sodium.h>

#include "common/log.h"
#include "proxy/cli/commands.h"
#include "proxy/config/secret.h"

static enum exit_status generate(const struct arguments *arguments)
{
    (void)arguments;
    secret_protect_process();
    struct stat output;
    if (fstat(STDOUT_FILENO, &output) == 0 && S_ISREG(output.st_mode) &&
        output.st_mode & (S_IRGRP | S_IROTH))
        log_message(LOG_WARNING, "others can read the file that the key goes to; "
                                 "run 'umask 077' first, or 'chmod 600' on it now");

    uint8_t key[KEY_SIZE];
    char text[SECRET_TEXT_SIZE];
    secret_generate(key);
    puts(secret_encode(key, text));
    sodium_memzero(key, sizeof key);
    sodium_memzero(text, sizeof text);
    return EXIT_DONE;
}

const struct command command_genkey = {
    .name = "genkey",
    .summary = "Print a new private key",
    .details = "The key is in base64, and serves as a preshared key too.\n\n"
               "Example:\n"
               "  (umask 077; marktun genkey > site.key)\n",
    .run = generate,
};

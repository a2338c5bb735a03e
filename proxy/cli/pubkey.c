#include <unistd.h>

#include <sodium.h>

#include "common/log.h"
#include "proxy/cli/commands.h"
#include "proxy/config/secret.h"

static enum exit_status derive(const struct arguments *arguments)
{
    (void)arguments;
    secret_protect_process();
    if (isatty(STDIN_FILENO))
        fputs("Paste a private key, then press Enter and Ctrl-D.\n", stderr);

    uint8_t private_key[KEY_SIZE];
    const char *cause = secret_read(private_key, STDIN_FILENO);
    if (cause) {
        log_message(LOG_ERROR, "standard input: %s", cause);
    } else {
        uint8_t public_key[KEY_SIZE];
        char text[SECRET_TEXT_SIZE];
        secret_derive_public(public_key, private_key);
        puts(secret_encode(public_key, text));
    }
    sodium_memzero(private_key, sizeof private_key);
    return cause ? EXIT_USAGE : EXIT_DONE;
}

const struct command command_pubkey = {
    .name = "pubkey",
    .summary = "Read a private key on standard input and print its public key",
    .details = "The other site's config takes the result as peer_public_key.\n\n"
               "Example:\n"
               "  marktun pubkey < site.key\n",
    .run = derive,
};

#include <stdlib.h>
#include <string.h>

#include "common/terminal.h"
#include "proxy/cli/commands.h"
#include "proxy/config/secret.h"
#include "proxy/config/starter.h"
#include "proxy/config/value.h"

#define DEFAULT_NAME "link"
#define DEFAULT_PORT "7000"
#define LOOPBACK "127.0.0.1"
#define LISTEN_PREFIX "listen="

enum { SPEC_SIZE = 1024, FIRST_UNPRIVILEGED_PORT = 1024 };

/* Reads HOST:PORT, or a bare PORT on `host`. */
static const char *parse_on_host(struct endpoint *endpoint, const char *text, const char *host)
{
    char whole[SPEC_SIZE];
    if (text[strspn(text, "0123456789")])
        return endpoint_parse(endpoint, text);
    if (snprintf(whole, sizeof whole, "%s:%s", host, text) >= SPEC_SIZE)
        return "the port is too long";
    return endpoint_parse(endpoint, whole);
}

static enum exit_status parse_modifier(const struct arguments *arguments, const char *word,
                                       struct starter_service *service)
{
    if (strcasecmp(word, "tcp") == 0) {
        service->protocol = SERVICE_TCP;
    } else if (strcasecmp(word, "udp") == 0) {
        service->protocol = SERVICE_UDP;
    } else if (strcasecmp(word, "reverse") == 0) {
        service->listener = SITE_SERVER;
    } else if (strncasecmp(word, LISTEN_PREFIX, strlen(LISTEN_PREFIX)) == 0) {
        const char *cause = parse_on_host(&service->listen, word + strlen(LISTEN_PREFIX), LOOPBACK);
        if (cause)
            return arguments_error(arguments, "service %s: %s: %s", service->name, word, cause);
    } else {
        return arguments_error(arguments,
                               "service %s: '%s' is not udp, tcp, reverse or listen=[HOST:]PORT",
                               service->name, word);
    }
    return EXIT_DONE;
}

static enum exit_status parse_service(const struct arguments *arguments, const char *spec,
                                      struct starter_service *service)
{
    char copy[SPEC_SIZE];
    if (snprintf(copy, sizeof copy, "%s", spec) >= SPEC_SIZE)
        return arguments_error(arguments, "the value of --service is too long");
    char *rest = copy;
    const char *name = strsep(&rest, "=");
    if (!rest)
        return arguments_error(arguments,
                               "--service takes NAME=[HOST:]PORT, as in redis=6379, "
                               "not '%s'",
                               spec);
    const char *cause = name_problem(name);
    if (cause)
        return arguments_error(arguments, "--service: '%s' %s", name, cause);
    memcpy(service->name, name, strlen(name) + 1);

    const char *target = strsep(&rest, ",");
    cause = parse_on_host(&service->target, target, LOOPBACK);
    if (cause)
        return arguments_error(arguments, "service %s: '%s': %s", name, target, cause);
    service->listen = (struct endpoint){LOOPBACK, service->target.port};
    while (rest) {
        if (parse_modifier(arguments, strsep(&rest, ","), service) != EXIT_DONE)
            return EXIT_USAGE;
    }
    return EXIT_DONE;
}

static enum exit_status parse_addresses(const struct arguments *arguments, struct starter *starter)
{
    bool is_site = arguments_has(arguments, "site");
    const char *server = arguments->operands[0];
    const char *colon = strrchr(server, ':');
    char whole[SPEC_SIZE];
    snprintf(whole, sizeof whole, "%s%s", server,
             !colon || strchr(colon, ']') ? ":" DEFAULT_PORT : "");
    const char *cause = endpoint_parse(&starter->connect, whole);
    if (!cause &&
        (!strcmp(starter->connect.host, "0.0.0.0") || !strcmp(starter->connect.host, "::")))
        cause = is_site ? "give the address at which the other sites reach this one"
                        : "give the address at which the client reaches the server";
    if (cause)
        return arguments_error(arguments, "the %s's address '%s': %s", is_site ? "site" : "server",
                               server, cause);

    const char *listen = arguments_value(arguments, "listen");
    snprintf(whole, sizeof whole, "%u", starter->connect.port);
    cause = parse_on_host(&starter->listen, listen ? listen : whole,
                          strchr(starter->connect.host, ':') ? "[::]" : "0.0.0.0");
    return cause ? arguments_error(arguments, "--listen '%s': %s", listen, cause) : EXIT_DONE;
}

static enum exit_status parse(const struct arguments *arguments, struct starter *starter)
{
    const char *name = arguments_value(arguments, "name");
    starter->name = name ? name : DEFAULT_NAME;
    const char *cause = name_problem(starter->name);
    if (cause)
        return arguments_error(arguments, "--name: '%s' %s", starter->name, cause);

    const char *spec;
    while ((spec = arguments_value_at(arguments, "service", starter->service_count))) {
        if (parse_service(arguments, spec, &starter->services[starter->service_count++]) !=
            EXIT_DONE)
            return EXIT_USAGE;
    }
    return parse_addresses(arguments, starter);
}

static void print_service(const struct starter_service *service)
{
    char listen[ENDPOINT_TEXT_SIZE];
    char target[ENDPOINT_TEXT_SIZE];
    printf("     %s (%s): %s at the %s leads to %s at the %s\n", service->name,
           config_protocol_name(service->protocol), endpoint_format(&service->listen, listen),
           starter_site_name(service->listener), endpoint_format(&service->target, target),
           starter_site_name(service->listener == SITE_CLIENT ? SITE_SERVER : SITE_CLIENT));
    if (service->listen.port < FIRST_UNPRIVILEGED_PORT)
        printf("       Listening on port %u takes root, or the systemd service.\n",
               service->listen.port);
}

static void print_next_steps(const struct starter *starter, const char *folder)
{
    const char *name = starter->name;
    printf("Wrote a config and a private key for each site");
    if (folder) {
        printf(" in ");
        terminal_write(stdout, folder);
    }
    printf(".\n\n1. Move %s-server.ini and %s-server.key to one folder on %s,\n"
           "   over a safe channel such as scp. Let UDP port %u in there, and run:\n"
           "     marktun run %s-server.ini\n",
           name, name, starter->connect.host, starter->listen.port, name);
    printf("2. Keep %s-client.ini and %s-client.key together at the client, and run:\n"
           "     marktun run %s-client.ini\n",
           name, name, name);
    if (starter->service_count == 0) {
        printf("3. With no --service, the tunnel only measures. See each path's delay and loss:\n"
               "     marktun paths %s-client.ini\n",
               name);
        return;
    }
    printf("3. Point the applications at the tunnel:\n");
    for (size_t i = 0; i < starter->service_count; i++)
        print_service(&starter->services[i]);
    printf("4. See the tunnel's state, delay and loss:\n     marktun status %s-client.ini\n", name);
}

static enum exit_status check_site_arguments(const struct arguments *arguments, const char *name)
{
    const char *cause = name_problem(name);
    if (cause)
        return arguments_error(arguments, "--site: '%s' %s", name, cause);
    if (strcmp(name, "sites") == 0)
        return arguments_error(arguments, "--site: " STARTER_SITES_FILE
                                          " is the shared file; choose another name");
    if (arguments_has(arguments, "name") || arguments_has(arguments, "service"))
        return arguments_error(arguments,
                               "--site takes no --name or --service: a mesh names its tunnels "
                               "itself, and its services go in " STARTER_SITES_FILE);
    if (arguments_has(arguments, "listen") && !arguments->operand_count)
        return arguments_error(
            arguments, "--listen needs the site's address, since a site without one only dials");
    return EXIT_DONE;
}

/* Only the section goes to stdout, so that it can be appended to the shared file. */
static enum exit_status init_site(const struct arguments *arguments, const char *name)
{
    struct starter addresses = {0};
    if (check_site_arguments(arguments, name) != EXIT_DONE ||
        (arguments->operand_count && parse_addresses(arguments, &addresses) != EXIT_DONE))
        return EXIT_USAGE;
    const char *folder = arguments_value(arguments, "dir");
    uint8_t public_key[KEY_SIZE];
    enum starter_result result =
        starter_write_site(name, arguments_has(arguments, "listen") ? &addresses.listen : NULL,
                           folder ? folder : ".", public_key);
    if (result != STARTER_WRITTEN)
        return result == STARTER_REFUSED ? EXIT_USAGE : EXIT_FAILED;

    fprintf(stderr,
            "Wrote %s.ini and %s.key. The key stays at this site.\n"
            "1. Add the [site] section, which goes to standard output, to " STARTER_SITES_FILE
            ",\n   and put that file beside every site's config.\n"
            "2. Run 'marktun reload' at the sites that already run.\n",
            name, name);
    if (arguments->operand_count)
        fprintf(stderr, "3. Let UDP port %u in here, and run: marktun run %s.ini\n\n",
                addresses.listen.port, name);
    else
        fprintf(stderr, "3. Run: marktun run %s.ini\n\n", name);
    char address[ENDPOINT_TEXT_SIZE];
    char key[SECRET_TEXT_SIZE];
    printf("[site %s]\n", name);
    if (arguments->operand_count)
        printf("address = %s\n", endpoint_format(&addresses.connect, address));
    printf("public_key = %s\n\n", secret_encode(public_key, key));
    return EXIT_DONE;
}

static enum exit_status init(const struct arguments *arguments)
{
    secret_protect_process();
    if (arguments_has(arguments, "site"))
        return init_site(arguments, arguments_value(arguments, "site"));
    if (!arguments->operand_count)
        return arguments_error(arguments, "init needs SERVER[:PORT], or --site NAME for a mesh");
    struct starter starter = {0};
    starter.services = calloc(arguments->given_count + 1, sizeof *starter.services);
    if (!starter.services) {
        log_message(LOG_ERROR, "out of memory");
        return EXIT_FAILED;
    }
    enum exit_status status = parse(arguments, &starter);
    if (status == EXIT_DONE) {
        const char *folder = arguments_value(arguments, "dir");
        enum starter_result result = starter_write(&starter, folder ? folder : ".");
        if (result == STARTER_WRITTEN)
            print_next_steps(&starter, folder);
        else
            status = result == STARTER_REFUSED ? EXIT_USAGE : EXIT_FAILED;
    }
    free(starter.services);
    return status;
}

static const struct command_option options[] = {
    {.name = "service",
     .letter = 's',
     .value = "SPEC",
     .repeats = true,
     .help = "A service to carry. With none, the tunnel only measures its paths."},
    {.name = "name",
     .value = "NAME",
     .help = "The name of the tunnel and its files (default: " DEFAULT_NAME ")."},
    {.name = "site",
     .value = "NAME",
     .help = "Write one site of a mesh instead, and print its section for " STARTER_SITES_FILE "."},
    {.name = "dir", .value = "FOLDER", .help = "Where to write the files (default: here)."},
    {.name = "listen",
     .value = "ADDRESS",
     .help = "The [HOST:]PORT that the server binds (default: every address, on SERVER's port)."},
    {0},
};

const struct command command_init = {
    .name = "init",
    .summary = "Write configs and keys for two sites, or for one site of a mesh",
    .operands = "SERVER[:PORT]",
    .operands_min = 0,
    .operands_max = 1,
    .options = options,
    .details =
        "SERVER is the name or address that the client dials. PORT is a UDP port,\n" DEFAULT_PORT
        " by default. No file is ever overwritten.\n\n"
        "SPEC is NAME=[HOST:]PORT, the real service as the server reaches it. HOST is\n" LOOPBACK
        " by default. Any of these may follow, after commas:\n"
        "  udp                 It is a UDP service.\n"
        "  listen=[HOST:]PORT  Where applications connect (" LOOPBACK ", the same port).\n"
        "  reverse             The service is at the client, and the server listens.\n\n"
        "With --site, SERVER is where the other sites reach this one. Leave it out for a\n"
        "site that cannot be dialled, as behind NAT.\n\n"
        "Examples:\n"
        "  marktun init --site ams ams.example.net >> sites.ini\n"
        "  marktun init fra.example.net --service redis=6379\n"
        "  marktun init 192.0.2.1:7000 -s db=db.internal:5432 -s dns=53,udp,listen=5353\n",
    .run = init,
};

#include "proxy/firewall/installation.h"

#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "proxy/firewall/kernel.h"

enum { CENSUS_TRIES = 10 };

static bool close_text(FILE *out)
{
    bool whole = !ferror(out);
    return fclose(out) == 0 && whole;
}

bool plan_make(struct plan *plan, const struct config *config, const struct ruleset_ports *ports)
{
    *plan = (struct plan){.names = ruleset_names_of(config->path),
                          .service_count = config->service_count};
    for (size_t i = 0; i < config->service_count; i++) {
        for (enum ip_version version = 0; version < IP_VERSIONS; version++)
            plan->routed[version] |= ruleset_diverts(&config->services[i], version);
    }
    if (plan_is_empty(plan))
        return true;
    size_t size;
    FILE *out = open_memstream(&plan->running, &size);
    if (out)
        ruleset_write_running(out, plan->names.running, config, ports);
    if (!out || !close_text(out))
        return false;
    out = open_memstream(&plan->block, &size);
    if (out)
        ruleset_write_block(out, plan->names.block, config);
    return out && close_text(out);
}

void plan_clear(struct plan *plan)
{
    free(plan->running);
    free(plan->block);
    *plan = (struct plan){0};
}

static bool has_block(const struct plan *plan)
{
    return plan->block && *plan->block;
}

/* Of nftables' errors, the first line has the cause and the second the rule. Returns false. */
static bool fail(struct installation *installation, const char *what, const char *cause)
{
    const char *label = strstr(cause, "Error: ");
    cause = label ? label + strlen("Error: ") : cause;
    int length = (int)strcspn(cause, "\n");
    const char *rule = cause + length + (cause[length] != '\0');
    snprintf(installation->error, sizeof installation->error, "%s: %.*s%s%.*s", what, length, cause,
             *rule ? ", at: " : "", (int)strcspn(rule, "\n"), rule);
    return false;
}

/* What the commands print, until the next call; NULL on failure. */
__attribute__((format(printf, 2, 3))) static const char *run(struct installation *installation,
                                                             const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *commands;
    int length = vasprintf(&commands, format, arguments);
    va_end(arguments);
    const char *text = strerror(ENOMEM);
    if (length >= 0 && !installation->nftables)
        installation->nftables = nftables_open(&text);
    bool done = length >= 0 && installation->nftables &&
                nftables_run(installation->nftables, commands, &text);
    if (length >= 0)
        free(commands);
    if (!done)
        fail(installation, "nftables", text);
    return done ? text : NULL;
}

static bool host_forwards(enum ip_version version)
{
    FILE *file = fopen(version == IP_V4 ? "/proc/sys/net/ipv4/ip_forward"
                                        : "/proc/sys/net/ipv6/conf/all/forwarding",
                       "re");
    int digit = file ? fgetc(file) : EOF;
    if (file)
        fclose(file);
    return digit != '0' && digit != EOF;
}

struct forwarding {
    bool on[IP_VERSIONS];
    char commands[3 * (RULESET_NAME_SIZE + 48)];
};

/* A host that does not forward must not become a way into the tunnel for its neighbours. */
static struct forwarding read_forwarding(const char *table)
{
    struct forwarding forwarding = {{host_forwards(IP_V4), host_forwards(IP_V6)}, ""};
    if (forwarding.on[IP_V4] || forwarding.on[IP_V6])
        snprintf(forwarding.commands, sizeof forwarding.commands,
                 "add element inet %s forwarded { %s%s }\n", table,
                 forwarding.on[IP_V4] ? "ipv4, " : "", forwarding.on[IP_V6] ? "ipv6" : "");
    return forwarding;
}

static bool add_routes(struct installation *installation, const struct plan *plan)
{
    for (enum ip_version version = 0; version < IP_VERSIONS; version++) {
        int error = plan->routed[version] ? routing_add(ip_version_family(version)) : 0;
        if (error)
            return fail(installation, version == IP_V4 ? "IPv4 routing" : "IPv6 routing",
                        strerror(error));
    }
    return true;
}

/* Which proxies' tables the kernel has. */
struct census {
    const struct ruleset_names *own;
    bool running, block;     /* this config's */
    unsigned running_tables; /* every proxy's */
};

static void count_table(void *context, const char *name)
{
    struct census *census = context;
    if (strncmp(name, RULESET_NAME_START, strlen(RULESET_NAME_START)) != 0)
        return;
    census->running |= strcmp(name, census->own->running) == 0;
    census->block |= strcmp(name, census->own->block) == 0;
    census->running_tables += strcmp(strrchr(name, '_'), RULESET_BLOCK_END) != 0;
}

/* Returns 0 or an errno. A listing is cut short if the tables change meanwhile. */
static int take_census(struct census *census, const struct ruleset_names *own)
{
    int error = EINTR;
    for (int tries = 0; error == EINTR && tries < CENSUS_TRIES; tries++) {
        *census = (struct census){.own = own};
        error = kernel_list_tables(count_table, census);
    }
    return error;
}

/* The routes are shared by every proxy here that has a running table. */
static void remove_needless_routes(const struct plan *plan)
{
    struct census census;
    if (take_census(&census, &plan->names) != 0 ||
        census.running_tables > (plan_is_empty(plan) ? 0 : 1))
        return;
    for (enum ip_version version = 0; version < IP_VERSIONS; version++) {
        if (!plan->routed[version])
            routing_remove(ip_version_family(version));
    }
}

static void remember_block(struct installation *installation, const struct plan *plan)
{
    const char *listing =
        has_block(plan) ? run(installation, "list table inet %s", plan->names.block) : NULL;
    free(installation->block_listing);
    installation->block_listing = listing ? strdup(listing) : NULL;
}

static bool write_tables(struct installation *installation, const struct plan *plan)
{
    const struct ruleset_names *names = &plan->names;
    struct census census;
    int error = take_census(&census, names);
    if (error)
        return fail(installation, "nftables", strerror(error));
    bool empty = plan_is_empty(plan);
    if (empty && !census.running && !census.block)
        return true;

    char removals[2][RULESET_NAME_SIZE + sizeof "delete table inet \n"] = {"", ""};
    if (census.running)
        snprintf(removals[0], sizeof removals[0], "delete table inet %s\n", names->running);
    if (census.block)
        snprintf(removals[1], sizeof removals[1], "delete table inet %s\n", names->block);
    struct forwarding forwarding = read_forwarding(names->running);
    bool done = empty ? run(installation, "%s%s", removals[0], removals[1])
                      : run(installation, "%s%s%s%s%s", removals[0], removals[1], plan->running,
                            plan->block, forwarding.commands);
    if (!done && census.running && strstr(installation->error, strerror(EPERM)))
        return fail(installation, names->running, "another proxy with this config owns the table");
    if (!done)
        return false;
    memcpy(installation->forwards, forwarding.on, sizeof forwarding.on);
    remember_block(installation, plan);
    return true;
}

static void close_if_unused(struct installation *installation)
{
    if (!plan_is_empty(&installation->plan))
        return;
    nftables_close(installation->nftables);
    installation->nftables = NULL;
}

bool installation_replace(struct installation *installation, struct plan *plan)
{
    bool done = add_routes(installation, plan) && write_tables(installation, plan);
    if (done) {
        plan_clear(&installation->plan);
        installation->plan = *plan;
        *plan = (struct plan){0};
    }
    plan_clear(plan);
    remove_needless_routes(&installation->plan);
    close_if_unused(installation);
    return done;
}

static bool mend_block(struct installation *installation)
{
    const struct plan *plan = &installation->plan;
    const char *name = plan->names.block;
    const char *listing = run(installation, "list table inet %s", name);
    if (listing && installation->block_listing && strcmp(listing, installation->block_listing) == 0)
        return true;
    if (!run(installation, "add table inet %s\ndelete table inet %s\n%s", name, name, plan->block))
        return false;
    remember_block(installation, plan);
    return true;
}

static bool follow_forwarding(struct installation *installation)
{
    const char *name = installation->plan.names.running;
    struct forwarding forwarding = read_forwarding(name);
    if (memcmp(installation->forwards, forwarding.on, sizeof forwarding.on) == 0)
        return true;
    if (!run(installation, "flush set inet %s forwarded\n%s", name, forwarding.commands))
        return false;
    memcpy(installation->forwards, forwarding.on, sizeof forwarding.on);
    return true;
}

struct balances {
    int64_t *by_service;
    size_t count;
};

static void add_counter(void *context, const char *name, uint64_t packets)
{
    const struct balances *balances = context;
    const char *underscore = strchr(name, '_');
    unsigned long index = underscore ? strtoul(underscore + 1, NULL, 10) : ULONG_MAX;
    bool taken = strncmp(name, "taken_", strlen("taken_")) == 0;
    if (index < balances->count)
        balances->by_service[index] += taken ? (int64_t)packets : -(int64_t)packets;
}

bool installation_mend(struct installation *installation, bool tables_changed, int64_t *dropped)
{
    const struct plan *plan = &installation->plan;
    memset(dropped, 0, plan->service_count * sizeof *dropped);
    if (plan_is_empty(plan))
        return true;
    if ((tables_changed && has_block(plan) && !mend_block(installation)) ||
        !add_routes(installation, plan))
        return false;
    struct census census;
    if (take_census(&census, &plan->names) == 0 && !census.running)
        return write_tables(installation, plan);
    /* Half a listing shows nothing, and the next one will do. */
    if (kernel_list_counters(plan->names.running, add_counter,
                             &(struct balances){dropped, plan->service_count}) != 0)
        memset(dropped, 0, plan->service_count * sizeof *dropped);
    return follow_forwarding(installation);
}

void installation_end(struct installation *installation)
{
    struct plan *plan = &installation->plan;
    if (has_block(plan))
        mend_block(installation);
    bool had_rules = !plan_is_empty(plan);
    if (had_rules)
        run(installation, "delete table inet %s", plan->names.running);
    plan_clear(plan);
    if (had_rules)
        remove_needless_routes(plan);
    close_if_unused(installation);
    free(installation->block_listing);
    installation->block_listing = NULL;
}

#include "proxy/firewall/ruleset.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>

#include <sodium.h>

#include "proxy/config/lists.h"
#include "proxy/firewall/marks.h"

enum { STEM_LENGTH_MAX = 24, PORT_BITS = 16 };

/* What is meant for this host, or for its links, is never intercepted. */
#define NOT_FOR_HERE "fib daddr type != { local, broadcast, multicast, anycast }"
#define IS_SYN "tcp flags & (syn | ack) == syn"

static const struct {
    const char *header, *type, *icmp, *loopback;
} versions[IP_VERSIONS] = {[IP_V4] = {"ip", "ipv4_addr", "icmp", "127.0.0.1"},
                           [IP_V6] = {"ip6", "ipv6_addr", "ipv6-icmp", "[::1]"}};

struct ruleset_names ruleset_names_of(const char *config_path)
{
    const char *slash = strrchr(config_path, '/');
    const char *file = slash ? slash + 1 : config_path;
    char stem[STEM_LENGTH_MAX + 1] = "";
    for (size_t i = 0; i < STEM_LENGTH_MAX && file[i] && file[i] != '.'; i++)
        stem[i] = isalnum((unsigned char)file[i]) ? file[i] : '_';
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, (const uint8_t *)config_path, strlen(config_path),
                     (uint8_t[crypto_shorthash_KEYBYTES]){0});
    struct ruleset_names names;
    snprintf(names.running, sizeof names.running, RULESET_NAME_START "%s_%08" PRIx32, stem,
             bytes_load32(hash));
    snprintf(names.block, sizeof names.block, RULESET_NAME_START "%s_%08" PRIx32 RULESET_BLOCK_END,
             stem, bytes_load32(hash));
    return names;
}

static bool has_version(const struct prefix_list *list, enum ip_version version)
{
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i].family == ip_version_family(version))
            return true;
    }
    return false;
}

bool ruleset_diverts(const struct config_service *service, enum ip_version version)
{
    return has_version(&service->intercept, version) || has_version(&service->keep_source, version);
}

/* A table while it is written. */
struct table_text {
    FILE *out;
    const struct config *config;
    const struct ruleset_ports *ports; /* NULL for the block table */
};

/* What one service intercepts in one IP version. */
struct match {
    const struct config_service *service;
    size_t index;
    enum ip_version version;
    char prefixes[48]; /* the rule's test of the address */
    char text[128];    /* and of the port too */
};

static bool is_in_table(const struct table_text *table, const struct config_service *service)
{
    return service->intercept.count > 0 && (table->ports || service->on_stop == ON_STOP_BLOCK);
}

static void for_each_match(const struct table_text *table,
                           void (*write)(const struct table_text *, const struct match *))
{
    for (size_t i = 0; i < table->config->service_count; i++) {
        struct match match = {.service = &table->config->services[i], .index = i};
        for (; is_in_table(table, match.service) && match.version < IP_VERSIONS; match.version++) {
            const char *header = versions[match.version].header;
            snprintf(match.prefixes, sizeof match.prefixes, "%s daddr @%s_%zu", header, header, i);
            snprintf(match.text, sizeof match.text, "%s %s dport @ports_%zu", match.prefixes,
                     config_protocol_name(match.service->protocol), i);
            if (has_version(&match.service->intercept, match.version))
                write(table, &match);
        }
    }
}

static void write_prefix_set(const struct table_text *table, const struct match *match)
{
    const struct prefix_list *list = &match->service->intercept;
    char text[PREFIX_TEXT_SIZE];
    fprintf(table->out, "set %s_%zu { type %s; flags interval; auto-merge; elements = { ",
            versions[match->version].header, match->index, versions[match->version].type);
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i].family == ip_version_family(match->version))
            fprintf(table->out, "%s, ", prefix_format(&list->items[i], text));
    }
    fputs("}; }\n", table->out);
}

static void write_sets(const struct table_text *table)
{
    for_each_match(table, write_prefix_set);
    for (size_t i = 0; i < table->config->service_count; i++) {
        const struct config_service *service = &table->config->services[i];
        if (!is_in_table(table, service))
            continue;
        fprintf(table->out,
                "set ports_%zu { type inet_service; flags interval; auto-merge; elements = { ", i);
        lists_print_ports(&service->ports, table->out);
        fputs(" }; }\n", table->out);
        if (table->ports)
            fprintf(table->out, "counter taken_%zu {}\ncounter arrived_%zu {}\n", i, i);
    }
}

static void write_take(const struct table_text *table, const struct match *match)
{
    fprintf(table->out, "%s " NOT_FOR_HERE " goto take\n", match->text);
    /* An ICMP error about a reply of ours quotes it, and the socket needs those of the MTU. */
    fprintf(table->out, "meta l4proto %s ct state related ct mark %#x %s meta mark set %#x\n",
            versions[match->version].icmp, FWMARK_CARRIED, match->prefixes, FWMARK_DIVERTED);
}

static void write_hand_over(const struct table_text *table, const struct match *match)
{
    fprintf(table->out, "%s tproxy %s to %s:%u accept\n", match->text,
            versions[match->version].header, versions[match->version].loopback,
            table->ports->of[match->service->protocol][match->version]);
}

static void write_count(const struct table_text *table, const struct match *match, const char *name)
{
    fprintf(table->out, "%s %s counter name %s_%zu return\n", match->text,
            match->service->protocol == SERVICE_TCP ? IS_SYN : "", name, match->index);
}

static void write_count_taken(const struct table_text *table, const struct match *match)
{
    write_count(table, match, "taken");
}

static void write_count_arrived(const struct table_text *table, const struct match *match)
{
    write_count(table, match, "arrived");
}

/* Marks what is to be delivered here: intercepted traffic, and the replies to a kept source. The
 * replies on a connection that came in by the ordinary route go back by it. */
static void write_classification(const struct table_text *table)
{
    fprintf(table->out,
            "chain take {\n"
            "meta mark set %#x\n"
            "ct mark set %#x\n",
            FWMARK_DIVERTED, FWMARK_CARRIED);
    for_each_match(table, write_count_taken);
    fprintf(table->out,
            "}\n"
            "chain classify {\n"
            /* A connection is matched once. A UDP flow may outlive the rule that took it. */
            "meta l4proto tcp ct mark %#x ct direction original meta mark set %#x return\n"
            "ct direction reply ct mark %#x meta mark set %#x return\n"
            "ct direction reply ct mark != %#x return\n"
            /* The ordinary route has taken over a flow that had its source kept. */
            "ct direction original ct mark %#x ct state != related ct mark set 0\n",
            FWMARK_CARRIED, FWMARK_DIVERTED, FWMARK_KEPT, FWMARK_DIVERTED, FWMARK_CARRIED,
            FWMARK_KEPT);
    for_each_match(table, write_take);
    fputs("}\n", table->out);
}

_Static_assert((FWMARK_REFUSED_FROM_PORT & 0xfffe0000) == FWMARK_CARRIED_FROM_PORT,
               "one mask must find both");

/* See FWMARK_CARRIED_FROM_PORT. It runs before connection tracking, which must see the new port.
 * nftables cannot assign a mark to a port, so the bits are copied one by one. */
static void write_port_rewriting(FILE *out)
{
    fputs("chain copy_port {\nudp sport set 0\n", out);
    for (unsigned bit = 1; bit < 1U << PORT_BITS; bit <<= 1)
        fprintf(out, "meta mark & %#x != 0 udp sport set udp sport | %#x\n", bit, bit);
    fprintf(out,
            "meta mark & 0xffff0000 == %#x meta mark set %#x return\n"
            "meta mark set %#x\n"
            "}\n"
            "chain source_port { type route hook output priority -350;\n"
            "meta mark & 0xfffe0000 == %#x jump copy_port\n"
            "}\n",
            FWMARK_CARRIED_FROM_PORT, FWMARK_CARRIED, FWMARK_REFUSED, FWMARK_CARRIED_FROM_PORT);
}

/* A packet of this host's is marked at `output`, and so comes back through `prerouting`. */
static void write_hooks(const struct table_text *table)
{
    fprintf(table->out,
            "chain output { type route hook output priority mangle;\n"
            "meta mark %#x accept\n"
            "meta mark %#x ct mark set %#x accept\n"
            "meta mark %#x ct mark set %#x accept\n"
            "meta mark %#x reject with icmpx type port-unreachable\n"
            "jump classify\n"
            "}\n",
            FWMARK_OWN, FWMARK_KEPT, FWMARK_KEPT, FWMARK_CARRIED, FWMARK_CARRIED, FWMARK_REFUSED);
    fprintf(table->out,
            "chain prerouting { type filter hook prerouting priority mangle;\n"
            "iif != lo meta nfproto @forwarded jump classify\n"
            "meta mark != %#x accept\n",
            FWMARK_DIVERTED);
    for_each_match(table, write_hand_over);
    fprintf(table->out,
            "}\n"
            "chain arrival { type filter hook input priority 2147483646;\n"
            "meta mark != %#x accept\n"
            "tcp flags & syn == 0 accept\n"
            "ct direction reply ct mark %#x accept\n",
            FWMARK_DIVERTED, FWMARK_KEPT);
    for_each_match(table, write_count_arrived);
    /* If someone has removed the routing rule, nothing may leave in the clear until it is back. */
    fprintf(table->out,
            "}\n"
            "chain leak { type filter hook postrouting priority mangle;\n"
            "meta mark %#x oif != lo drop\n"
            "}\n",
            FWMARK_DIVERTED);
}

void ruleset_write_running(FILE *out, const char *name, const struct config *config,
                           const struct ruleset_ports *ports)
{
    const struct table_text table = {out, config, ports};
    fprintf(out, "table inet %s {\nflags owner\nset forwarded { type nf_proto; }\n", name);
    write_sets(&table);
    write_classification(&table);
    write_port_rewriting(out);
    write_hooks(&table);
    fputs("}\n", out);
}

static void write_refusal(const struct table_text *table, const struct match *match)
{
    fprintf(table->out, "%s " NOT_FOR_HERE " reject with %s\n", match->text,
            match->service->protocol == SERVICE_TCP ? "tcp reset" : "icmpx type port-unreachable");
}

void ruleset_write_block(FILE *out, const char *name, const struct config *config)
{
    const struct table_text table = {out, config, NULL};
    bool any = false;
    for (size_t i = 0; i < config->service_count; i++)
        any |= is_in_table(&table, &config->services[i]);
    if (!any)
        return;
    fprintf(out, "table inet %s {\n", name);
    write_sets(&table);
    fprintf(out,
            "chain refuse {\n"
            "meta mark %#x-%#x return\n"
            "ct direction reply ct mark != { %#x, %#x } return\n",
            FWMARK_DIVERTED, FWMARK_REFUSED, FWMARK_KEPT, FWMARK_CARRIED);
    for_each_match(&table, write_refusal);
    fputs("}\n"
          "chain output { type filter hook output priority mangle + 1; jump refuse; }\n"
          "chain forward { type filter hook forward priority mangle + 1; jump refuse; }\n"
          "}\n",
          out);
}

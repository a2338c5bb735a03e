#include "proxy/services/guard.h"

#include <stdarg.h>
#include <stdio.h>

#define V4(length, ...)                                                                            \
    {                                                                                              \
        AF_INET, length,                                                                           \
        {                                                                                          \
            __VA_ARGS__                                                                            \
        }                                                                                          \
    }
#define V6(length, ...)                                                                            \
    {                                                                                              \
        AF_INET6, length,                                                                          \
        {                                                                                          \
            __VA_ARGS__                                                                            \
        }                                                                                          \
    }

/* No one host has these. Linux takes the unspecified address to mean this host. */
static const struct prefix never_dialled[] = {
    V4(8, 0), V4(4, 224), V4(32, 255, 255, 255, 255), V6(128, 0), V6(8, 0xff),
};

/* Only a prefix that lies within one of these reaches it. */
static const struct {
    struct prefix prefix;
    const char *name;
} special_blocks[] = {
    {V4(8, 127), "a loopback address"},
    {V6(128, [15] = 1), "a loopback address"},
    {V4(16, 169, 254), "a link-local address"},
    {V6(10, 0xfe, 0x80), "a link-local address"},
    /* A translator or a tunnel device would dial the IPv4 address inside these: IPv4-compatible
     * and translated (RFC 4291, RFC 2765), NAT64 (RFC 6052, RFC 8215), 6to4 and Teredo. */
    {V6(96, 0), "an IPv4 address in IPv6 form"},
    {V6(96, [8] = 0xff, 0xff), "an IPv4 address in IPv6 form"},
    {V6(96, 0, 0x64, 0xff, 0x9b), "an IPv4 address in IPv6 form"},
    {V6(48, 0, 0x64, 0xff, 0x9b, 0, 1), "an IPv4 address in IPv6 form"},
    {V6(16, 0x20, 0x02), "an IPv4 address in IPv6 form"},
    {V6(32, 0x20, 0x01), "an IPv4 address in IPv6 form"},
};

struct request request_make(struct addressing addressing, const struct address *source,
                            const struct address *destination)
{
    if (addressing.kind != ADDRESSING_TRANSPARENT)
        return (struct request){.addressing = addressing};
    return (struct request){.addressing = addressing,
                            .source = address_unmapped(source),
                            .destination = address_unmapped(destination)};
}

bool request_equal(const struct request *a, const struct request *b)
{
    if (a->addressing.kind != b->addressing.kind)
        return false;
    if (a->addressing.kind == ADDRESSING_TRANSPARENT)
        return address_equal(&a->source, &b->source) &&
               address_equal(&a->destination, &b->destination);
    return a->addressing.index == b->addressing.index &&
           a->addressing.last_index == b->addressing.last_index;
}

enum addressing_kind guard_addressing_of(const struct config_service *config)
{
    if (config_service_is_transparent(config))
        return ADDRESSING_TRANSPARENT;
    return config->further_ports ? ADDRESSING_RANGE : ADDRESSING_FIXED;
}

__attribute__((format(printf, 2, 3))) static bool refuse(char cause[HEALTH_CAUSE_SIZE],
                                                         const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, HEALTH_CAUSE_SIZE, format, arguments);
    va_end(arguments);
    return false;
}

/* NULL if the list names the address; else why not, as a phrase between the address and the key. */
static const char *find_objection(const struct prefix_list *list, const struct address *address,
                                  struct locality_probe *probe, const char **kind)
{
    const struct prefix *match = prefix_list_find(list, address);
    if (!match)
        return "is outside";
    for (size_t i = 0; i < COUNT_OF(never_dialled); i++) {
        if (prefix_contains(&never_dialled[i], address))
            return "is no host's address, so it is outside";
    }
    for (size_t i = 0; i < COUNT_OF(special_blocks); i++) {
        if (!prefix_contains(&special_blocks[i].prefix, address))
            continue;
        *kind = special_blocks[i].name;
        if (!prefix_covers(&special_blocks[i].prefix, match))
            return "needs a prefix of its own in";
    }
    if (address_is_loopback(address))
        return NULL;
    enum locality locality =
        prefix_is_host(match) ? LOCALITY_ELSEWHERE : locality_find(probe, address);
    *kind = locality == LOCALITY_HERE ? "the proxy's own host" : NULL;
    if (locality == LOCALITY_UNKNOWN)
        return "could not be checked against";
    return locality == LOCALITY_HERE ? "must be listed singly in" : NULL;
}

static bool check_address(const char *key, const struct prefix_list *list,
                          const struct address *address, struct locality_probe *probe,
                          char cause[HEALTH_CAUSE_SIZE])
{
    const char *kind = NULL;
    const char *objection = find_objection(list, address, probe, &kind);
    if (!objection)
        return true;
    char text[ADDRESS_TEXT_SIZE];
    address_format_host(address, text);
    return kind ? refuse(cause, "%s, %s, %s %s", text, kind, objection, key)
                : refuse(cause, "%s %s %s", text, objection, key);
}

static bool check_addresses(const struct config_service *config, const struct request *request,
                            struct locality_probe *probe, char cause[HEALTH_CAUSE_SIZE])
{
    uint16_t port = address_port(&request->destination);
    if (!check_address("allow", &config->allow, &request->destination, probe, cause))
        return false;
    if (!port_list_contains(&config->ports, port))
        return refuse(cause, "port %u is outside ports", port);
    if (config->keep_source.count == 0)
        return true;
    if (request->source.any.sa_family != request->destination.any.sa_family)
        return refuse(cause, "the source and the destination differ in their IP version");
    return check_address("keep_source", &config->keep_source, &request->source, probe, cause);
}

bool guard_admits(const struct config_service *config, const struct request *request,
                  struct locality_probe *probe, char cause[HEALTH_CAUSE_SIZE])
{
    enum addressing_kind own = guard_addressing_of(config);
    enum addressing_kind asked = request->addressing.kind;
    if (asked == ADDRESSING_UNREACHABLE)
        return refuse(cause, "a request was marked as a reply");
    if (own == ADDRESSING_TRANSPARENT && asked == own)
        return check_addresses(config, request, probe, cause);
    if (own == ADDRESSING_TRANSPARENT)
        return refuse(cause, "allow needs intercept at the other end, which has listen");
    if (asked == ADDRESSING_TRANSPARENT)
        return refuse(cause, "intercept needs allow at the other end, which has target");
    if (request->addressing.last_index != config->further_ports)
        return refuse(cause, "the ranges differ in length: listen has %d, and target %d",
                      request->addressing.last_index + 1, config->further_ports + 1);
    return true;
}

const struct prefix *guard_find_intercept(const struct config_service *config,
                                          const struct address *destination)
{
    return port_list_contains(&config->ports, address_port(destination))
               ? prefix_list_find(&config->intercept, destination)
               : NULL;
}

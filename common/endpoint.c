#include "common/endpoint.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DIGITS "0123456789"
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyz" DIGITS "-_."

enum { LABEL_LENGTH_MAX = 63 };

static const char *parse_port(uint16_t *port, const char *text)
{
    unsigned long number = text[strspn(text, DIGITS)] ? 0 : strtoul(text, NULL, 10);
    if (text[strspn(text, DIGITS)] == '-' && isdigit((unsigned char)*text))
        return "write one port, not a range";
    if (number < 1 || number > UINT16_MAX)
        return "the port must be a number from 1 to 65535";
    *port = (uint16_t)number;
    return NULL;
}

/* The scope stays text, since its interface need not exist yet. */
static const char *normalize_v6(char host[ENDPOINT_HOST_SIZE])
{
    char scope[IF_NAMESIZE + 1] = "";
    char *percent = strchr(host, '%');
    if (percent) {
        if (!percent[1] || strlen(percent) >= sizeof scope || strpbrk(percent, " \t/"))
            return "an interface's name must follow the %";
        snprintf(scope, sizeof scope, "%s", percent);
        *percent = '\0';
    }
    struct in6_addr bytes;
    char plain[INET6_ADDRSTRLEN];
    if (inet_pton(AF_INET6, host, &bytes) != 1 || !inet_ntop(AF_INET6, &bytes, plain, sizeof plain))
        return "the brackets must hold an IPv6 address";
    snprintf(host, ENDPOINT_HOST_SIZE, "%s%s", plain, scope);
    return NULL;
}

static const char *normalize_name(char *host)
{
    if (!*host || strcmp(host, "*") == 0)
        return "the host is missing (0.0.0.0 is every IPv4 address, 127.0.0.1 this host only)";
    for (char *at = host; *at; at++)
        *at = (char)tolower((unsigned char)*at);
    if (host[strspn(host, NAME_CHARACTERS)])
        return "a host name holds only letters, digits, '-', '_' and '.'";

    /* The resolver would read 10.1 as 10.0.0.1, and 010 as octal. */
    struct in_addr bytes;
    if (!host[strspn(host, DIGITS ".")] && inet_pton(AF_INET, host, &bytes) != 1)
        return "an IPv4 address is four numbers from 0 to 255, without leading zeros";

    for (const char *label = host; *label;) {
        size_t length = strcspn(label, ".");
        if (length == 0 || length > LABEL_LENGTH_MAX)
            return "each part of a host name has 1 to 63 characters";
        label += length + (label[length] == '.');
    }
    return NULL;
}

const char *endpoint_unix_path(const char *text)
{
    size_t length = strlen(ENDPOINT_UNIX_PREFIX);
    if (strncasecmp(text, ENDPOINT_UNIX_PREFIX, length) != 0)
        return NULL;
    const char *path = text + length;
    return *path && !path[strspn(path, DIGITS)] ? NULL : path;
}

static bool starts_with_protocol(const char *text)
{
    if (strncasecmp(text, "tcp", 3) != 0 && strncasecmp(text, "udp", 3) != 0)
        return false;
    const char *after = text + 3 + strspn(text + 3, "46");
    return *after && strchr(":/ \t", *after) && strchr(after + 1, ':');
}

/* Whether it is an IPv6 address, with or without a port after it. */
static bool is_bare_v6(const char *text)
{
    char host[ENDPOINT_HOST_SIZE];
    struct in6_addr bytes;
    snprintf(host, sizeof host, "%.*s", (int)strcspn(text, "%"), text);
    if (inet_pton(AF_INET6, host, &bytes) == 1)
        return true;
    char *last = strrchr(host, ':');
    if (last)
        *last = '\0';
    return inet_pton(AF_INET6, host, &bytes) == 1;
}

/* What was meant, where the text has the form of something else than HOST:PORT. */
static const char *find_other_form(const char *text)
{
    const char *gap = text + strcspn(text, ",; \t");
    const char *colon = strchr(text, ':');
    const char *slash = strchr(text, '/');
    if (endpoint_unix_path(text))
        return "only a TCP service's listen or target can be a Unix socket";
    if (strstr(text, "://"))
        return "write HOST:PORT, without a scheme";
    if (starts_with_protocol(text) ||
        (slash && (strcasecmp(slash, "/tcp") == 0 || strcasecmp(slash, "/udp") == 0)))
        return "write HOST:PORT, without the protocol; a service has 'protocol = udp' for that";
    if (slash == text || strncmp(text, "./", 2) == 0)
        return "this is a path; a TCP service takes a Unix socket as unix:PATH";
    if (colon && colon < gap && (*gap == ',' || strchr(gap, ':')))
        return "only one address can stand here";
    if (strchr(text, '@'))
        return "write HOST:PORT, without a user";
    if (slash)
        return "write HOST:PORT, without a prefix length or a path";
    if (is_bare_v6(text))
        return "an IPv6 address needs brackets, as in [2001:db8::1]:7000";
    return NULL;
}

const char *endpoint_parse(struct endpoint *endpoint, const char *text)
{
    const char *other = find_other_form(text);
    if (other)
        return other;
    bool bracketed = text[0] == '[';
    const char *host = text + bracketed;
    size_t length = strcspn(host, bracketed ? "]" : ":");
    if (bracketed && !host[length])
        return "the closing ']' is missing";
    const char *colon = host + length + bracketed;
    if (*colon != ':')
        return "write HOST:PORT, such as 127.0.0.1:7000";
    if (strchr(colon + 1, ':'))
        return "there is more than one ':' in it; write one HOST:PORT";
    if (length >= ENDPOINT_HOST_SIZE)
        return "the host name is too long";

    struct endpoint parsed = {0};
    memcpy(parsed.host, host, length);
    const char *cause = bracketed ? normalize_v6(parsed.host) : normalize_name(parsed.host);
    if (!cause)
        cause = parse_port(&parsed.port, colon + 1);
    if (!cause)
        *endpoint = parsed;
    return cause;
}

const char *endpoint_parse_host(struct endpoint *endpoint, const char *text)
{
    if (!endpoint_parse(endpoint, text))
        return NULL;
    char whole[ENDPOINT_TEXT_SIZE];
    bool bare_v6 = *text != '[' && is_bare_v6(text);
    int length = snprintf(whole, sizeof whole, bare_v6 ? "[%s]:1" : "%s:1", text);
    if (length >= (int)sizeof whole || endpoint_parse(endpoint, whole))
        return "write a host's name or address alone, such as noc.example.net";
    endpoint->port = 0;
    return NULL;
}

bool endpoint_equal(const struct endpoint *a, const struct endpoint *b)
{
    return a->port == b->port && strcmp(a->host, b->host) == 0;
}

const char *endpoint_format(const struct endpoint *endpoint, char text[ENDPOINT_TEXT_SIZE])
{
    if (endpoint_is_unix(endpoint))
        snprintf(text, ENDPOINT_TEXT_SIZE, ENDPOINT_UNIX_PREFIX "%s", endpoint->host);
    else if (strchr(endpoint->host, ':'))
        snprintf(text, ENDPOINT_TEXT_SIZE, "[%s]:%u", endpoint->host, endpoint->port);
    else
        snprintf(text, ENDPOINT_TEXT_SIZE, "%s:%u", endpoint->host, endpoint->port);
    return text;
}

const char *endpoint_format_range(const struct endpoint *first, uint16_t further_ports,
                                  char text[ENDPOINT_TEXT_SIZE])
{
    size_t length = strlen(endpoint_format(first, text));
    if (further_ports)
        snprintf(text + length, ENDPOINT_TEXT_SIZE - length, "-%d", first->port + further_ports);
    return text;
}

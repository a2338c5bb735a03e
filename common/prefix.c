#include "common/prefix.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { V4_BITS = 32, V6_BITS = 128, MAPPED_BITS = V6_BITS - V4_BITS };

static unsigned family_bits(sa_family_t family)
{
    return family == AF_INET ? V4_BITS : V6_BITS;
}

static bool share_bits(const uint8_t *a, const uint8_t *b, unsigned bits)
{
    unsigned whole = bits / 8;
    unsigned rest = bits % 8;
    return memcmp(a, b, whole) == 0 && (!rest || (a[whole] ^ b[whole]) >> (8 - rest) == 0);
}

static bool has_bits_beyond_length(const struct prefix *prefix)
{
    for (unsigned bit = prefix->length; bit < V6_BITS; bit++) {
        if (prefix->bytes[bit / 8] & 0x80 >> bit % 8)
            return true;
    }
    return false;
}

static void unmap(struct prefix *prefix)
{
    static const uint8_t mapped[MAPPED_BITS / 8] = {[10] = 0xff, [11] = 0xff};
    if (prefix->family != AF_INET6 || memcmp(prefix->bytes, mapped, sizeof mapped) != 0)
        return;
    struct prefix plain = {.family = AF_INET, .length = (uint8_t)(prefix->length - MAPPED_BITS)};
    memcpy(plain.bytes, prefix->bytes + sizeof mapped, V4_BITS / 8);
    *prefix = plain;
}

const char *prefix_parse(struct prefix *prefix, const char *text)
{
    const char *slash = text + strcspn(text, "/");
    size_t size = (size_t)(slash - text);
    size_t brackets = size >= 2 && text[0] == '[' && text[size - 1] == ']';
    char host[INET6_ADDRSTRLEN] = "";
    if (size - 2 * brackets < sizeof host)
        memcpy(host, text + brackets, size - 2 * brackets);
    struct prefix parsed = {.family = strchr(host, ':') ? AF_INET6 : AF_INET};
    if (inet_pton(parsed.family, host, parsed.bytes) != 1)
        return "write a prefix such as 192.0.2.0/24 or 2001:db8::/32, or one address, without a "
               "name or a port";

    unsigned long length = family_bits(parsed.family);
    if (*slash) {
        bool is_number = slash[1] && !slash[1 + strspn(slash + 1, "0123456789")];
        length = is_number ? strtoul(slash + 1, NULL, 10) : V6_BITS + 1;
    }
    if (length > family_bits(parsed.family))
        return parsed.family == AF_INET ? "the length must be a number from 0 to 32"
                                        : "the length must be a number from 0 to 128";
    parsed.length = (uint8_t)length;
    if (has_bits_beyond_length(&parsed))
        return "the address has bits set beyond the length; write the network's address, or "
               "leave out the length for one host";
    unmap(&parsed);
    *prefix = parsed;
    return NULL;
}

const char *prefix_format(const struct prefix *prefix, char text[PREFIX_TEXT_SIZE])
{
    char host[INET6_ADDRSTRLEN] = "-";
    inet_ntop(prefix->family, prefix->bytes, host, sizeof host);
    snprintf(text, PREFIX_TEXT_SIZE, "%s/%u", host, prefix->length);
    return text;
}

bool prefix_equal(const struct prefix *a, const struct prefix *b)
{
    return a->length == b->length && prefix_covers(a, b);
}

bool prefix_is_host(const struct prefix *prefix)
{
    return prefix->length == family_bits(prefix->family);
}

bool prefix_contains(const struct prefix *prefix, const struct address *address)
{
    struct address plain = address_unmapped(address);
    size_t size;
    return plain.any.sa_family == prefix->family &&
           share_bits(address_host(&plain, &size), prefix->bytes, prefix->length);
}

bool prefix_covers(const struct prefix *outer, const struct prefix *inner)
{
    return outer->family == inner->family && outer->length <= inner->length &&
           share_bits(outer->bytes, inner->bytes, outer->length);
}

const struct prefix *prefix_list_find(const struct prefix_list *list, const struct address *address)
{
    const struct prefix *longest = NULL;
    for (size_t i = 0; i < list->count; i++) {
        const struct prefix *prefix = &list->items[i];
        if (prefix_contains(prefix, address) && (!longest || prefix->length > longest->length))
            longest = prefix;
    }
    return longest;
}

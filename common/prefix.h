/* A block of IPv4 or IPv6 addresses, such as 192.0.2.0/24. */
#ifndef MARKTUN_COMMON_PREFIX_H
#define MARKTUN_COMMON_PREFIX_H

#include "common/address.h"

struct prefix {
    sa_family_t family;
    uint8_t length;    /* in bits */
    uint8_t bytes[16]; /* in network order, and zero beyond `length` */
};

struct prefix_list {
    struct prefix *items;
    size_t count;
};

enum { PREFIX_TEXT_SIZE = INET6_ADDRSTRLEN + 4 };

/* Reads ADDRESS/LENGTH, or one address. An IPv4-mapped prefix becomes plain IPv4. Returns NULL, or
 * the cause as static text. */
const char *prefix_parse(struct prefix *prefix, const char *text);

/* Writes ADDRESS/LENGTH. Returns `text`. */
const char *prefix_format(const struct prefix *prefix, char text[PREFIX_TEXT_SIZE]);

bool prefix_equal(const struct prefix *a, const struct prefix *b);

/* Whether the prefix holds a single address. */
bool prefix_is_host(const struct prefix *prefix);

/* An IPv4-mapped address counts as IPv4, so no IPv6 prefix holds it. */
bool prefix_contains(const struct prefix *prefix, const struct address *address);

/* Whether every address of `inner` is in `outer`. */
bool prefix_covers(const struct prefix *outer, const struct prefix *inner);

/* The longest prefix that holds the address, or NULL. */
const struct prefix *prefix_list_find(const struct prefix_list *list,
                                      const struct address *address);

#endif

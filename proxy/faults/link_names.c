#include "proxy/faults/link_names.h"

const char *link_names_of_hop(const struct link_names *names, const struct hop *hop)
{
    struct address address = address_from_bytes(hop->host, hop->size, 0);
    const struct named_prefix *best = NULL;
    for (size_t i = 0; names && hop->size && i < names->count; i++) {
        const struct named_prefix *named = &names->prefixes[i];
        if (prefix_contains(&named->prefix, &address) &&
            (!best || named->prefix.length > best->prefix.length))
            best = named;
    }
    return best ? best->name : NULL;
}

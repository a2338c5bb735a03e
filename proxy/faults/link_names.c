#include "proxy/faults/link_names.h"

static bool holds(const struct named_prefix *named, const struct hop *hop)
{
    size_t bytes = named->length / 8;
    unsigned bits = named->length % 8;
    if (hop->size == 0 || hop->size != named->prefix.size ||
        memcmp(hop->host, named->prefix.host, bytes) != 0)
        return false;
    return bits == 0 || (hop->host[bytes] ^ named->prefix.host[bytes]) >> (8 - bits) == 0;
}

const char *link_names_of_hop(const struct link_names *names, const struct hop *hop)
{
    const struct named_prefix *best = NULL;
    for (size_t i = 0; names && i < names->count; i++) {
        const struct named_prefix *named = &names->prefixes[i];
        if (holds(named, hop) && (!best || named->length > best->length))
            best = named;
    }
    return best ? best->name : NULL;
}

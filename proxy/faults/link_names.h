/* The names that `[link NAME]` sections give to routers and links. */
#ifndef MARKTUN_FAULTS_LINK_NAMES_H
#define MARKTUN_FAULTS_LINK_NAMES_H

#include "common/prefix.h"
#include "proxy/faults/fault.h"

struct named_prefix {
    char name[NAME_SIZE];
    struct prefix prefix;
};

/* Wherever one is taken, NULL stands for no names. */
struct link_names {
    struct named_prefix *prefixes;
    size_t count;
};

/* That of the longest prefix that holds the router; or NULL. */
const char *link_names_of_hop(const struct link_names *names, const struct hop *hop);

/* A router answers from its address on the link that the packet came by, so a link has the name of
 * its far end. NULL if that has none. */
static inline const char *link_names_of_link(const struct link_names *names,
                                             const struct link *link)
{
    return link_names_of_hop(names, &link->to);
}

#endif

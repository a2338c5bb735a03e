/* The [site] sections of a draft, and the pairs that they form. */
#ifndef MARKTUN_CONFIG_SITES_H
#define MARKTUN_CONFIG_SITES_H

#include "proxy/config/draft.h"

/* Sorts the sites by name, and checks them against each other. The rest needs them sorted. */
bool sites_settle(struct config_draft *draft);

/* NULL if there is none of that name. */
const struct section *sites_find(const struct section_list *sites, const char *name);

/* The same for a name that a key of `section` gives, with a fault if there is none. */
const struct section *sites_require(const struct config_draft *draft, const struct section *section,
                                    enum key_id key, const char *name);

/* Finds the sites of which `name` is "FIRST-SECOND", in sorted order if it can be read so. */
bool sites_split(const struct section_list *sites, const char *name, const struct section *pair[2]);

static inline bool site_has_address(const struct section *site)
{
    return site->tunnel.connect.count > 0;
}

/* Neither of two sites without an address can dial the other. */
static inline bool sites_have_tunnel(const struct section *a, const struct section *b)
{
    return a != b && (site_has_address(a) || site_has_address(b));
}

#endif

/* These checks do not depend on which site reads the file, so one `check` holds for all. */
#include "proxy/config/sites.h"

#include <stdlib.h>
#include <string.h>

#include "common/site_pair.h"

static int by_name(const void *first, const void *second)
{
    const struct section *a = first;
    const struct section *b = second;
    return strcmp(section_name(a), section_name(b));
}

static int name_to_site(const void *name, const void *site)
{
    return strcmp(name, section_name(site));
}

const struct section *sites_find(const struct section_list *sites, const char *name)
{
    return sites->count
               ? bsearch(name, sites->items, sites->count, sizeof *sites->items, name_to_site)
               : NULL;
}

const struct section *sites_require(const struct config_draft *draft, const struct section *section,
                                    enum key_id key, const char *name)
{
    const struct section *site = sites_find(&draft->sites, name);
    if (site)
        return site;
    struct place place = draft_place(draft, section, key);
    struct spelling spelling = {.typed = name};
    for (size_t i = 0; i < draft->sites.count; i++)
        spelling_offer(&spelling, section_name(&draft->sites.items[i]));
    fault(place, "%s: there is no [site %s]%s", keys[key].name, name,
          draft->sites.count ? "" : ", nor any other; 'include' names the file of sites");
    fault_suggest(place, &spelling);
    return NULL;
}

bool sites_split(const struct section_list *sites, const char *name, const struct section *pair[2])
{
    bool found = false;
    for (const char *dash = strchr(name, '-'); dash; dash = strchr(dash + 1, '-')) {
        char head[NAME_SIZE];
        snprintf(head, sizeof head, "%.*s", (int)(dash - name), name);
        const struct section *first = sites_find(sites, head);
        const struct section *second = sites_find(sites, dash + 1);
        if (!first || !second || first == second)
            continue;
        pair[0] = first;
        pair[1] = second;
        found = true;
        if (first < second)
            break;
    }
    return found;
}

static bool check_address(const struct config_draft *draft, const struct section *site)
{
    const struct peer_list *addresses = &site->tunnel.connect;
    for (size_t i = 0; i < addresses->count; i++) {
        const char *host = addresses->items[i].host;
        if (strcmp(host, "0.0.0.0") == 0 || strcmp(host, "::") == 0)
            return fault(draft_place(draft, site, SITE_ADDRESS),
                         "address: give the one at which the other sites reach %s; what it binds "
                         "is 'listen' in its [mesh]",
                         section_name(site));
    }
    return true;
}

static bool share_address(const struct peer_list *a, const struct peer_list *b)
{
    for (size_t i = 0; i < a->count; i++) {
        for (size_t j = 0; j < b->count; j++) {
            if (a->items[i].port == b->items[j].port && endpoint_equal(&a->items[i], &b->items[j]))
                return true;
        }
    }
    return false;
}

static bool check_pair(const struct config_draft *draft, const struct section *earlier,
                       const struct section *site)
{
    struct place place = draft_line(draft, site, site->line);
    if (by_name(earlier, site) == 0)
        return fault(place, "%s is repeated; the first is on %s", section_title(site).text,
                     draft_where(draft, earlier, earlier->line, site).text);
    if (strlen(section_name(earlier)) + strlen("-") + strlen(section_name(site)) >= NAME_SIZE)
        return fault(place,
                     "the names of %s and %s are too long together: their tunnel's name has at "
                     "most %d characters",
                     section_title(site).text, section_title(earlier).text, NAME_SIZE - 1);
    if (tunnel_settings_share_peer(&earlier->tunnel.settings, &site->tunnel.settings))
        return fault(draft_place(draft, site, SITE_PUBLIC_KEY),
                     "public_key: %s has the same one (%s); each site needs a key of its own",
                     section_title(earlier).text,
                     draft_where(draft, earlier, earlier->key_lines[SITE_PUBLIC_KEY], site).text);
    if (share_address(&earlier->tunnel.connect, &site->tunnel.connect))
        return fault(draft_place(draft, site, SITE_ADDRESS),
                     "address: %s has the same one (%s); sites behind one address need a port each",
                     section_title(earlier).text,
                     draft_where(draft, earlier, earlier->key_lines[SITE_ADDRESS], site).text);
    return true;
}

/* "a" with "b-c" and "a-b" with "c" would both be a-b-c. Of two such pairs, one has a hyphen in its
 * first name, and sites_split finds the other. */
static bool check_tunnel_names(const struct config_draft *draft, const struct section *first)
{
    const struct section_list *sites = &draft->sites;
    if (!strchr(section_name(first), '-'))
        return true;
    for (const struct section *second = first + 1; second < sites->items + sites->count; second++) {
        char name[NAME_SIZE];
        const struct section *other[2];
        if (site_pair_name(section_name(first), section_name(second), name, sizeof name) &&
            sites_split(sites, name, other) && other[0] != first)
            return fault(draft_line(draft, first, first->line),
                         "the tunnel between %s and %s would be named %s, and so would that "
                         "between %s and %s; rename one of these sites",
                         section_name(first), section_name(second), name, section_name(other[0]),
                         section_name(other[1]));
    }
    return true;
}

bool sites_settle(struct config_draft *draft)
{
    struct section_list *sites = &draft->sites;
    for (size_t i = 0; i < sites->count; i++) {
        if (!draft_require(draft, &sites->items[i], SITE_PUBLIC_KEY) ||
            !check_address(draft, &sites->items[i]))
            return false;
        for (size_t j = 0; j < i; j++) {
            if (!check_pair(draft, &sites->items[j], &sites->items[i]))
                return false;
        }
    }
    if (sites->count)
        qsort(sites->items, sites->count, sizeof *sites->items, by_name);
    for (size_t i = 0; i < sites->count; i++) {
        if (!check_tunnel_names(draft, &sites->items[i]))
            return false;
    }
    return true;
}

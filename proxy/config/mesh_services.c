#include "proxy/config/mesh_services.h"

#include <string.h>

#include "common/site_pair.h"
#include "proxy/config/sites.h"
#include "proxy/config/value.h"

enum end { END_LISTENING, END_TARGET, END_BOTH, END_NEITHER };

static enum end end_of(enum key_id key)
{
    switch (key) {
    case SERVICE_LISTEN:
    case SERVICE_INTERCEPT:
    case SERVICE_ON_STOP:
    case SERVICE_SOCKET_MODE:
        return END_LISTENING;
    case SERVICE_TARGET:
    case SERVICE_ALLOW:
    case SERVICE_KEEP_SOURCE:
    case SERVICE_PROXY_PROTOCOL:
        return END_TARGET;
    case SERVICE_FROM:
        return END_NEITHER;
    default:
        return END_BOTH;
    }
}

/* `part` has its defaults, and is the caller's to free. */
static bool copy_end(const struct config_draft *draft, const struct section *whole, enum end end,
                     struct section *part)
{
    part->file = whole->file;
    part->line = whole->line;
    memcpy(part->service.name, whole->service.name, NAME_SIZE);
    for (enum key_id key = 0; key < KEYS_COUNT; key++) {
        if (!whole->key_lines[key] || (end_of(key) != end && end_of(key) != END_BOTH))
            continue;
        part->key_lines[key] = whole->key_lines[key];
        if (!value_copy(&keys[key], whole, part))
            return fault(draft->file, "out of memory");
    }
    return true;
}

/* Every site checks both ends, so that a mistake in the shared file shows wherever it is made. */
static bool check_end(const struct config_draft *draft, const struct section *whole, enum end end)
{
    struct section part = section_default(SECTION_SERVICE);
    bool good = copy_end(draft, whole, end, &part) && draft_settle_service(draft, &part);
    section_free_values(&part);
    return good;
}

static bool check_ends(const struct config_draft *draft, const struct section *whole)
{
    static const enum key_id partners[][2] = {{SERVICE_LISTEN, SERVICE_TARGET},
                                              {SERVICE_TARGET, SERVICE_LISTEN},
                                              {SERVICE_INTERCEPT, SERVICE_ALLOW},
                                              {SERVICE_ALLOW, SERVICE_INTERCEPT}};
    for (size_t i = 0; i < COUNT_OF(partners); i++) {
        if (whole->key_lines[partners[i][0]] && !whole->key_lines[partners[i][1]])
            return fault(draft_place(draft, whole, partners[i][0]),
                         "%s has %s but no %s; with 'site', it holds the keys of both ends",
                         section_title(whole).text, keys[partners[i][0]].name,
                         keys[partners[i][1]].name);
    }
    if (whole->listen.further_ports != whole->target.further_ports)
        return fault(draft_place(draft, whole, SERVICE_TARGET),
                     "target and listen must be equally long, but have %u and %u ports",
                     whole->target.further_ports + 1U, whole->listen.further_ports + 1U);
    return check_end(draft, whole, END_LISTENING) && check_end(draft, whole, END_TARGET);
}

static bool check_service(const struct config_draft *draft, const struct section *whole)
{
    const unsigned *lines = whole->key_lines;
    if (lines[SERVICE_TUNNEL])
        return fault(draft_line(draft, whole, MAX(lines[SERVICE_TUNNEL], lines[SERVICE_SITE])),
                     "%s has both site and tunnel; 'from' limits which sites may use it",
                     section_title(whole).text);
    if (!sites_require(draft, whole, SERVICE_SITE, whole->site_name))
        return false;
    for (size_t i = 0; i < whole->from.count; i++) {
        if (!sites_require(draft, whole, SERVICE_FROM, whole->from.items[i]))
            return false;
    }
    return check_ends(draft, whole);
}

static bool may_use(const struct section *whole, const struct section *site)
{
    for (size_t i = 0; i < whole->from.count; i++) {
        if (strcmp(whole->from.items[i], section_name(site)) == 0)
            return true;
    }
    return whole->from.count == 0;
}

/* NULL after a fault. */
static struct section *append(struct config_draft *draft, const struct section *written)
{
    struct place place = draft_line(draft, written, written->line);
    if (draft->services.count == CONFIG_SERVICES_MAX) {
        fault(place,
              "a config holds at most %d services, and at its own site a service counts once for "
              "each site that may use it",
              CONFIG_SERVICES_MAX);
        return NULL;
    }
    struct section *section = section_list_append(&draft->services, SECTION_SERVICE);
    if (!section)
        fault(place, "out of memory");
    return section;
}

static bool expand(struct config_draft *draft, const struct section *whole,
                   const struct section *own)
{
    const struct section *home = sites_find(&draft->sites, whole->site_name);
    for (size_t i = 0; i < draft->sites.count; i++) {
        const struct section *user = &draft->sites.items[i];
        if ((own != home && own != user) || !sites_have_tunnel(user, home) || !may_use(whole, user))
            continue;
        struct section *part = append(draft, whole);
        if (!part || !copy_end(draft, whole, own == home ? END_TARGET : END_LISTENING, part))
            return false;
        site_pair_name(section_name(user), section_name(home), part->tunnel_name, NAME_SIZE);
        part->key_lines[SERVICE_TUNNEL] = whole->key_lines[SERVICE_SITE];
    }
    return true;
}

/* Moves a service that has no `site` to the draft. */
static bool keep(struct config_draft *draft, struct section *written)
{
    if (written->key_lines[SERVICE_FROM])
        return fault(draft_place(draft, written, SERVICE_FROM),
                     "from belongs with 'site = NAME', which says where the service lives");
    struct section *kept = append(draft, written);
    if (!kept)
        return false;
    *kept = *written;
    *written = section_default(SECTION_SERVICE);
    return true;
}

bool mesh_services_expand(struct config_draft *draft, const struct section *own)
{
    struct section_list written = draft->services;
    draft->services = (struct section_list){0};
    bool good = true;
    for (size_t i = 0; good && i < written.count; i++) {
        struct section *service = &written.items[i];
        if (!service->key_lines[SERVICE_SITE])
            good = keep(draft, service);
        else if (!own)
            good = fault(draft_place(draft, service, SERVICE_SITE),
                         "site needs a [mesh] section that says which site this is");
        else
            good = check_service(draft, service) && expand(draft, service, own);
    }
    section_list_free(&written);
    return good;
}

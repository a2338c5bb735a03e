/* Expands [mesh] and its sites into ordinary tunnels. Each key keeps the file and line at which the
 * user wrote it, so the later checks point there. */
#include <string.h>
#include <unistd.h>

#include "common/log.h"
#include "common/site_pair.h"
#include "proxy/config/mesh_services.h"
#include "proxy/config/sites.h"
#include "proxy/config/value.h"

enum { MESH_PATHS = 8 };

static bool dials(const struct section *own, const struct section *peer)
{
    return site_has_address(peer) && (own < peer || !site_has_address(own));
}

static bool belongs_at_end(enum key_id key, bool dialling)
{
    if (key == TUNNEL_LISTEN)
        return !dialling;
    return dialling || (key != TUNNEL_CONNECT && key != TUNNEL_BIND && key != TUNNEL_HIDDEN_DELAY);
}

static void note_origin(const struct config_draft *draft, const struct section *from,
                        enum key_id written, struct section *tunnel, enum key_id key)
{
    struct place place = draft_place(draft, from, written);
    tunnel->key_lines[key] = place.line;
    tunnel->key_files[key] = place.file;
}

/* Gives the tunnel's `key` the value of `written` in `from`, unless it has one already. */
static bool inherit(const struct config_draft *draft, const struct section *from,
                    enum key_id written, struct section *tunnel, enum key_id key)
{
    if (tunnel->key_lines[key] || !from->key_lines[written])
        return true;
    note_origin(draft, from, written, tunnel, key);
    return value_copy(&keys[written], from, tunnel) || fault(draft->file, "out of memory");
}

static bool inherit_all(const struct config_draft *draft, const struct section *from, bool dialling,
                        struct section *tunnel)
{
    for (enum key_id key = 0; key < KEYS_COUNT; key++) {
        if (keys[key].section == SECTION_TUNNEL && belongs_at_end(key, dialling) &&
            !inherit(draft, from, key, tunnel, key))
            return false;
    }
    return true;
}

/* [::] takes IPv4 as well, but cannot be bound where the kernel has no IPv6. */
static void listen_everywhere(const struct config_draft *draft, const struct section *own,
                              struct section *tunnel)
{
    struct endpoint *address = &tunnel->tunnel.address;
    bool has_ipv6 = access("/proc/net/if_inet6", F_OK) == 0 || access("/proc/net", F_OK) != 0;
    snprintf(address->host, sizeof address->host, "%s", has_ipv6 ? "::" : "0.0.0.0");
    address->port = own->tunnel.connect.items[0].port;
    note_origin(draft, own, SITE_ADDRESS, tunnel, TUNNEL_LISTEN);
}

static const struct section *find_named(const struct section *sections, size_t count,
                                        const char *name)
{
    for (size_t i = 0; i < count; i++) {
        if (strcmp(section_name(&sections[i]), name) == 0)
            return &sections[i];
    }
    return NULL;
}

static bool add_tunnel(struct config_draft *draft, const struct section_list *written,
                       const struct section *own, const struct section *peer)
{
    struct section *tunnel = section_list_append(&draft->tunnels, SECTION_TUNNEL);
    if (!tunnel)
        return fault(draft->file, "out of memory");
    struct tunnel_settings *settings = &tunnel->tunnel.settings;
    site_pair_name(section_name(own), section_name(peer), settings->name, NAME_SIZE);
    memcpy(tunnel->tunnel.peer_site, section_name(peer), NAME_SIZE);
    settings->paths = MESH_PATHS;

    bool dialling = dials(own, peer);
    const struct section *override = find_named(written->items, written->count, settings->name);
    if ((override && !inherit_all(draft, override, dialling, tunnel)) ||
        !inherit_all(draft, &draft->mesh, dialling, tunnel) ||
        !inherit(draft, peer, SITE_PUBLIC_KEY, tunnel, TUNNEL_PEER_PUBLIC_KEY) ||
        (dialling && !inherit(draft, peer, SITE_ADDRESS, tunnel, TUNNEL_CONNECT)))
        return false;
    if (!dialling && !tunnel->key_lines[TUNNEL_LISTEN])
        listen_everywhere(draft, own, tunnel);
    struct place place = draft_place(draft, tunnel, dialling ? TUNNEL_CONNECT : TUNNEL_LISTEN);
    tunnel->file = place.file;
    tunnel->line = place.line;
    return true;
}

static bool add_tunnels(struct config_draft *draft, const struct section_list *written,
                        const struct section *own)
{
    for (size_t i = 0; i < draft->sites.count; i++) {
        const struct section *peer = &draft->sites.items[i];
        if (sites_have_tunnel(own, peer)) {
            if (!add_tunnel(draft, written, own, peer))
                return false;
        } else if (peer != own) {
            log_message(LOG_WARNING,
                        "%s:%u: neither %s nor %s has an address, so they have no tunnel and share "
                        "no service",
                        draft_line(draft, peer, peer->line).file, peer->line, section_name(own),
                        section_name(peer));
        }
    }
    return true;
}

/* A site's keys come from its own section alone, so that removing one there revokes it. */
static bool check_override(const struct config_draft *draft, const struct section_list *written,
                           const struct section *section)
{
    const struct section *first = find_named(written->items, written->count, section_name(section));
    if (first != section)
        return fault(draft_line(draft, section, section->line),
                     "%s is repeated; the first is on %s", section_title(section).text,
                     draft_where(draft, first, first->line, section).text);
    enum key_id key = section->key_lines[TUNNEL_PEER_PUBLIC_KEY] ? TUNNEL_PEER_PUBLIC_KEY
                                                                 : TUNNEL_PRIVATE_KEY_FILE;
    return !section->key_lines[key] ||
           fault(draft_place(draft, section, key),
                 "%s: %s is a tunnel of the mesh, which takes its keys from [mesh] and the sites",
                 keys[key].name, section_title(section).text);
}

/* Checks a [tunnel] that overrides a pair's keys, or moves any other to the draft. */
static bool sort_out(struct config_draft *draft, const struct section_list *written,
                     struct section *section)
{
    struct place place = draft_line(draft, section, section->line);
    const struct section *pair[2];
    bool names_sites = sites_split(&draft->sites, section_name(section), pair);
    if (names_sites && pair[0] < pair[1])
        return check_override(draft, written, section);
    if (!section->key_lines[TUNNEL_PEER_PUBLIC_KEY] && names_sites)
        return fault(place, "a pair's tunnel names its sites in sorted order: write [tunnel %s-%s]",
                     section_name(pair[1]), section_name(pair[0]));
    if (!section->key_lines[TUNNEL_PEER_PUBLIC_KEY])
        return fault(place,
                     "%s names no two sites of the mesh, and lacks the peer_public_key of a tunnel "
                     "outside it",
                     section_title(section).text);
    if (draft->tunnels.count == CONFIG_TUNNELS_MAX)
        return fault(place, "a config holds at most %d tunnels, with those of the mesh",
                     CONFIG_TUNNELS_MAX);
    struct section *kept = section_list_append(&draft->tunnels, SECTION_TUNNEL);
    if (!kept)
        return fault(place, "out of memory");
    *kept = *section;
    *section = section_default(SECTION_TUNNEL);
    return true;
}

static bool expand_tunnels(struct config_draft *draft, const struct section *own)
{
    struct section_list written = draft->tunnels;
    draft->tunnels = (struct section_list){0};
    bool good = add_tunnels(draft, &written, own);
    for (size_t i = 0; good && i < written.count; i++)
        good = sort_out(draft, &written, &written.items[i]);
    section_list_free(&written);
    return good;
}

static bool check_mesh(const struct config_draft *draft)
{
    const struct section *mesh = &draft->mesh;
    if (mesh->key_lines[TUNNEL_CONNECT])
        return fault(draft_place(draft, mesh, TUNNEL_CONNECT),
                     "connect has no place in [mesh]: each [site NAME] gives its own address");
    if (mesh->key_lines[TUNNEL_PEER_PUBLIC_KEY])
        return fault(
            draft_place(draft, mesh, TUNNEL_PEER_PUBLIC_KEY),
            "peer_public_key has no place in [mesh]: each [site NAME] gives its own public_key");
    return draft_require(draft, mesh, MESH_SITE) &&
           draft_require(draft, mesh, TUNNEL_PRIVATE_KEY_FILE);
}

bool draft_expand_mesh(struct config_draft *draft)
{
    const struct section *site = draft->sites.items;
    if (!draft->mesh.line && draft->sites.count)
        return fault(draft_line(draft, site, site->line),
                     "%s needs a [mesh] section that says which site this is; 'marktun init --site "
                     "NAME' writes a config that has one",
                     section_title(site).text);
    if (!draft->mesh.line)
        return mesh_services_expand(draft, NULL);
    if (!check_mesh(draft) || !sites_settle(draft))
        return false;
    const struct section *own =
        sites_require(draft, &draft->mesh, MESH_SITE, draft->mesh.site_name);
    return own && expand_tunnels(draft, own) && mesh_services_expand(draft, own);
}

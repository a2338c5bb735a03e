/* The writers of routes and tickets read a status, as they do in `marktun paths`. */
#include <stdlib.h>

#include "proxy/monitor/control.h"
#include "proxy/routes/fields.h"
#include "proxy/web/parts.h"

static bool is_touched(const struct snapshot *snapshot, const struct tunnel_snapshot *tunnel)
{
    bool touched = false;
    for (size_t i = 0; i < snapshot->fault_count && !touched; i++)
        touched = fault_touches(snapshot->faults[i], tunnel->facts.name);
    return touched;
}

static void name_direction(json_t *incident, const char *client, const char *server)
{
    static const char *const ways[] = {"from the client to the server",
                                       "from the server to the client"};
    for (size_t way = 0; way < COUNT_OF(ways); way++) {
        const char *text = field_text(incident, "text");
        const char *at = strstr(text, ways[way]);
        if (at)
            json_object_set_new(incident, "text",
                                json_sprintf("%.*sfrom %s to %s%s", (int)(at - text), text,
                                             way ? server : client, way ? client : server,
                                             at + strlen(ways[way])));
    }
}

/* The pages speak of sites and not of roles, with or without a mesh. */
static void name_sites(const struct mesh_view *view, json_t *tunnel)
{
    for (size_t peer = 0; peer < view->site_count; peer++) {
        if (!field_is(tunnel, "name", mesh_view_pair(view, view->own, peer)->tunnel))
            continue;
        const char *ends[] = {view->sites[view->own].name, view->sites[peer].name};
        bool serves = field_is(tunnel, "role", "server");
        json_object_set_new(tunnel, "site", json_string(ends[0]));
        json_object_set_new(tunnel, "peer_site", json_string(ends[1]));
        const json_t *incidents = json_object_get(tunnel, "incidents");
        for (size_t i = 0; i < json_array_size(incidents); i++)
            name_direction(json_array_get(incidents, i), ends[serves], ends[!serves]);
    }
}

json_t *web_describe(const struct web_content *content, const struct tunnel_snapshot *only)
{
    const struct snapshot *whole = content->snapshot;
    struct snapshot part = *whole;
    part.service_count = part.tunnel_count = 0;
    part.tunnels = calloc(only ? 1 : whole->tunnel_count + 1, sizeof *part.tunnels);
    for (size_t i = 0; part.tunnels && i < whole->tunnel_count; i++) {
        if (only ? only == &whole->tunnels[i] : is_touched(whole, &whole->tunnels[i]))
            part.tunnels[part.tunnel_count++] = whole->tunnels[i];
    }
    char *text = part.tunnels ? control_format_status(&part) : NULL;
    json_t *status = text ? json_loads(text, 0, NULL) : NULL;
    free(text);
    free(part.tunnels);
    const json_t *tunnels = json_object_get(status, "tunnels");
    for (size_t i = 0; i < json_array_size(tunnels); i++)
        name_sites(content->view, json_array_get(tunnels, i));
    field_name_hops(status);
    return status;
}

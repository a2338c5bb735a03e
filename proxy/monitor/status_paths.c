/* Jansson refuses a NULL value, so what has none is left out. */
#include "proxy/monitor/status_paths.h"

#include <inttypes.h>

#include "proxy/faults/fault_record.h"

static void set_for(json_t *object, const char *name, enum direction direction, json_t *value)
{
    char key[32];
    snprintf(key, sizeof key, "%s_%s", name, direction_name(direction));
    json_object_set_new(object, key, value);
}

static json_t *time_of(nanos time)
{
    return time ? json_real(nanos_to_seconds(time)) : NULL;
}

static json_t *ratio_of(struct packet_count count)
{
    return count.packets > 0 ? json_real(packet_count_loss(count)) : NULL;
}

static json_t *address_of(const struct address *address)
{
    char text[ADDRESS_TEXT_SIZE];
    return address->any.sa_family ? json_string(address_format(address, text)) : NULL;
}

/* As traceroute has it, the far end is the last hop. */
static json_t *hops_of(const struct way_facts *way)
{
    json_t *list = json_array();
    struct hop far = hop_of(&way->destination);
    for (size_t i = 0; i < way->hops.count; i++)
        json_array_append_new(list, hop_to_json(&way->hops.routers[i]));
    if (way->hops.reached)
        json_array_append_new(list, hop_to_json(&far));
    return list;
}

/* NULL if none has a name. */
static json_t *names_of(const json_t *hops, const struct link_names *names)
{
    json_t *list = json_array();
    bool any = false;
    for (size_t i = 0; names->count && i < json_array_size(hops); i++) {
        struct hop hop = hop_from_json(json_array_get(hops, i));
        const char *name = link_names_of_hop(names, &hop);
        json_array_append_new(list, name ? json_string(name) : json_null());
        any |= name != NULL;
    }
    if (!any)
        json_decref(list);
    return any ? list : NULL;
}

static void set_way(json_t *object, enum direction direction, const struct way_facts *way,
                    const struct snapshot *snapshot)
{
    nanos now = snapshot->now.steady;
    json_t *hops = hops_of(way);
    struct packet_count count = way->minute;
    set_for(object, "loss", direction, ratio_of(count));
    set_for(object, "sent", direction,
            count.packets ? json_integer((json_int_t)count.packets) : NULL);
    set_for(object, "lost", direction, count.packets ? json_integer((json_int_t)count.lost) : NULL);
    set_for(object, "hop_names", direction, names_of(hops, &snapshot->link_names));
    set_for(object, "hops", direction, hops);
    set_for(object, "reached", direction, json_boolean(way->hops.reached));
    set_for(object, "unstable", direction, way->hops.unstable ? json_true() : NULL);
    set_for(object, "trace_age", direction, time_of(way->traced_at ? now - way->traced_at : 0));
    set_for(object, "source", direction, address_of(&way->source));
    set_for(object, "destination", direction, address_of(&way->destination));
    set_for(object, "flow_label", direction,
            way->flow_label ? json_integer(way->flow_label) : NULL);
    set_for(object, "device", direction, *way->device ? json_string(way->device) : NULL);
}

static json_t *describe_path(const struct tunnel_facts *tunnel, const struct path_facts *path,
                             const struct snapshot *snapshot)
{
    char flow[FLOW_NAME_SIZE];
    char ends[2][ADDRESS_TEXT_SIZE];
    snprintf(flow, sizeof flow, "%08" PRIx32, path->flow);
    json_t *object = json_pack(
        "{ss ss si ss ss ss ss sb so*}", "type", "path", "tunnel", tunnel->name, "path",
        (int)path->slot, "flow", flow, "local", address_format(&path->route.local, ends[0]),
        "remote", address_format(&path->route.remote, ends[1]), "state", path->up ? "up" : "down",
        "active", path->active, "rtt", time_of(path->rtt));
    bool c2s = path->ways[DIRECTION_C2S].reach == REACH_BLACK_HOLED;
    bool s2c = path->ways[DIRECTION_S2C].reach == REACH_BLACK_HOLED;
    if (!path->up && (c2s || s2c))
        json_object_set_new(object, "dark",
                            json_string(direction_name(c2s == s2c ? DIRECTION_BOTH : s2c)));
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++)
        set_way(object, direction, &path->ways[direction], snapshot);
    json_object_set_new(
        object, "now",
        json_pack("{so* so*}", "rtt", time_of(path->rtt_now), "loss", ratio_of(path->now)));
    return object;
}

void status_set_paths(json_t *object, const struct snapshot *snapshot,
                      const struct tunnel_facts *tunnel)
{
    json_t *paths = json_array();
    bool tracing = false;
    for (size_t i = 0; i < tunnel->path_count; i++) {
        json_array_append_new(paths, describe_path(tunnel, &tunnel->paths[i], snapshot));
        tracing |= tunnel->paths[i].tracing;
    }
    if (tunnel->status.state != TUNNEL_DOWN) {
        json_object_set_new(object, "paths", json_integer(tunnel->status.paths));
        json_object_set_new(object, "healthy_paths",
                            json_integer(tunnel_facts_healthy_paths(tunnel)));
        json_object_set_new(object, "path", json_integer(tunnel->status.slot));
        json_object_set_new(object, "tracing", json_boolean(tracing));
    }
    json_object_set_new(object, "path_list", paths);
}

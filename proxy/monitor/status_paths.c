/* Jansson refuses a NULL value, so what has none is left out. */
#include "proxy/monitor/status_paths.h"

#include <inttypes.h>

#include "proxy/monitor/suspect_text.h"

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

static json_t *ratio_of(struct loss_count count)
{
    return count.packets > 0 ? json_real(loss_count_ratio(count)) : NULL;
}

static json_t *bits_of(uint64_t bits)
{
    json_t *list = json_array();
    for (; bits; bits &= bits - 1)
        json_array_append_new(list, json_integer(__builtin_ctzll(bits)));
    return list;
}

static void add_hop(json_t *list, struct hop hop)
{
    char text[ADDRESS_TEXT_SIZE];
    json_array_append_new(list, hop.size ? json_string(hop_format(&hop, text)) : json_null());
}

/* As traceroute has it, the far end is the last hop. */
static json_t *hops_of(const struct hops *hops, const struct address *far)
{
    json_t *list = json_array();
    for (size_t i = 0; i < hops->count; i++)
        add_hop(list, hops->routers[i]);
    if (hops->reached)
        add_hop(list, hop_of(far));
    return list;
}

static json_t *describe_path(const struct tunnel_facts *tunnel, const struct path_facts *path)
{
    char flow[FLOW_NAME_SIZE];
    char ends[2][ADDRESS_TEXT_SIZE];
    snprintf(flow, sizeof flow, "%08" PRIx32, path->flow);
    json_t *object = json_pack(
        "{ss ss si ss ss ss ss sb so*}", "type", "path", "tunnel", tunnel->name, "path",
        (int)path->slot, "flow", flow, "local", address_format(&path->route.local, ends[0]),
        "remote", address_format(&path->route.remote, ends[1]), "state", path->up ? "up" : "down",
        "active", path->active, "rtt", time_of(path->rtt));
    const enum light *light = path->findings.light;
    if (!path->up && (light[0] == LIGHT_DARK || light[1] == LIGHT_DARK))
        json_object_set_new(object, "dark",
                            json_string(direction_name(
                                light[0] == light[1] ? DIRECTION_BOTH : light[1] == LIGHT_DARK)));
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        const struct hops *hops = &path->findings.hops[direction];
        struct loss_count count = path->minute[direction];
        bool outward = (direction == DIRECTION_S2C) == tunnel->server;
        set_for(object, "loss", direction, ratio_of(count));
        set_for(object, "sent", direction, count.packets ? json_integer(count.packets) : NULL);
        set_for(object, "lost", direction, count.packets ? json_integer(count.lost) : NULL);
        set_for(object, "hops", direction,
                hops_of(hops, outward ? &path->route.remote : &path->route.local));
        set_for(object, "reached", direction, json_boolean(hops->reached));
    }
    json_object_set_new(
        object, "now",
        json_pack("{so* so*}", "rtt", time_of(path->rtt_now), "loss", ratio_of(path->now)));
    return object;
}

static json_t *stretch_of(const struct suspect *suspect)
{
    json_t *list = json_array();
    for (uint32_t rest = suspect_stretch(suspect); rest; rest &= rest - 1)
        add_hop(list, suspect_hop(suspect, (unsigned)__builtin_ctz(rest)));
    return list;
}

static json_t *describe_suspect(const struct tunnel_facts *tunnel, const struct suspect *suspect)
{
    char text[SUSPECT_TEXT_SIZE];
    uint32_t stretch = suspect_stretch(suspect);
    return json_pack("{ss ss ss ss so so so so* so* so* so* sb si so so ss}", "type", "suspect",
                     "tunnel", tunnel->name, "kind", incident_kind_name(suspect->kind), "direction",
                     direction_name(suspect->direction), "hops", stretch_of(suspect), "paths",
                     bits_of(suspect->where.paths), "good_paths", bits_of(suspect->good), "since",
                     time_of(suspect->since), "loss",
                     suspect->kind == INCIDENT_LOSS ? json_real(suspect->loss) : NULL,
                     "added_delay", time_of(suspect->added_delay), "left_after",
                     time_of(suspect->left_after), "hidden_member", suspect->where.hidden, "path",
                     (int)suspect->slot, "hop_numbers", bits_of(stretch), "link_numbers",
                     bits_of(stretch ? suspect->where.links : 0), "text",
                     suspect_text(suspect, text));
}

void status_set_paths(json_t *object, const struct tunnel_facts *tunnel)
{
    json_t *paths = json_array();
    json_t *suspects = json_array();
    bool tracing = false;
    for (size_t i = 0; i < tunnel->path_count; i++) {
        json_array_append_new(paths, describe_path(tunnel, &tunnel->paths[i]));
        tracing |= tunnel->paths[i].findings.tracing;
    }
    for (size_t i = 0; i < tunnel->suspect_count; i++)
        json_array_append_new(suspects, describe_suspect(tunnel, &tunnel->suspects[i]));
    if (tunnel->status.state != TUNNEL_DOWN) {
        json_object_set_new(object, "paths", json_integer(tunnel->status.paths));
        json_object_set_new(object, "healthy_paths",
                            json_integer(tunnel_facts_healthy_paths(tunnel)));
        json_object_set_new(object, "path", json_integer(tunnel->status.slot));
        json_object_set_new(object, "tracing", json_boolean(tracing));
    }
    json_object_set_new(object, "path_list", paths);
    json_object_set_new(object, "suspects", suspects);
}

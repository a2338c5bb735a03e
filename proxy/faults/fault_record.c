/* Jansson refuses a NULL value, so what has none is left out. */
#include "proxy/faults/fault_record.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "proxy/faults/fault_text.h"

json_t *hop_to_json(const struct hop *hop)
{
    char text[ADDRESS_TEXT_SIZE];
    return hop->size ? json_string(hop_format(hop, text)) : json_null();
}

struct hop hop_from_json(const json_t *value)
{
    struct address address;
    bool valid = json_is_string(value) && address_from_text(&address, json_string_value(value), 0);
    return valid ? hop_of(&address) : (struct hop){0};
}

json_t *place_hops_to_json(const struct place *place, bool inbound)
{
    json_t *list = json_array();
    size_t turn = place->link_count - place->inbound_count;
    size_t first = inbound && place->inbound_count ? turn : 0;
    for (size_t i = first; i < (first ? place->link_count : turn); i++) {
        const struct link *link = &place->links[i];
        if (i == first || !hop_equal(&link->from, &link[-1].to))
            json_array_append_new(list, hop_to_json(&link->from));
        json_array_append_new(list, hop_to_json(&link->to));
    }
    return list;
}

static void set_seconds(json_t *object, const char *name, nanos time)
{
    nanos microseconds = (time + MICROSECOND / 2) / MICROSECOND;
    if (time)
        json_object_set_new(object, name, json_real((double)microseconds / 1e6));
}

static void set_count(json_t *object, const char *name, uint64_t count)
{
    json_object_set_new(object, name, json_integer((json_int_t)MIN(count, INT64_MAX)));
}

static void set_text(json_t *object, const char *name, const char *text)
{
    json_object_set_new(object, name, text ? json_string(text) : NULL);
}

static void set_place(json_t *object, const struct place *place, const struct link_names *names)
{
    json_t *links = json_array();
    json_t *link_names = json_array();
    bool named = false;
    for (size_t i = 0; i < place->link_count; i++) {
        const struct link *link = &place->links[i];
        const char *name = link_names_of_link(names, link);
        json_array_append_new(links,
                              json_pack("[oo]", hop_to_json(&link->from), hop_to_json(&link->to)));
        json_array_append_new(link_names, name ? json_string(name) : json_null());
        named |= name != NULL;
    }
    set_text(object, "finding", finding_name(place->finding));
    set_text(object, "detail", finding_detail_name(place->detail));
    json_object_set_new(object, "links", links);
    if (place->inbound_count)
        set_count(object, "inbound_links", place->inbound_count);
    json_object_set(object, "link_names", named ? link_names : NULL);
    json_decref(link_names);

    json_t *routers = place->router_count ? json_array() : NULL;
    for (size_t i = 0; i < place->router_count; i++)
        json_array_append_new(routers, json_pack("{si so}", "hop", place->routers[i].ttl, "address",
                                                 hop_to_json(&place->routers[i].address)));
    json_object_set_new(object, "routers", routers);
}

static void set_fault(json_t *object, const struct fault *fault, const struct link_names *names)
{
    char text[FAULT_TEXT_SIZE];
    json_t *tunnels = json_array();
    for (size_t i = 0; i < fault->tunnel_count; i++)
        json_array_append_new(tunnels, json_string(fault->tunnels[i]));
    snprintf(text, sizeof text, "%" PRIu64, fault->id);
    set_text(object, "id", text);
    set_text(object, "kind", incident_kind_name(fault->kind));
    set_seconds(object, "start", fault->start);
    set_seconds(object, "end", fault->end);
    json_object_set_new(object, "interrupted", fault->interrupted ? json_true() : NULL);
    set_text(object, "cause", cause_name(fault->cause));
    json_object_set_new(object, "tunnels", tunnels);
    set_text(object, "direction", fault_direction_name(fault->direction));
    if (fault->sent) {
        json_object_set_new(object, "loss", json_real(round(fault_loss(fault) * 1e6) / 1e6));
        set_count(object, "sent", fault->sent);
        set_count(object, "lost", fault->lost);
    }
    set_seconds(object, "added_delay", fault->added_delay);
    set_count(object, "episodes", fault->episodes);
    set_count(object, "affected_paths", fault->affected_paths);
    set_count(object, "paths", fault->path_count);
    json_object_set_new(object, "hit_traffic", json_boolean(fault->hit_traffic));
    json_object_set_new(object, "on_traffic", json_boolean(fault->on_traffic));
    set_seconds(object, "left_after", fault->left_after);
    set_place(object, &fault->place, names);
    set_text(object, "text", fault_text(fault, names, text));
}

json_t *fault_to_json(const struct fault *fault, const struct link_names *names)
{
    json_t *object = json_pack("{ss}", "type", "fault");
    if (object)
        set_fault(object, fault, names);
    return object;
}

void record_write_fault(const struct record_writer *writer, nanos time, const struct fault *fault,
                        const struct link_names *names)
{
    json_t *object = json_pack("{ss}", "type", "fault");
    if (!object)
        return;
    set_seconds(object, "time", time);
    set_fault(object, fault, names);
    /* Sixteen digits hold a Unix time to the microsecond. */
    char *line = json_dumps(object, JSON_COMPACT | JSON_REAL_PRECISION(16));
    json_decref(object);
    if (!line)
        return;
    size_t size = strlen(line);
    line[size] = '\n';
    writer->write(writer->context, line, size + 1);
    free(line);
}

static nanos get_seconds(const json_t *object, const char *name)
{
    double seconds = json_number_value(json_object_get(object, name));
    return llround(CLAMP(seconds, 0, SECONDS_MAX) * 1e6) * MICROSECOND;
}

static uint64_t get_count(const json_t *object, const char *name, uint64_t most)
{
    json_int_t count = json_integer_value(json_object_get(object, name));
    return count < 0 ? 0 : MIN((uint64_t)count, most);
}

static bool has_text(const json_t *object, const char *name, const char *text)
{
    const char *value = json_string_value(json_object_get(object, name));
    return value && text && strcmp(value, text) == 0;
}

static void get_place(const json_t *object, struct place *place)
{
    for (enum finding finding = 0; finding < FINDING_COUNT; finding++) {
        if (has_text(object, "finding", finding_name(finding)))
            place->finding = finding;
    }
    for (enum finding_detail detail = 0; detail < DETAIL_COUNT; detail++) {
        if (has_text(object, "detail", finding_detail_name(detail)))
            place->detail = detail;
    }
    const json_t *links = json_object_get(object, "links");
    place->link_count = MIN(json_array_size(links), PLACE_LINKS_MAX);
    for (size_t i = 0; i < place->link_count; i++) {
        const json_t *ends = json_array_get(links, i);
        place->links[i].from = hop_from_json(json_array_get(ends, 0));
        place->links[i].to = hop_from_json(json_array_get(ends, 1));
    }
    place->inbound_count = (size_t)get_count(object, "inbound_links", place->link_count);
    const json_t *routers = json_object_get(object, "routers");
    place->router_count = MIN(json_array_size(routers), PLACE_ROUTERS_MAX);
    for (size_t i = 0; i < place->router_count; i++) {
        const json_t *router = json_array_get(routers, i);
        place->routers[i].ttl = (uint8_t)get_count(router, "hop", UINT8_MAX);
        place->routers[i].address = hop_from_json(json_object_get(router, "address"));
    }
}

/* False if the kind is unknown. */
static bool get_names(const json_t *object, struct fault *fault)
{
    fault->direction = FAULT_BOTH;
    for (enum fault_direction direction = 0; direction < FAULT_DIRECTION_COUNT; direction++) {
        if (has_text(object, "direction", fault_direction_name(direction)))
            fault->direction = direction;
    }
    for (enum cause cause = 0; cause < CAUSE_COUNT; cause++) {
        if (has_text(object, "cause", cause_name(cause)))
            fault->cause = cause;
    }
    for (fault->kind = 0; fault->kind < INCIDENT_KIND_COUNT; fault->kind++) {
        if (has_text(object, "kind", incident_kind_name(fault->kind)))
            return true;
    }
    return false;
}

static bool get_tunnels(const json_t *tunnels, struct fault *fault)
{
    for (size_t i = 0; i < fault->tunnel_count; i++) {
        const char *name = json_string_value(json_array_get(tunnels, i));
        if (!name || strlen(name) >= NAME_SIZE)
            return false;
        memcpy(fault->tunnels[i], name, strlen(name));
    }
    return true;
}

struct fault *fault_from_json(const json_t *object)
{
    const json_t *tunnels = json_object_get(object, "tunnels");
    const char *id = json_string_value(json_object_get(object, "id"));
    struct fault *fault = fault_create(json_array_size(tunnels));
    if (!fault || !id || !has_text(object, "type", "fault") || !get_names(object, fault) ||
        !get_tunnels(tunnels, fault)) {
        free(fault);
        return NULL;
    }
    fault->id = strtoull(id, NULL, 10);
    fault->start = get_seconds(object, "start");
    fault->end = get_seconds(object, "end");
    fault->interrupted = json_is_true(json_object_get(object, "interrupted"));
    fault->episodes = (unsigned)get_count(object, "episodes", UINT32_MAX);
    fault->sent = get_count(object, "sent", UINT64_MAX);
    fault->lost = get_count(object, "lost", UINT64_MAX);
    fault->added_delay = get_seconds(object, "added_delay");
    fault->affected_paths = (unsigned)get_count(object, "affected_paths", UINT32_MAX);
    fault->path_count = (unsigned)get_count(object, "paths", UINT32_MAX);
    fault->hit_traffic = json_is_true(json_object_get(object, "hit_traffic"));
    fault->on_traffic = json_is_true(json_object_get(object, "on_traffic"));
    fault->left_after = get_seconds(object, "left_after");
    get_place(object, &fault->place);
    return fault;
}

/* Jansson refuses a NULL value, so what has none is left out. */
#include "proxy/mesh/view_json.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "proxy/faults/fault_record.h"

static json_t *seconds_of(nanos time)
{
    return time ? json_real(round((double)time / 1e3) / 1e6) : NULL;
}

static json_t *pair_to_json(const struct mesh_view *view, size_t from, size_t to)
{
    const struct mesh_pair *pair = mesh_view_pair(view, from, to);
    json_t *object =
        json_pack("{ss ss ss ss ss* so* so* so*}", "type", "pair", "from", view->sites[from].name,
                  "to", view->sites[to].name, "state", pair_state_name(pair->state), "tunnel",
                  *pair->tunnel ? pair->tunnel : NULL, "since", seconds_of(pair->since), "rtt",
                  seconds_of(pair->rtt), "usual_rtt", seconds_of(pair->usual_rtt));
    if (pair->sent)
        json_object_update_new(
            object, json_pack("{sf sI sI}", "loss", round(mesh_pair_loss(pair) * 1e6) / 1e6, "sent",
                              (json_int_t)pair->sent, "lost", (json_int_t)pair->lost));
    if (pair->path_count)
        json_object_update_new(object, json_pack("{si si}", "paths", (int)pair->path_count,
                                                 "affected_paths", (int)pair->affected_paths));
    return object;
}

static json_t *names_of(const struct mesh_view *view, size_t first, size_t second)
{
    return json_pack("[ss]", view->sites[first].name, view->sites[second].name);
}

static json_t *mesh_fault_to_json(const struct mesh_view *view, const struct mesh_fault *fault)
{
    json_t *object = fault_to_json(fault->fault, NULL);
    json_t *pairs = json_array();
    for (size_t i = 0; i < fault->pair_count; i++)
        json_array_append_new(pairs, names_of(view, fault->pairs[i].from, fault->pairs[i].to));
    json_object_set(object, "own_id", fault->fault->id ? json_object_get(object, "id") : NULL);
    json_object_update_new(object,
                           json_pack("{ss so ss* ss}", "id", fault->id, "pairs", pairs, "site",
                                     fault->of_site ? view->sites[fault->site].name : NULL, "text",
                                     fault->text));
    if (fault->of_site)
        json_object_set_new(object, "site_state",
                            json_string(site_state_name(view->sites[fault->site].state)));
    return object;
}

json_t *mesh_view_to_json(const struct mesh_view *view)
{
    json_t *sites = json_array();
    json_t *pairs = json_array();
    json_t *faults = json_array();
    json_t *gaps = json_array();
    for (size_t from = 0; from < view->site_count; from++) {
        const struct mesh_site *site = &view->sites[from];
        json_array_append_new(sites, json_pack("{ss ss so* sb sb}", "name", site->name, "state",
                                               site_state_name(site->state), "since",
                                               seconds_of(site->since), "answered", site->answered,
                                               "listed", site->listed));
        for (size_t to = 0; to < view->site_count; to++) {
            if (from != to && (view->is_mesh || from == view->own || to == view->own))
                json_array_append_new(pairs, pair_to_json(view, from, to));
        }
    }
    for (size_t i = 0; i < view->fault_count; i++)
        json_array_append_new(faults, mesh_fault_to_json(view, &view->faults[i]));
    for (size_t i = 0; i < view->gap_count; i++)
        json_array_append_new(gaps, names_of(view, view->gaps[i].site, view->gaps[i].lacks));
    return json_pack("{so* sb ss so so so so}", "time", seconds_of(view->time), "is_mesh",
                     view->is_mesh, "site", view->sites[view->own].name, "sites", sites, "pairs",
                     pairs, "faults", faults, "gaps", gaps);
}

static const char *text_of(const json_t *value)
{
    return json_is_string(value) ? json_string_value(value) : "";
}

static const char *get_text(const json_t *object, const char *key)
{
    return text_of(json_object_get(object, key));
}

static nanos get_time(const json_t *object, const char *key)
{
    return (nanos)(CLAMP(json_number_value(json_object_get(object, key)), 0, SECONDS_MAX) * 1e9);
}

static uint64_t get_count(const json_t *object, const char *key)
{
    return (uint64_t)MAX(json_integer_value(json_object_get(object, key)), 0);
}

static void read_site(const json_t *object, struct mesh_site *site)
{
    snprintf(site->name, sizeof site->name, "%s", get_text(object, "name"));
    for (enum site_state state = 0; state < SITE_STATE_COUNT; state++)
        site->state =
            strcmp(get_text(object, "state"), site_state_name(state)) == 0 ? state : site->state;
    site->since = get_time(object, "since");
    site->answered = json_is_true(json_object_get(object, "answered"));
    site->listed = json_is_true(json_object_get(object, "listed"));
}

static bool read_pair(const struct mesh_view *view, const json_t *object)
{
    size_t from = mesh_view_find(view, get_text(object, "from"));
    size_t to = mesh_view_find(view, get_text(object, "to"));
    if (MAX(from, to) == view->site_count)
        return false;
    struct mesh_pair *pair = mesh_view_pair(view, from, to);
    *pair = (struct mesh_pair){.state = PAIR_NO_DATA,
                               .rtt = get_time(object, "rtt"),
                               .usual_rtt = get_time(object, "usual_rtt"),
                               .sent = get_count(object, "sent"),
                               .lost = get_count(object, "lost"),
                               .path_count = (unsigned)get_count(object, "paths"),
                               .affected_paths = (unsigned)get_count(object, "affected_paths"),
                               .since = get_time(object, "since")};
    for (enum pair_state state = 0; state < PAIR_STATE_COUNT; state++)
        pair->state =
            strcmp(get_text(object, "state"), pair_state_name(state)) == 0 ? state : pair->state;
    snprintf(pair->tunnel, sizeof pair->tunnel, "%s", get_text(object, "tunnel"));
    return true;
}

static bool read_names(const struct mesh_view *view, const json_t *names, size_t *first,
                       size_t *second)
{
    *first = mesh_view_find(view, text_of(json_array_get(names, 0)));
    *second = mesh_view_find(view, text_of(json_array_get(names, 1)));
    return MAX(*first, *second) < view->site_count;
}

static bool read_fault(const struct mesh_view *view, const json_t *object, struct mesh_fault *fault)
{
    const json_t *pairs = json_object_get(object, "pairs");
    json_t *own = json_deep_copy(object);
    json_object_set_new(own, "id", json_string("1"));
    json_object_set_new(own, "start", json_object_get(object, "start") ? NULL : json_real(1));
    fault->fault = fault_from_json(own);
    json_decref(own);
    fault->pair_count = json_array_size(pairs);
    fault->pairs = calloc(fault->pair_count + 1, sizeof *fault->pairs);
    bool good = fault->fault && fault->pairs;
    for (size_t i = 0; good && i < fault->pair_count; i++)
        good =
            read_names(view, json_array_get(pairs, i), &fault->pairs[i].from, &fault->pairs[i].to);
    if (!good)
        return false;
    fault->fault->id = strtoull(get_text(object, "own_id"), NULL, 10);
    fault->fault->start = get_time(object, "start");
    size_t site = mesh_view_find(view, get_text(object, "site"));
    fault->of_site = site < view->site_count;
    fault->site = fault->of_site ? site : 0;
    snprintf(fault->id, sizeof fault->id, "%s", get_text(object, "id"));
    snprintf(fault->text, sizeof fault->text, "%s", get_text(object, "text"));
    return true;
}

struct mesh_view *mesh_view_from_json(const json_t *object)
{
    const json_t *sites = json_object_get(object, "sites");
    const json_t *pairs = json_object_get(object, "pairs");
    const json_t *faults = json_object_get(object, "faults");
    const json_t *gaps = json_object_get(object, "gaps");
    struct mesh_view *view = json_array_size(sites) <= MESH_VIEW_SITES_MAX
                                 ? mesh_view_create(json_array_size(sites))
                                 : NULL;
    if (!view)
        return NULL;
    for (size_t i = 0; i < view->site_count; i++)
        read_site(json_array_get(sites, i), &view->sites[i]);
    view->time = get_time(object, "time");
    view->is_mesh = json_is_true(json_object_get(object, "is_mesh"));
    view->own = mesh_view_find(view, get_text(object, "site"));
    view->faults = calloc(json_array_size(faults) + 1, sizeof *view->faults);
    view->gaps = calloc(json_array_size(gaps) + 1, sizeof *view->gaps);
    bool good = view->own < view->site_count && view->faults && view->gaps;
    for (size_t i = 0; good && i < json_array_size(pairs); i++)
        good = read_pair(view, json_array_get(pairs, i));
    for (size_t i = 0; good && i < json_array_size(faults); i++)
        good = read_fault(view, json_array_get(faults, i), &view->faults[view->fault_count++]);
    for (; good && view->gap_count < json_array_size(gaps); view->gap_count++) {
        struct mesh_gap *gap = &view->gaps[view->gap_count];
        good = read_names(view, json_array_get(gaps, view->gap_count), &gap->site, &gap->lacks);
    }
    if (!good)
        mesh_view_free(view);
    return good ? view : NULL;
}

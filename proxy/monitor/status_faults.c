/* Jansson refuses a NULL value, so what has none is left out. */
#include <inttypes.h>

#include "proxy/faults/fault_record.h"
#include "proxy/faults/fault_text.h"
#include "proxy/faults/locator.h"
#include "proxy/monitor/status_paths.h"

void status_set_faults(json_t *object, const struct snapshot *snapshot)
{
    json_t *faults = json_array();
    for (size_t i = 0; i < snapshot->fault_count; i++)
        json_array_append_new(faults, fault_to_json(snapshot->faults[i], &snapshot->link_names));
    json_object_set_new(object, "faults", faults);
}

static json_t *time_of(nanos time)
{
    return time ? json_real(nanos_to_seconds(time)) : NULL;
}

static json_t *bits_of(uint64_t bits)
{
    json_t *list = json_array();
    for (; bits; bits &= bits - 1)
        json_array_append_new(list, json_integer(__builtin_ctzll(bits)));
    return list;
}

/* Where a fault lies on one of the affected paths. */
struct stretch {
    unsigned slot;
    uint32_t links; /* link n leads to hop n, and hop 0 is the sender */
    json_t *hops;
};

static struct hop hop_at(const struct way_facts *way, unsigned number)
{
    if (number == 0)
        return hop_of(&way->source);
    if (number <= way->hops.count)
        return way->hops.routers[number - 1];
    return way->hops.reached ? hop_of(&way->destination) : (struct hop){0};
}

/* Takes the path that shows the most of it. Without a direction, the hops are this end's own. */
static struct stretch find_stretch(const struct tunnel_facts *tunnel, const struct fault_part *part,
                                   const struct fault *fault)
{
    enum direction direction = part->direction == DIRECTION_BOTH ? tunnel->server : part->direction;
    struct stretch stretch = {.slot = (unsigned)__builtin_ctzll(part->affected)};
    const struct way_facts *best = NULL;
    for (const struct path_facts *path = tunnel->paths; path < tunnel->paths + tunnel->path_count;
         path++) {
        const struct way_facts *way = &path->ways[direction];
        struct path_evidence evidence = {
            .near = hop_of(&way->source), .far = hop_of(&way->destination), .hops = &way->hops};
        uint32_t links =
            part->affected >> path->slot & 1 ? locate_on_path(&fault->place, &evidence) : 0;
        if (__builtin_popcount(links) > __builtin_popcount(stretch.links)) {
            stretch = (struct stretch){path->slot, links, NULL};
            best = way;
        }
    }
    stretch.hops =
        best ? json_array() : place_hops_to_json(&fault->place, direction != tunnel->server);
    for (uint32_t rest = stretch.links | stretch.links >> 1; best && rest; rest &= rest - 1) {
        struct hop hop = hop_at(best, (unsigned)__builtin_ctz(rest));
        json_array_append_new(stretch.hops, hop_to_json(&hop));
    }
    return stretch;
}

static json_t *describe_part(const struct tunnel_facts *tunnel, const struct fault_part *part,
                             const struct fault *fault)
{
    char id[sizeof "18446744073709551615"];
    snprintf(id, sizeof id, "%" PRIu64, fault->id);
    struct stretch stretch = find_stretch(tunnel, part, fault);
    return json_pack("{ss ss so so so si so so}", "fault", id, "direction",
                     direction_name(part->direction), "hops", stretch.hops, "paths",
                     bits_of(part->affected), "good_paths", bits_of(part->clear), "path",
                     (int)stretch.slot, "hop_numbers", bits_of(stretch.links | stretch.links >> 1),
                     "link_numbers", bits_of(stretch.links));
}

static json_t *describe_suspect(const struct snapshot *snapshot, const struct tunnel_facts *tunnel,
                                const struct fault_part *part, const struct fault *fault)
{
    char text[FAULT_TEXT_SIZE];
    struct packet_count count = {part->sent, part->lost};
    return json_pack(
        "{ss ss ss so* so* so* so* sb ss}", "type", "suspect", "tunnel", tunnel->name, "kind",
        incident_kind_name(fault->kind), "since", time_of(fault->start), "loss",
        fault->kind == INCIDENT_LOSS ? json_real(packet_count_loss(count)) : NULL, "added_delay",
        time_of(fault->added_delay), "left_after", time_of(fault->left_after), "hidden_member",
        fault->place.finding == FINDING_HIDDEN_MEMBER, "text",
        fault_text(fault, &snapshot->link_names, text));
}

void status_set_suspects(json_t *object, const struct snapshot *snapshot,
                         const struct tunnel_facts *tunnel)
{
    json_t *parts = json_array();
    json_t *suspects = json_array();
    for (const struct fault_part *part = tunnel->parts; part < tunnel->parts + tunnel->part_count;
         part++) {
        const struct fault *fault = snapshot_find_fault(snapshot, part->fault);
        if (!fault)
            continue;
        json_t *described = describe_part(tunnel, part, fault);
        json_t *suspect = part->suspect ? describe_suspect(snapshot, tunnel, part, fault) : NULL;
        json_object_update(suspect, described);
        json_array_append_new(suspects, suspect);
        json_array_append_new(parts, described);
    }
    json_object_set_new(object, "suspects", suspects);
    json_object_set_new(object, "fault_paths", parts);
}

#include <inttypes.h>
#include <math.h>

#include "proxy/monitor/metrics.h"

/* Each of these gives NAN where it has no value. */

static double read_up(const struct path_facts *path, enum direction direction)
{
    (void)direction;
    return path->up;
}

static double read_active(const struct path_facts *path, enum direction direction)
{
    (void)direction;
    return path->active;
}

static double read_rtt(const struct path_facts *path, enum direction direction)
{
    (void)direction;
    return path->rtt ? nanos_to_seconds(path->rtt) : (double)NAN;
}

static double read_loss(const struct path_facts *path, enum direction direction)
{
    if (!path->up && path->ways[direction].reach == REACH_BLACK_HOLED)
        return 1;
    return path->ways[direction].minute.packets > 0
               ? packet_count_loss(path->ways[direction].minute)
               : (double)NAN;
}

static double read_packets(const struct path_facts *path, enum direction direction)
{
    return (double)path->ways[direction].packets;
}

static const struct family {
    const char *name, *help;
    double (*read)(const struct path_facts *path, enum direction direction);
    bool by_direction;
} families[] = {
    {"path_up", "1 while the peer acknowledges what is sent on the path, else 0.", read_up, false},
    {"path_active", "1 for the path that carries the traffic, else 0.", read_active, false},
    {"path_rtt_seconds", "Mean RTT of the last minute.", read_rtt, false},
    {"path_loss_ratio",
     "Share of the last minute's packets that were lost; 1 while that direction is dark.",
     read_loss, true},
    {"path_packets_total", "Data packets sent, as far as this end knows.", read_packets, true},
};

static struct prometheus_labels path_labels(const struct tunnel_snapshot *tunnel, unsigned slot)
{
    char text[16];
    struct prometheus_labels labels = metrics_tunnel_labels(tunnel);
    snprintf(text, sizeof text, "%u", slot);
    prometheus_label(&labels, "path", text);
    return labels;
}

static void write_values(FILE *out, const struct family *family,
                         const struct tunnel_snapshot *tunnel)
{
    for (const struct path_facts *path = tunnel->facts.paths;
         path < tunnel->facts.paths + tunnel->facts.path_count; path++) {
        for (enum direction direction = DIRECTION_C2S; direction <= family->by_direction;
             direction++) {
            struct prometheus_labels labels = path_labels(tunnel, path->slot);
            double value = family->read(path, direction);
            if (family->by_direction)
                prometheus_label(&labels, "direction", direction_name(direction));
            if (!isnan(value))
                prometheus_write_sample(out, family->name, &labels, value);
        }
    }
}

static void write_info(FILE *out, const struct tunnel_snapshot *tunnel)
{
    for (const struct path_facts *path = tunnel->facts.paths;
         path < tunnel->facts.paths + tunnel->facts.path_count; path++) {
        char text[ADDRESS_TEXT_SIZE];
        struct prometheus_labels labels = path_labels(tunnel, path->slot);
        snprintf(text, sizeof text, "%08" PRIx32, path->flow);
        prometheus_label(&labels, "flow", text);
        prometheus_label(&labels, "local", address_format(&path->route.local, text));
        prometheus_label(&labels, "remote", address_format(&path->route.remote, text));
        prometheus_write_sample(out, "path_info", &labels, 1);
    }
}

/* No path suffers from two suspects of one kind and direction, so the samples' labels differ. */
/* A path may have two faults of one kind, but a series must not be given twice. */
static void write_suspects(FILE *out, const struct tunnel_snapshot *tunnel)
{
    uint64_t written[INCIDENT_KIND_COUNT][DIRECTION_BOTH + 1] = {0};
    for (const struct fault_part *part = tunnel->facts.parts;
         part < tunnel->facts.parts + tunnel->facts.part_count; part++) {
        if (!part->suspect)
            continue;
        for (uint64_t rest = part->affected & ~written[part->kind][part->direction]; rest;
             rest &= rest - 1) {
            struct prometheus_labels labels = path_labels(tunnel, (unsigned)__builtin_ctzll(rest));
            prometheus_label(&labels, "kind", incident_kind_name(part->kind));
            prometheus_label(&labels, "direction", direction_name(part->direction));
            prometheus_write_sample(out, "path_suspect", &labels, 1);
        }
        written[part->kind][part->direction] |= part->affected;
    }
}

static void write_count(FILE *out, const struct snapshot *snapshot, const char *name,
                        const char *help, bool healthy)
{
    prometheus_write_family(out, name, "gauge", help);
    for (const struct tunnel_snapshot *tunnel = snapshot->tunnels;
         tunnel < snapshot->tunnels + snapshot->tunnel_count; tunnel++) {
        struct prometheus_labels labels = metrics_tunnel_labels(tunnel);
        if (tunnel->facts.status.state != TUNNEL_DOWN)
            prometheus_write_sample(out, name, &labels,
                                    healthy ? tunnel_facts_healthy_paths(&tunnel->facts)
                                            : tunnel->facts.status.paths);
    }
}

void metrics_write_paths(FILE *out, const struct snapshot *snapshot)
{
    write_count(out, snapshot, "tunnel_paths", "Paths that the ends have agreed on.", false);
    write_count(out, snapshot, "tunnel_healthy_paths",
                "Those that are up, and suffer from no suspect.", true);
    for (const struct family *family = families; family < families + COUNT_OF(families); family++) {
        prometheus_write_family(out, family->name, prometheus_type_of(family->name), family->help);
        for (size_t i = 0; i < snapshot->tunnel_count; i++)
            write_values(out, family, &snapshot->tunnels[i]);
    }
    prometheus_write_family(out, "path_info", "gauge",
                            "Always 1; the path's flow id and five-tuple.");
    for (size_t i = 0; i < snapshot->tunnel_count; i++)
        write_info(out, &snapshot->tunnels[i]);
    prometheus_write_family(
        out, "path_suspect", "gauge",
        "1 while the path suffers from a fault that `marktun paths` names; else absent.");
    for (size_t i = 0; i < snapshot->tunnel_count; i++)
        write_suspects(out, &snapshot->tunnels[i]);
}

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "proxy/monitor/counters.h"
#include "proxy/monitor/metrics.h"

enum { FAMILY_NAME_SIZE = 96 };

struct prometheus_labels metrics_tunnel_labels(const struct tunnel_snapshot *tunnel)
{
    struct prometheus_labels labels = {0};
    prometheus_label(&labels, "tunnel", tunnel->facts.name);
    prometheus_label(&labels, "role", tunnel->facts.server ? "server" : "client");
    return labels;
}

static struct prometheus_labels service_labels(const struct service_facts *service)
{
    struct prometheus_labels labels = {0};
    prometheus_label(&labels, "tunnel", service->tunnel);
    prometheus_label(&labels, "service", service->name);
    prometheus_label(&labels, "protocol", service->udp ? "udp" : "tcp");
    return labels;
}

static void begin_counter(FILE *out, const char *owner, const struct counter *counter,
                          char name[FAMILY_NAME_SIZE])
{
    snprintf(name, FAMILY_NAME_SIZE, "%s_%s_total", owner, counter->name);
    prometheus_write_family(out, name, "counter", counter->help);
}

static void write_proxy(FILE *out, const struct snapshot *snapshot)
{
    prometheus_write_build_info(out);
    prometheus_write_single(
        out, "proxy_uptime_seconds", "Time since the proxy started.", NULL,
        floor(nanos_to_seconds(snapshot->now.steady - snapshot->proxy.started)));
    prometheus_write_single(out, "proxy_buffered_bytes", "Applications' data held in memory.", NULL,
                            (double)snapshot->proxy.memory_used);
    prometheus_write_single(out, "proxy_buffer_limit_bytes", "The most that may be held.", NULL,
                            (double)snapshot->proxy.memory_limit);
    prometheus_write_single(out, "proxy_overloaded", "1 while the proxy is short of processor.",
                            NULL, snapshot->proxy.overloaded);
    prometheus_write_single(out, "proxy_busy_ratio", "The share of the last second that it worked.",
                            NULL, snapshot->proxy.busy);
    char name[FAMILY_NAME_SIZE];
    for (const struct counter *counter = counters_of_proxy; counter->name; counter++) {
        begin_counter(out, "proxy", counter, name);
        prometheus_write_sample(out, name, NULL, (double)counter_read(counter, snapshot));
    }
}

/* Each of these gives NAN where it has no value. */

static double read_up(const struct tunnel_status *status)
{
    return status->state == TUNNEL_UP;
}

static double read_streams(const struct tunnel_status *status)
{
    return (double)status->streams;
}

static double read_mtu(const struct tunnel_status *status)
{
    return status->state == TUNNEL_DOWN ? (double)NAN : status->mtu;
}

static double read_window(const struct tunnel_status *status)
{
    return status->state == TUNNEL_DOWN ? (double)NAN : (double)status->congestion_window;
}

static void write_tunnel_gauges(FILE *out, const struct snapshot *snapshot)
{
    static const struct {
        const char *name, *help;
        double (*read)(const struct tunnel_status *status);
    } gauges[] = {
        {"tunnel_up", "1 while the peer answers, else 0.", read_up},
        {"tunnel_streams", "TCP connections being carried.", read_streams},
        {"tunnel_mtu_bytes", "Size of the largest IP packets in use.", read_mtu},
        {"tunnel_congestion_window_bytes", "The most that may be in flight.", read_window},
    };
    for (size_t gauge = 0; gauge < COUNT_OF(gauges); gauge++) {
        prometheus_write_family(out, gauges[gauge].name, "gauge", gauges[gauge].help);
        for (size_t i = 0; i < snapshot->tunnel_count; i++) {
            struct prometheus_labels labels = metrics_tunnel_labels(&snapshot->tunnels[i]);
            double value = gauges[gauge].read(&snapshot->tunnels[i].facts.status);
            if (!isnan(value))
                prometheus_write_sample(out, gauges[gauge].name, &labels, value);
        }
    }
}

static void write_tunnel_flows(FILE *out, const struct snapshot *snapshot)
{
    prometheus_write_family(out, "tunnel_flow_info", "gauge",
                            "Always 1; the flow id is the one that observers on the path give.");
    for (size_t i = 0; i < snapshot->tunnel_count; i++) {
        const struct tunnel_status *status = &snapshot->tunnels[i].facts.status;
        if (status->state == TUNNEL_DOWN)
            continue;
        char text[MARKS_TEXT_SIZE];
        struct prometheus_labels labels = metrics_tunnel_labels(&snapshot->tunnels[i]);
        snprintf(text, sizeof text, "%08" PRIx32, status->flow);
        prometheus_label(&labels, "flow", text);
        prometheus_label(&labels, "cipher", cipher_name(status->cipher));
        prometheus_label(&labels, "marks", marks_format(status->marks, text));
        prometheus_write_sample(out, "tunnel_flow_info", &labels, 1);
    }
}

static void write_tunnel_sites(FILE *out, const struct snapshot *snapshot)
{
    const char *site = snapshot->proxy.site;
    if (site)
        prometheus_write_family(out, "tunnel_sites_info", "gauge",
                                "Always 1; the two sites of a mesh's tunnel.");
    for (size_t i = 0; site && i < snapshot->tunnel_count; i++) {
        const struct tunnel_facts *facts = &snapshot->tunnels[i].facts;
        if (!facts->peer_site)
            continue;
        struct prometheus_labels labels = metrics_tunnel_labels(&snapshot->tunnels[i]);
        prometheus_label(&labels, "site", site);
        prometheus_label(&labels, "peer_site", facts->peer_site);
        prometheus_label(&labels, "client_site", facts->server ? facts->peer_site : site);
        prometheus_label(&labels, "server_site", facts->server ? site : facts->peer_site);
        prometheus_write_sample(out, "tunnel_sites_info", &labels, 1);
    }
}

static double read_block_sent(const struct block_totals *blocks)
{
    return (double)blocks->sent;
}

static double read_block_lost(const struct block_totals *blocks)
{
    return (double)blocks->lost;
}

static double read_block_delay(const struct block_totals *blocks)
{
    return blocks->has_delay ? nanos_to_seconds(blocks->delay) : (double)NAN;
}

static void write_blocks(FILE *out, const struct snapshot *snapshot, const char *name,
                         const char *help, double (*read)(const struct block_totals *blocks))
{
    prometheus_write_family(out, name, prometheus_type_of(name), help);
    for (size_t i = 0; i < snapshot->tunnel_count; i++) {
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            struct prometheus_labels labels = metrics_tunnel_labels(&snapshot->tunnels[i]);
            prometheus_label(&labels, "direction", direction_name(way));
            double value = read(&snapshot->tunnels[i].totals.blocks[way]);
            if (!isnan(value))
                prometheus_write_sample(out, name, &labels, value);
        }
    }
}

static void write_incidents(FILE *out, const struct snapshot *snapshot)
{
    for (enum incident_family family = 0; family < FAMILY_COUNT; family++) {
        incident_totals_write_family(out, "tunnel", family);
        for (size_t i = 0; i < snapshot->tunnel_count; i++) {
            struct prometheus_labels labels = metrics_tunnel_labels(&snapshot->tunnels[i]);
            incident_totals_write(out, "tunnel", family, &labels,
                                  &snapshot->tunnels[i].totals.incidents);
        }
    }
}

static void write_tunnels(FILE *out, const struct snapshot *snapshot)
{
    write_tunnel_gauges(out, snapshot);
    write_tunnel_flows(out, snapshot);
    write_tunnel_sites(out, snapshot);
    write_incidents(out, snapshot);
    char name[FAMILY_NAME_SIZE];
    for (const struct counter *counter = counters_of_tunnel; counter->name; counter++) {
        begin_counter(out, "tunnel", counter, name);
        for (size_t i = 0; i < snapshot->tunnel_count; i++) {
            struct prometheus_labels labels = metrics_tunnel_labels(&snapshot->tunnels[i]);
            prometheus_write_sample(out, name, &labels,
                                    (double)counter_read(counter, &snapshot->tunnels[i]));
        }
    }
    prometheus_write_family(out, "tunnel_rtt_seconds", "histogram", "RTT, by acknowledgements.");
    for (size_t i = 0; i < snapshot->tunnel_count; i++) {
        struct prometheus_labels labels = metrics_tunnel_labels(&snapshot->tunnels[i]);
        prometheus_write_histogram(out, "tunnel_rtt_seconds", &labels,
                                   &snapshot->tunnels[i].totals.rtt);
    }
    write_blocks(out, snapshot, "tunnel_altmark_sent_packets_total",
                 "Sent in the blocks that both ends have counted.", read_block_sent);
    write_blocks(out, snapshot, "tunnel_altmark_lost_packets_total", "Lost from those blocks.",
                 read_block_lost);
    write_blocks(out, snapshot, "tunnel_one_way_delay_seconds",
                 "Of the last double-marked packet, with the offset between the ends' clocks.",
                 read_block_delay);
}

static void write_services(FILE *out, const struct snapshot *snapshot)
{
    prometheus_write_family(out, "service_open_connections", "gauge",
                            "TCP connections or UDP senders now.");
    for (size_t i = 0; i < snapshot->service_count; i++) {
        struct prometheus_labels labels = service_labels(&snapshot->services[i]);
        prometheus_write_sample(out, "service_open_connections", &labels,
                                (double)snapshot->services[i].active);
    }
    prometheus_write_family(
        out, "service_failing", "gauge",
        "1 if the last use of the target failed, 0 if it worked; absent if that is not known.");
    for (size_t i = 0; i < snapshot->service_count; i++) {
        struct prometheus_labels labels = service_labels(&snapshot->services[i]);
        enum health_state state = snapshot->services[i].health.state;
        if (state != HEALTH_UNKNOWN)
            prometheus_write_sample(out, "service_failing", &labels, state == HEALTH_FAILING);
    }
    char name[FAMILY_NAME_SIZE];
    for (const struct counter *counter = counters_of_service; counter->name; counter++) {
        begin_counter(out, "service", counter, name);
        for (size_t i = 0; i < snapshot->service_count; i++) {
            struct prometheus_labels labels = service_labels(&snapshot->services[i]);
            prometheus_write_sample(out, name, &labels,
                                    (double)counter_read(counter, &snapshot->services[i]));
        }
    }
}

static bool write_observers(FILE *out, const struct snapshot *snapshot)
{
    struct totals *all = malloc((snapshot->tunnel_count + 1) * sizeof *all);
    if (!all)
        return false;
    size_t count = 0;
    for (size_t i = 0; i < snapshot->tunnel_count; i++) {
        if (!snapshot->tunnels[i].observes)
            continue;
        all[count] = snapshot->tunnels[i].totals.observed;
        all[count++].labels = metrics_tunnel_labels(&snapshot->tunnels[i]);
    }
    totals_write(out, all, count);
    free(all);
    return true;
}

bool metrics_write_page(FILE *out, const struct snapshot *snapshot)
{
    write_proxy(out, snapshot);
    write_tunnels(out, snapshot);
    metrics_write_paths(out, snapshot);
    metrics_write_faults(out, snapshot);
    write_services(out, snapshot);
    return write_observers(out, snapshot);
}

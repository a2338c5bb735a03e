#include "proxy/monitor/status_incidents.h"

#include <inttypes.h>

#include "proxy/monitor/meter_incidents.h"

static json_t *describe_window(const struct recent_figures *figures)
{
    static const char *const names[2][3] = {{"loss_c2s", "loss_c2s_high", "packets_c2s"},
                                            {"loss_s2c", "loss_s2c_high", "packets_s2c"}};
    json_t *object = json_object();
    if (figures->rtt)
        json_object_set_new(object, "rtt", json_real(nanos_to_seconds(figures->rtt)));
    for (size_t way = 0; way < 2; way++) {
        if (!figures->sent[way])
            continue;
        struct ratio ratio = {(double)figures->lost[way] / (double)figures->sent[way],
                              (int64_t)figures->sent[way], 1, 0};
        double low;
        double high;
        ratio_interval(&ratio, &low, &high);
        json_object_set_new(object, names[way][0], json_real(ratio.value));
        json_object_set_new(object, names[way][1], json_real(high));
        json_object_set_new(object, names[way][2], json_integer(ratio.packets));
    }
    return object;
}

static void append_record(void *list, const char *line, size_t size)
{
    json_array_append_new(list, json_loadb(line, size, 0, NULL));
}

void status_set_incidents(json_t *object, const struct snapshot *snapshot,
                          const struct tunnel_facts *tunnel)
{
    json_object_set_new(object, "recent", describe_window(&tunnel->recent[RECENT_10_SECONDS]));
    json_object_set_new(object, "last_15m", describe_window(&tunnel->recent[RECENT_15_MINUTES]));
    json_t *list = json_array();
    struct record_writer writer = {append_record, list, tunnel->server ? "server" : "client",
                                   tunnel->name};
    for (size_t i = 0; list && i < tunnel->incident_count; i++) {
        char flow[FLOW_NAME_SIZE];
        struct record record;
        snprintf(flow, sizeof flow, "%08" PRIx32, tunnel->incidents[i].flow);
        record_begin(&record, &writer, "incident", snapshot->now.wall, flow);
        meter_record_incident(&record, &tunnel->incidents[i], tunnel->server,
                              snapshot_find_fault(snapshot, tunnel->incidents[i].fault),
                              &snapshot->link_names);
        record_end(&record);
    }
    json_object_set_new(object, "incidents", list);
}

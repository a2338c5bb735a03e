/* The open faults. An alert is tied to a fault's id alone, so that it stays one alert while what is
 * known of the fault changes. */
#include <inttypes.h>

#include "proxy/faults/fault_text.h"
#include "proxy/monitor/metrics.h"

enum { LINKS_LABEL_MAX = 700 }; /* what the other labels leave */

static struct prometheus_labels labels_of(const struct fault *fault)
{
    char id[sizeof "18446744073709551615"];
    struct prometheus_labels labels = {0};
    snprintf(id, sizeof id, "%" PRIu64, fault->id);
    prometheus_label(&labels, "id", id);
    return labels;
}

static void write_age(FILE *out, const char *name, const struct snapshot *snapshot,
                      const struct fault *fault)
{
    struct prometheus_labels labels = labels_of(fault);
    prometheus_write_sample(out, name, &labels,
                            nanos_to_seconds(MAX(snapshot->now.wall - fault->start, 0)));
}

static void write_loss(FILE *out, const char *name, const struct snapshot *snapshot,
                       const struct fault *fault)
{
    (void)snapshot;
    struct prometheus_labels labels = labels_of(fault);
    if (fault->sent)
        prometheus_write_sample(out, name, &labels, fault_loss(fault));
}

static void write_tunnels(FILE *out, const char *name, const struct snapshot *snapshot,
                          const struct fault *fault)
{
    (void)snapshot;
    for (size_t i = 0; i < fault->tunnel_count; i++) {
        struct prometheus_labels labels = labels_of(fault);
        prometheus_label(&labels, "tunnel", fault->tunnels[i]);
        prometheus_write_sample(out, name, &labels, 1);
    }
}

static void write_info(FILE *out, const char *name, const struct snapshot *snapshot,
                       const struct fault *fault)
{
    char text[FAULT_TEXT_SIZE];
    const char *detail = finding_detail_name(fault->place.detail);
    struct prometheus_labels labels = labels_of(fault);
    prometheus_label(&labels, "kind", incident_kind_name(fault->kind));
    prometheus_label(&labels, "direction", fault_direction_name(fault->direction));
    prometheus_label(&labels, "cause", cause_name(fault->cause));
    prometheus_label(&labels, "hit_traffic", fault->hit_traffic ? "true" : "false");
    prometheus_label(&labels, "finding", finding_name(fault->place.finding));
    prometheus_label(&labels, "detail", detail ? detail : "");
    prometheus_label(&labels, "tunnels", fault_tunnels_text(fault, text));
    prometheus_label_up_to(&labels, "links",
                           fault_links_text(&fault->place, &snapshot->link_names, text),
                           LINKS_LABEL_MAX);
    prometheus_write_sample(out, name, &labels, 1);
}

static const struct family {
    const char *name, *help;
    void (*write)(FILE *out, const char *name, const struct snapshot *snapshot,
                  const struct fault *fault);
} families[] = {
    {"fault_open_seconds", "How long an open fault has lasted; absent once it is over.", write_age},
    {"fault_info", "Always 1; what an open fault is, and where.", write_info},
    {"fault_tunnel_info", "Always 1; a tunnel that an open fault touches.", write_tunnels},
    {"fault_loss_ratio", "Share of the affected paths' packets that an open fault has lost.",
     write_loss},
};

void metrics_write_faults(FILE *out, const struct snapshot *snapshot)
{
    for (const struct family *family = families; family < families + COUNT_OF(families); family++) {
        prometheus_write_family(out, family->name, "gauge", family->help);
        for (size_t i = 0; i < snapshot->fault_count; i++) {
            if (!snapshot->faults[i]->end)
                family->write(out, family->name, snapshot, snapshot->faults[i]);
        }
    }
}

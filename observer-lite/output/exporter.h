/* The metrics of a standalone observer: totals for each flow, and the server that shows them. */
#ifndef MARKTUN_OUTPUT_EXPORTER_H
#define MARKTUN_OUTPUT_EXPORTER_H

#include "observer-lite/capture/capture.h"
#include "observer-lite/output/metrics_server.h"

/* A tunnel is labelled with its flow id, the one name that every point on its path agrees on. All
 * QUIC or TCP flows to one port share a label, and flows beyond the cap share flow="other". */
enum { EXPORTER_FLOWS_MAX = 512 };

/* How long a flow stays after its last news, so that its last counts are scraped. */
#define EXPORTER_LINGER (600 * SECOND)

struct exporter;

/* NULL if out of memory. */
struct exporter *exporter_create(const char *point);

/* Stop the server that shows it first. Takes NULL. */
void exporter_destroy(struct exporter *exporter);

/* These are for one thread, which a scrape holds up only for as long as copying takes. */
void exporter_add_report(struct exporter *exporter, const struct flow_report *report);
void exporter_add_sample(struct exporter *exporter, const struct flow_identity *flow,
                         struct figure_key key, nanos value);
void exporter_add_incident(struct exporter *exporter, const struct flow_identity *flow,
                           const struct incident *incident);

/* Also forgets the flows that have lingered until `now`, which may be on any steady clock. */
void exporter_update(struct exporter *exporter, nanos now, const struct capture_counters *capture,
                     const struct observer_counters *observer);

/* A metrics_page, with an exporter as its context. */
bool exporter_write_page(void *context, FILE *out);

#endif

/* The proxy's Prometheus endpoint. */
#ifndef MARKTUN_MONITOR_METRICS_H
#define MARKTUN_MONITOR_METRICS_H

#include "proxy/monitor/snapshot.h"

struct metrics;

/* NULL on failure, which it logs. */
struct metrics *metrics_open(const struct facts_source *source, const struct endpoint *endpoint);

/* Frees the port at once, and the memory as the loop runs. Takes NULL. */
void metrics_close(struct metrics *metrics);

const struct endpoint *metrics_endpoint(const struct metrics *metrics);

/* False if out of memory. */
bool metrics_write_page(FILE *out, const struct snapshot *snapshot);

/* Between the page's files. */
struct prometheus_labels metrics_tunnel_labels(const struct tunnel_snapshot *tunnel);
void metrics_write_paths(FILE *out, const struct snapshot *snapshot);
void metrics_write_faults(FILE *out, const struct snapshot *snapshot);

#endif

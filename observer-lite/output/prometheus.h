/* Prometheus's text format. The samples of a family must follow it, all together. */
#ifndef MARKTUN_OUTPUT_PROMETHEUS_H
#define MARKTUN_OUTPUT_PROMETHEUS_H

#include <stdio.h>

#include "common/basics.h"

enum { PROMETHEUS_LABELS_SIZE = 1024, PROMETHEUS_VALUE_MAX = 128, PROMETHEUS_BUCKETS = 28 };

/* Zeroed, there are none. */
struct prometheus_labels {
    size_t size;
    char text[PROMETHEUS_LABELS_SIZE];
};

/* Escapes the value, and cuts it at PROMETHEUS_VALUE_MAX bytes. A label with no room is left out.
 */
void prometheus_label(struct prometheus_labels *labels, const char *name, const char *value);

/* The same for a value that may take `most` bytes. */
void prometheus_label_up_to(struct prometheus_labels *labels, const char *name, const char *value,
                            size_t most);

/* Of times from 100 us to 3 s. Zeroed, it is empty. */
struct prometheus_histogram {
    uint64_t buckets[PROMETHEUS_BUCKETS]; /* each on its own, not summed up */
    uint64_t count;
    double sum; /* seconds */
};

void prometheus_histogram_add(struct prometheus_histogram *histogram, nanos value);

/* `name` gets the prefix marktun_, here and below. `type` is counter, gauge or histogram. */
void prometheus_write_family(FILE *out, const char *name, const char *type, const char *help);

/* `labels` may be NULL. */
void prometheus_write_sample(FILE *out, const char *name, const struct prometheus_labels *labels,
                             double value);
void prometheus_write_histogram(FILE *out, const char *name, const struct prometheus_labels *labels,
                                const struct prometheus_histogram *histogram);

/* A family of one sample: a counter if its name ends in _total, else a gauge. */
void prometheus_write_single(FILE *out, const char *name, const char *help,
                             const struct prometheus_labels *labels, double value);

/* "counter" if the name ends in _total, else "gauge". */
const char *prometheus_type_of(const char *name);

void prometheus_write_build_info(FILE *out);

#endif

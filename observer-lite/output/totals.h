/* An observer's intervals and samples, added up into counters that never fall. */
#ifndef MARKTUN_OUTPUT_TOTALS_H
#define MARKTUN_OUTPUT_TOTALS_H

#include "observer-lite/measure/observer.h"
#include "observer-lite/output/incident_totals.h"

enum { TOTALS_RATIOS_MAX = 48, TOTALS_RTT_SPANS = 3 };

struct totals_ratio {
    struct figure_key key;
    double events; /* an estimate, so not always whole */
    uint64_t packets;
};

/* Zeroed, it is empty. It holds no pointer, so it may be copied to another thread. */
struct totals {
    struct prometheus_labels labels; /* set by its owner */
    uint64_t packets[2];
    uint64_t warnings;
    struct incident_totals incidents; /* of a tap */
    struct totals_ratio ratios[TOTALS_RATIOS_MAX];
    size_t ratio_count;
    struct prometheus_histogram rtts[TOTALS_RTT_SPANS]; /* by enum span */
};

/* Summaries repeat what the intervals said, and are ignored. */
void totals_add_report(struct totals *totals, const struct flow_report *report);
void totals_add_sample(struct totals *totals, struct figure_key key, nanos value);

/* Writes the marktun_observer_ families of an array of totals. */
void totals_write(FILE *out, const struct totals *all, size_t count);

#endif

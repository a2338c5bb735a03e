#include "observer-lite/output/incident_totals.h"

enum { NAME_SIZE = 64 };

void incident_totals_add(struct incident_totals *totals, const struct incident *incident)
{
    totals->counts[incident->kind][incident->cause] += incident->tally.counts_now;
    totals->lengths[incident->kind][incident->cause] += incident->tally.grown;
}

static const char *name_of(const char *owner, enum incident_family family, char name[NAME_SIZE])
{
    static const char *const names[FAMILY_COUNT] = {"incidents", "incident_seconds",
                                                    "outage_seconds"};
    snprintf(name, NAME_SIZE, "%s_%s_total", owner, names[family]);
    return name;
}

void incident_totals_write_family(FILE *out, const char *owner, enum incident_family family)
{
    static const char *const helps[FAMILY_COUNT] = {
        "Incidents, each counted once its cause is known or it has lasted 5 s.",
        "Time in incidents, by the cause as it was judged then.",
        "Time in which nothing got through, one way or both."};
    char name[NAME_SIZE];
    prometheus_write_family(out, name_of(owner, family, name), "counter", helps[family]);
}

static bool can_occur(enum incident_kind kind, enum cause cause)
{
    if (cause == CAUSE_PACKET_SIZE)
        return kind == INCIDENT_LOSS;
    return kind != (cause == CAUSE_OWN_LOAD ? INCIDENT_OUTAGE
                    : cause == CAUSE_HOST   ? INCIDENT_DELAY
                                            : INCIDENT_KIND_COUNT);
}

void incident_totals_write(FILE *out, const char *owner, enum incident_family family,
                           const struct prometheus_labels *labels,
                           const struct incident_totals *totals)
{
    char name[NAME_SIZE];
    name_of(owner, family, name);
    if (family == FAMILY_OUTAGE_SECONDS) {
        nanos sum = 0;
        for (enum cause cause = 0; cause < CAUSE_COUNT; cause++)
            sum += totals->lengths[INCIDENT_OUTAGE][cause];
        prometheus_write_sample(out, name, labels, nanos_to_seconds(sum));
        return;
    }
    for (enum incident_kind kind = 0; kind < INCIDENT_KIND_COUNT; kind++) {
        for (enum cause cause = 0; cause < CAUSE_COUNT; cause++) {
            /* A series that began at 1 would hide the first incident from increase(). */
            if (!can_occur(kind, cause) && !totals->counts[kind][cause])
                continue;
            struct prometheus_labels all = *labels;
            prometheus_label(&all, "kind", incident_kind_name(kind));
            prometheus_label(&all, "cause", cause_name(cause));
            prometheus_write_sample(out, name, &all,
                                    family == FAMILY_INCIDENTS
                                        ? totals->counts[kind][cause]
                                        : nanos_to_seconds(totals->lengths[kind][cause]));
        }
    }
}

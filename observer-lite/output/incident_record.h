/* Incidents as sentences and as records. Their times must be Unix times. */
#ifndef MARKTUN_OUTPUT_INCIDENT_RECORD_H
#define MARKTUN_OUTPUT_INCIDENT_RECORD_H

#include "observer-lite/incidents/incident.h"
#include "observer-lite/output/record.h"

enum { INCIDENT_TEXT_SIZE = 400 };

/* `from` and `to` name the points at the ends of a SPAN_SEGMENT, and are NULL for other spans. */

/* What happened, where, when in UTC, and why. Returns `text`. */
const char *incident_text(const struct incident *incident, const char *from, const char *to,
                          char text[INCIDENT_TEXT_SIZE]);

/* Adds all from `id` to `text`. */
void record_add_incident(struct record *record, const struct incident *incident, const char *from,
                         const char *to);

/* `time` is when this became known. */
void record_write_incident(const struct record_writer *writer, nanos time, const char *flow,
                           const struct incident *incident, const char *from, const char *to);

#endif

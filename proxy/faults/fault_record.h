/* A fault as JSON. docs/reference/records.md lists the fields. */
#ifndef MARKTUN_FAULTS_FAULT_RECORD_H
#define MARKTUN_FAULTS_FAULT_RECORD_H

#include <jansson.h>

#include "observer-lite/output/record.h"
#include "proxy/faults/link_names.h"

/* A new object, from `type` to `text`; NULL without memory. */
json_t *fault_to_json(const struct fault *fault, const struct link_names *names);

/* The reverse, for free(). The object may be hostile. NULL if it is no fault record, or without
 * memory. Unknown fields are ignored, and unknown names read as `unknown` or `unplaced`. */
struct fault *fault_from_json(const json_t *object);

/* One line, with `time`: when this became known. With many tunnels it exceeds RECORD_SIZE_MAX. */
void record_write_fault(const struct record_writer *writer, nanos time, const struct fault *fault,
                        const struct link_names *names);

/* A router as its address, or as null if it is silent; and back, where all else is silent. */
json_t *hop_to_json(const struct hop *hop);
struct hop hop_from_json(const json_t *value);

/* The ends of its links in one list, as a suspect has them. Where both directions are placed, those
 * of one. */
json_t *place_hops_to_json(const struct place *place, bool inbound);

#endif

/* The files of one point as one run of packets. A file is open only while time is within it, so a
 * rotated set may have any number. */
#ifndef MARKTUN_CAPTURE_MERGE_H
#define MARKTUN_CAPTURE_MERGE_H

#include "observer-lite/capture/order/capture_input.h"

enum { MERGE_OPEN_MAX = 256 /* files that overlap in time */ };

struct merge;

/* Opens the settings' paths or interface. Takes `first`, if the first path has been opened already.
 * NULL on failure, with the findings' error set. The other pointers must outlive it. */
struct merge *merge_open(struct byte_stream *first, struct stream_commons *commons,
                         struct input_findings *findings);
void merge_close(struct merge *merge);

/* As capture_input_next, from the file whose next packet is the earliest. */
enum input_status merge_next(struct merge *merge, struct decoded_packet *packet);

/* As capture_input_count_drops. */
void merge_count_drops(struct merge *merge);

#endif

/* Numbered packets that carry nothing of the applications': host reports, final counters, and
 * padded and small probes. They go after other packets, and never in their place. Private to the
 * transport. */
#ifndef MARKTUN_TRANSPORT_EXTRA_PACKETS_H
#define MARKTUN_TRANSPORT_EXTRA_PACKETS_H

#include "proxy/transport/frames/frame.h"
#include "proxy/transport/path/path.h"

/* After a change to the path's `extras`. */
void extra_packets_note_change(struct path *path);

/* Writes the frames of the next. False if none is due. */
bool extra_packets_write(struct path *path, struct writer *writer, nanos now);

/* A frame that is too short is ignored. */
void extra_packets_on_host_report(struct path *path, const struct frame *frame, nanos now);

#endif

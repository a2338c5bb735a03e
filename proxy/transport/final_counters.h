/* A session that ends in silence leaves packets whose fate is unknown. They count as lost until the
 * ends have exchanged their final counters, in the next session. Private to the transport.
 *
 * The frame has four varints, of the last session's active path: its flow id, the packets that this
 * end sent and received, and one past the peer's highest number, counted from its first. It is sent
 * a few times, and ignored if it claims 2^31 or more packets that were never seen. */
#ifndef MARKTUN_TRANSPORT_FINAL_COUNTERS_H
#define MARKTUN_TRANSPORT_FINAL_COUNTERS_H

#include "proxy/transport/frames/frame.h"
#include "proxy/transport/path/path.h"

/* The path that carried the traffic when the last session ended. */
struct last_path {
    uint32_t flow;
    bool unsettled; /* it was silent, and the peer has not said what arrived */
    struct path_counters counters;
    uint64_t lost_before; /* its silence */
};

/* For the active path, as its session ends. */
void final_counters_keep(struct path *path);

/* For the first path of the next session. */
void final_counters_offer(struct path *path);

void final_counters_write(const struct tunnel *tunnel, struct writer *writer);

/* A frame that is too short, or that cannot be true, is ignored. */
void final_counters_on_frame(struct tunnel *tunnel, const struct frame *frame, nanos now);

#endif

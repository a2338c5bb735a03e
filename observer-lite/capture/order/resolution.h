/* Finds the tick of a capture's clock from its times, since a file's header says only how they are
 * written. */
#ifndef MARKTUN_CAPTURE_RESOLUTION_H
#define MARKTUN_CAPTURE_RESOLUTION_H

#include "observer-lite/capture/decode/decoded_packet.h"

enum { RESOLUTION_CLOCKS = 13 /* files and interfaces share these */ };

struct tick_evidence {
    nanos time;                /* of the last frame */
    uint64_t sender, identity; /* of its first packet */
    uint64_t frames, ties;
    nanos divisor, least; /* of the steps between frames; 0 before the first */
    nanos tick;
    bool sender_tied;
};

/* Zeroed, it has seen nothing. */
struct resolution {
    struct tick_evidence clocks[RESOLUTION_CLOCKS];
};

/* Keeps `resolution` and `has_ties` of the quality up to date. */
void resolution_see(struct resolution *resolution, const struct decoded_packet *packet,
                    struct tap_quality *quality);

#endif

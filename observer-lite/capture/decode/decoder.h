/* Frames in, marked packets out: the tunnel's, and QUIC and TCP where a rule names them. It keeps
 * nothing from one frame to the next, so they may come in any order. */
#ifndef MARKTUN_CAPTURE_DECODER_H
#define MARKTUN_CAPTURE_DECODER_H

#include "observer-lite/capture/decode/decoded_packet.h"
#include "observer-lite/capture/decode/packet.h"
#include "observer-lite/capture/rule.h"

struct decoder_counters {
    uint64_t headers_cut; /* UDP datagrams kept too short to hold the header that they may have */
    struct unread_frames unread;
};

/* Its user sets the first three fields, and zeroes the rest. */
struct decoder {
    const struct decode_rules *rules; /* may be NULL */
    struct decoder_counters *counters;
    uint32_t file; /* tells this one from the others of its point */

    nanos time;
    uint32_t place;
    uint16_t flags;                 /* of the next packet */
    struct packet packet;           /* its rest shrinks as it is decoded */
    const struct decode_rule *rule; /* NULL for the tunnel */
    size_t stride;                  /* of packets merged into this one; 0 once it is used up */
};

/* Takes a frame, whose bytes must last until decoder_next has returned false. */
void decoder_start(struct decoder *decoder, const struct captured_frame *frame);

/* The frame's next marked packet. */
bool decoder_next(struct decoder *decoder, struct decoded_packet *decoded);

#endif

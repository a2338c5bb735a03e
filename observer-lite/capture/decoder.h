/* Frames in, sightings out: the tunnel's packets, and QUIC and TCP where a rule names them. */
#ifndef MARKTUN_CAPTURE_DECODER_H
#define MARKTUN_CAPTURE_DECODER_H

#include "observer-lite/capture/packet.h"
#include "observer-lite/capture/rule.h"

struct decoder_counters {
    uint64_t unseen;      /* merged tunnel packets whose headers were cut off */
    uint64_t headers_cut; /* UDP datagrams kept too short to hold the header that they may have */
    uint64_t unsplit;     /* QUIC or TCP packets that may be several, where marks need counting */
    uint64_t copies;      /* packets seen again elsewhere in the same host */
};

struct decoder;

/* `link` is a link type of wire.h. Copies `rules`, which may be NULL. NULL if out of memory. */
struct decoder *decoder_create(int link, const struct decode_rules *rules);
void decoder_destroy(struct decoder *decoder);

/* Takes a frame, whose bytes must last until decoder_next has returned false. */
void decoder_start(struct decoder *decoder, nanos time, struct excerpt frame);

/* The frame's next marked packet. Its addresses last until the next frame. */
bool decoder_next(struct decoder *decoder, struct sighting *sighting);

const struct decoder_counters *decoder_counters(const struct decoder *decoder);

#endif

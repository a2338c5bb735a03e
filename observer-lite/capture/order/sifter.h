/* Packets in time order in, sightings out. It leaves out the copies that a capture makes, and says
 * what only earlier packets can tell. */
#ifndef MARKTUN_CAPTURE_SIFTER_H
#define MARKTUN_CAPTURE_SIFTER_H

#include "observer-lite/capture/decode/decoded_packet.h"

struct sifter_counters {
    uint64_t unseen;  /* merged tunnel packets whose headers were cut off */
    uint64_t unsplit; /* QUIC or TCP packets that may be several, where marks need counting */
    uint64_t
        repeated; /* copies, less those that a capture on every interface is expected to hold */
};

struct sifter;

/* NULL if out of memory. */
struct sifter *sifter_create(void);
void sifter_destroy(struct sifter *sifter);

/* Says that packets come from several files or interfaces, and so may come twice. */
void sifter_expect_places(struct sifter *sifter);

/* False if the packet is to be left out. The sighting's addresses last until the next call. */
bool sifter_pass(struct sifter *sifter, const struct decoded_packet *packet,
                 struct sighting *sighting);

const struct sifter_counters *sifter_counters(const struct sifter *sifter);

#endif

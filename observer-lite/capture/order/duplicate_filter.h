/* Packets in time order in, sightings out. It leaves out the copies that a capture makes, and says
 * what only earlier packets can tell. */
#ifndef MARKTUN_CAPTURE_DUPLICATE_FILTER_H
#define MARKTUN_CAPTURE_DUPLICATE_FILTER_H

#include "observer-lite/capture/decode/decoded_packet.h"

struct duplicate_filter_counters {
    uint64_t unseen;  /* merged tunnel packets whose headers were cut off */
    uint64_t unsplit; /* QUIC or TCP packets that may be several, where marks need counting */
    uint64_t
        repeated; /* copies, less those that a capture on every interface is expected to hold */
};

struct duplicate_filter;

/* NULL if out of memory. */
struct duplicate_filter *duplicate_filter_create(void);
void duplicate_filter_destroy(struct duplicate_filter *duplicate_filter);

/* Says that packets come from several files or interfaces, and so may come twice. */
void duplicate_filter_expect_places(struct duplicate_filter *duplicate_filter);

/* False if the packet is to be left out. The sighting's addresses last until the next call. */
bool duplicate_filter_pass(struct duplicate_filter *duplicate_filter,
                           const struct decoded_packet *packet, struct sighting *sighting);

const struct duplicate_filter_counters *
duplicate_filter_counters(const struct duplicate_filter *duplicate_filter);

#endif

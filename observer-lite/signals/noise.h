/* Tells a signal from a bit that is random, as greased and encrypted bits are (RFC 9506, section
 * 6). A random bit changes on half of all packets, whatever it did on the packet before. */
#ifndef MARKTUN_SIGNALS_NOISE_H
#define MARKTUN_SIGNALS_NOISE_H

#include "common/header.h"

enum {
    NOISE_BITS = 9,         /* from Spin down to E */
    NOISE_PACKETS_MIN = 32, /* fewer allow no verdict */
    NOISE_LONG_RUN = 16,
};

/* For one direction. Zeroed, it has seen nothing. */
struct noise_test {
    uint64_t packets;
    uint16_t marks, changed; /* of the last packet */
    uint64_t changes[NOISE_BITS], repeated_changes[NOISE_BITS];
    /* Runs of equal Q bits that are too long to come from reordering, or from chance. */
    uint64_t q_run_start, q_runs, q_run_packets;
};

void noise_see(struct noise_test *noise, uint16_t marks);

/* How often one of those bits has changed. */
uint64_t noise_changes(const struct noise_test *noise, uint16_t mark);

/* The marks that look random. */
uint16_t noise_marks(const struct noise_test *noise);

#endif

/* The evidence for an incident's cause, and the judgement of it. */
#ifndef MARKTUN_MEASURE_CAUSE_H
#define MARKTUN_MEASURE_CAUSE_H

#include "observer-lite/measure/incident.h"

/* Counts of packets, all of which add up over time. Only the first two are needed. */
struct loss_evidence {
    uint64_t sent, lost;
    uint64_t bursts; /* runs of lost packets */
};

void loss_evidence_add(struct loss_evidence *sum, const struct loss_evidence *part);
void loss_evidence_remove(struct loss_evidence *sum, const struct loss_evidence *part);

enum cause cause_of_loss(const struct loss_evidence *evidence);

/* What the tunnel itself was sending. */
struct load {
    double rate; /* bytes a second, both ways; 0 if unknown */
};

struct delay_evidence {
    double seconds;
};

#endif

/* The evidence for an incident's cause, and the judgement of it. */
#ifndef MARKTUN_MEASURE_CAUSE_H
#define MARKTUN_MEASURE_CAUSE_H

#include "observer-lite/incidents/incident.h"
#include "observer-lite/incidents/series.h"

/* Counts of packets, all of which add up over time. Only the first two are needed. */
struct loss_evidence {
    uint64_t sent, lost;
    uint64_t bursts;       /* runs of lost packets */
    uint64_t lossy_slices; /* set by the detector */

    /* What any point can see of the tunnel's load. */
    uint64_t queued_sent, queued_lost; /* while a queue was at its fullest */
    uint64_t standing_lost;            /* while it never drained */
    uint64_t deep_lost;    /* while a new load had built one, longer than a probe does */
    uint64_t fresh_lost;   /* just after the load had risen */
    uint64_t two_way_lost; /* while much was sent each way */
    uint64_t light_lost;   /* while the load could fill no link */

    /* What only an end knows. */
    uint64_t sized; /* packets sent whose size is known */
    uint64_t large_sent, large_lost;
    uint64_t own_lost;      /* that slowing down has shown to come of the rate */
    uint64_t overflow_lost; /* while congestion control believed that it overflows a queue */
    uint64_t capped_lost; /* while it was slowing down to find out whether they come of the rate */
    uint64_t host_lost;   /* dropped by one of the hosts; may exceed `lost` */

    /* How neighbouring slices differ, in hundredths of what chance gives: in their share of lost
     * packets and, where both lost many, in what they delivered. */
    uint64_t loss_pairs, loss_scatter, delivery_pairs, delivery_scatter;
    uint64_t delivery_edges; /* pairs that differ too much to be counted */
};

void loss_evidence_add(struct loss_evidence *sum, const struct loss_evidence *part);
void loss_evidence_remove(struct loss_evidence *sum, const struct loss_evidence *part);

/* What a slice sent and lost, and the bytes that it delivered; 0 if those are unknown. */
struct loss_sample {
    double sent, lost, delivered;
};

/* Sets the scatter of a slice against the one before it, which was as long. */
void loss_evidence_compare(struct loss_evidence *evidence, const struct loss_sample *now,
                           const struct loss_sample *before);

/* Whether hardly any small packet was lost, as far as sizes are known. */
static inline bool loss_evidence_spares_small(const struct loss_evidence *evidence)
{
    return evidence->large_lost && evidence->large_lost * 10 >= evidence->lost * 9;
}

/* Whether the losses are spread as chance would spread them. */
bool loss_evidence_is_random(const struct loss_evidence *evidence);

enum cause cause_of_loss(const struct loss_evidence *evidence);

/* Whether more small packets would tell if only large ones are lost. */
bool cause_needs_small_packets(const struct loss_evidence *evidence);

/* What the tunnel itself was sending at one time. */
struct load {
    double rate;   /* bytes a second, both ways; 0 if unknown */
    bool light;    /* too little to fill a link */
    bool fresh;    /* it has just risen */
    bool queued;   /* the RTT is near the most that this load has seen */
    bool standing; /* and stays there */
    bool deep;     /* the load is new, and has lately built a long queue */
    bool two_way;  /* much is sent each way */
    bool lossy;
    bool own; /* it is known to overflow a queue or meet a policer */
};

/* Seconds of a changed RTT, by what else held then. */
struct delay_evidence {
    double seconds;
    double light;  /* or no more load than the usual RTT had */
    double steady; /* the load was as before, and nothing was lost */
    double loaded; /* the load was far above what it had been */
    double own;
    double two_way;
    bool began_with_load;
    bool sudden;         /* it went at once from one steady level to another */
    bool load_outlasted; /* the RTT came back under the same load */
};

enum cause cause_of_delay(const struct delay_evidence *evidence);

#endif

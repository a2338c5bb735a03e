/* Finds incidents in evidence that comes in the order of time. It reads no clock, and holds no
 * memory but its own. A tap, a proxy and a segment between two points differ only in the evidence
 * that they can give; what they leave at zero is not known, and the cause then stays unknown. */
#ifndef MARKTUN_MEASURE_DETECTOR_H
#define MARKTUN_MEASURE_DETECTOR_H

#include "observer-lite/measure/cause.h"

/* The packets that were sent in a short time, from a tenth of a second to a few. */
struct loss_slice {
    nanos start, end;
    struct loss_evidence evidence;
};

/* Watches one direction of one span for loss and outages. Zero it, and set the first two. */
struct loss_detector {
    enum direction direction;
    enum span span;
    enum cause told; /* may be set: what the sender says, for when the evidence here does not */

    struct loss_slice held;    /* the last slice, if lossy: it may be the edge of an outage */
    struct loss_slice dark;    /* slices in a row of which nothing arrived */
    struct loss_slice stretch; /* the candidate, or the open incident */
    struct loss_slice tail;    /* what has come since, and is too clean to belong to it */
    struct loss_slice surge;   /* the last of both, if it is far worse than the rest */
    struct incident loss, outage;
    nanos own_load_ended; /* what goes on from there is taken for the rest of it */
};

/* Slices must not overlap, and may leave holes where nothing is known. */
void loss_detector_add(struct loss_detector *detector, const struct loss_slice *slice,
                       struct incident_sink *sink);

/* The same, for a caller that finds outages by itself and keeps their packets out. */
void loss_detector_weigh(struct loss_detector *detector, const struct loss_slice *slice,
                         struct incident_sink *sink);

/* The share of packets that is being lost; 0 if none is. */
double loss_detector_share(const struct loss_detector *detector);

/* Whether so many packets lost in a row are an outage, where `share` of them are lost anyway. */
bool detector_is_outage(nanos length, uint64_t lost, double share);

/* The input has ended. What still lasts is reported without an end. Leaves it as new. */
void loss_detector_finish(struct loss_detector *detector, struct incident_sink *sink);

/* Whether it holds losses that are an incident, or may yet become one. */
static inline bool loss_detector_is_busy(const struct loss_detector *detector)
{
    return detector->held.evidence.lost || detector->dark.evidence.lost ||
           detector->stretch.evidence.lost;
}

/* The round trips that began in a short time. Only the first four are needed. */
struct delay_slice {
    nanos start, end;
    nanos least, mean;
    nanos sides[2]; /* the least on the client's side and the server's; 0 if unknown */
    struct load load;
};

/* Watches a round trip for a change of level. Zero it, and set `span`: SPAN_ROUND_TRIP, which
 * becomes a side where the slices tell, or SPAN_SEGMENT. */
struct delay_detector {
    enum span span;

    struct delay_level {
        double weight; /* seconds of evidence */
        double least, mean, sides[2], rate;
        nanos floor; /* the least of all */
    } usual, moved, back;
    nanos last_end, previous_least;
    nanos score; /* of leaving the usual level or, in an incident, of coming back */
    nanos start, end;
    nanos last_least, first_least; /* just before a change, and just after */
    double rate_before;
    bool rose;
    bool left; /* the incident's level, for good */
    struct delay_evidence evidence;
    struct incident incident;
};

void delay_detector_add(struct delay_detector *detector, const struct delay_slice *slice,
                        struct incident_sink *sink);
void delay_detector_finish(struct delay_detector *detector, struct incident_sink *sink);

#endif

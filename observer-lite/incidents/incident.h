/* An incident: what happened, when, where, and why. docs/internals/algorithms.md gives the
 * rules. */
#ifndef MARKTUN_INCIDENTS_INCIDENT_H
#define MARKTUN_INCIDENTS_INCIDENT_H

#include "observer-lite/signals/figure.h"

#define INCIDENT_OUTAGE_MIN SECOND

/* Both in rising order of weight. */
enum incident_kind { INCIDENT_DELAY, INCIDENT_LOSS, INCIDENT_OUTAGE, INCIDENT_KIND_COUNT };
enum cause {
    CAUSE_UNKNOWN,
    CAUSE_OWN_LOAD,
    CAUSE_PACKET_SIZE,
    CAUSE_HOST,
    CAUSE_PATH,
    CAUSE_COUNT
};

/* It holds no pointer. Times are on the clock of the evidence. */
struct incident {
    uint32_t id; /* from 1, among those of one sink */
    enum incident_kind kind;
    enum direction direction;
    enum span span;
    enum cause cause;
    nanos start;
    nanos end;  /* 0 while it lasts */
    nanos seen; /* it is known to have lasted until then */
    uint64_t sent, lost;
    uint64_t large_sent;   /* 0 if unknown */
    uint64_t bursts;       /* runs of lost packets; 0 if unknown */
    nanos rtt_before, rtt; /* of a delay */

    /* For counters, which may not count it twice nor fall. Set by incident_update. */
    struct {
        bool counted, counts_now;
        bool last;           /* nothing more will be told of it */
        nanos length, grown; /* the longest that it has been, and what this update added to that */
    } tally;
};

/* Where detectors report. Those of one flow share a sink, so that their ids differ. An incident
 * lasts only for the call. Either callback may be NULL. */
struct incident_sink {
    void *context;
    /* It was noticed, was judged anew, or has ended, or the input has. Worth a record. */
    void (*news)(void *context, const struct incident *incident);
    /* Only its counts and `seen` have changed. */
    void (*progress)(void *context, const struct incident *incident);
    uint32_t last_id;
};

/* Makes `*known` equal to `latest` but for its id, which it is given if it has none, and tells the
 * sink. `last` says that it is news whatever has changed. */
void incident_update(struct incident *known, const struct incident *latest, bool last,
                     struct incident_sink *sink);

/* The names that records use. */
const char *incident_kind_name(enum incident_kind kind);
const char *cause_name(enum cause cause);

/* How long it lasted, or has so far. */
static inline nanos incident_length(const struct incident *incident)
{
    return MAX((incident->end ? incident->end : incident->seen) - incident->start, 0);
}

/* Whether `a` matters more than `b`. The tunnel's own load matters least. */
bool incident_is_worse(const struct incident *a, const struct incident *b);

enum loss_profile { PROFILE_UNKNOWN, PROFILE_RANDOM, PROFILE_BURSTS };

/* Whether lost packets came in longer runs than chance gives (RFC 9506, section 3.3.1.1). */
enum loss_profile incident_profile(const struct incident *incident);

#endif

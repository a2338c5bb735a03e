/* The one detector: intervals of a series in, in the order of time, and incidents out. It reads no
 * clock and holds no memory but its own. A proxy, a tap and a segment between two points differ
 * only in what they can fill in. Where they leave a field at zero, the cause stays unknown. */
#ifndef MARKTUN_INCIDENTS_DETECTOR_H
#define MARKTUN_INCIDENTS_DETECTOR_H

#include "observer-lite/incidents/incident.h"
#include "observer-lite/incidents/series.h"

/* Loss: loss.c, and its cause: cause.c */

struct loss_counts {
    uint64_t sent, lost;
    uint64_t bursts; /* runs of lost packets; 0 if unknown */
    uint64_t large_sent, large_lost;
};

/* The packets of one direction in a bucket, or in any time up to a few seconds. */
struct loss_interval {
    nanos start, end;
    struct loss_counts all;

    /* What only an end knows. */
    struct loss_counts evidence; /* a sender's packets that are evidence about the network */
    uint64_t overload_lost;      /* lost while the sender knew that it overloads the path */
    uint64_t host_lost;          /* dropped by one of the hosts */

    uint64_t events; /* the detector's own: losses that are taken for independent */
};

/* Follows one direction of one span. Zero it, and set the first two. */
struct loss_detector {
    enum direction direction;
    enum span span;
    enum cause told; /* a receiver may set it to what the sender says */

    struct loss_interval episode; /* from the start of the loss to its latest sign */
    struct loss_interval tail;    /* what has come since */
    struct loss_interval surge;   /* the last of both, while it is far worse than the rest */
    struct loss_interval before_surge;
    double surge_level;
    struct incident loss;

    /* Only for loss_detector_add. */
    struct loss_interval held;        /* the last interval, if lossy: an outage may begin in it */
    struct loss_interval black_holed; /* intervals in a row of which nothing arrived */
    struct incident outage;
};

/* Adds `part`, which is the later, to `sum`. */
void loss_interval_extend(struct loss_interval *sum, const struct loss_interval *part);

/* One direction of a bucket, less what an outage took. Only its `sender` judges the network. */
struct loss_interval loss_interval_of(const struct bucket_packets *packets, nanos start,
                                      bool sender);

/* Takes an interval that holds no packet of an outage. Intervals must not overlap, and may leave
 * holes where nothing is known. */
void loss_detector_weigh(struct loss_detector *detector, const struct loss_interval *interval,
                         struct incident_sink *sink);

/* No more intervals will come. Loss that still lasts is reported with an end only if `over`. */
void loss_detector_close(struct loss_detector *detector, bool over, struct incident_sink *sink);

/* The sender has just learnt that its load caused the loss that it had in doubt. */
static inline void loss_detector_blame_load(struct loss_detector *detector)
{
    struct loss_interval *episode = &detector->episode;
    episode->overload_lost = episode->all.lost - episode->evidence.lost;
}

/* Whether it holds losses that are an incident, or may yet become one. */
static inline bool loss_detector_has_doubt(const struct loss_detector *detector)
{
    return detector->episode.all.lost;
}

/* The share of packets that is being lost; 0 if none is. */
double loss_detector_share(const struct loss_detector *detector);

/* Whether so many are lost that a healthy path would not do it by chance. */
bool loss_is_high(const struct loss_counts *counts);

enum cause cause_of_loss(const struct loss_interval *episode);

/* Whether more small packets would tell if only large ones are lost. */
bool cause_needs_small_packets(const struct loss_interval *episode);

/* Outages: outage.c */

/* A time in which packets were sent, and nothing showed that they arrived. An end sees it in its
 * ACKs, a tap in the spin edges, and a segment in its counts. */
struct outage_signs {
    enum direction direction;
    enum span span;
    nanos start, seen;
    nanos end;     /* 0 while it lasts */
    uint64_t lost; /* or unanswered, while it lasts */

    /* What only an end knows. */
    bool host_failed;  /* a host stalled, or dropped most of the packets */
    bool peer_running; /* the other end was sending meanwhile */
};

/* Whether it is too long and took too many packets for chance, where `share` are lost anyway. */
bool outage_is_proven(const struct outage_signs *signs, double share);

/* Opens the incident, or brings it up to date. `last` is as for incident_update. */
void outage_update(struct incident *outage, const struct outage_signs *signs, bool last,
                   struct incident_sink *sink);

/* For a point that counts an outage's packets like any others: finds the outages, and hands the
 * rest to loss_detector_weigh. */
void loss_detector_add(struct loss_detector *detector, const struct loss_interval *interval,
                       struct incident_sink *sink);

/* The input of loss_detector_add has ended. What still lasts is reported without an end. */
void loss_detector_finish(struct loss_detector *detector, struct incident_sink *sink);

/* Delay: delay.c */

/* The round trips that began in a short time. */
struct delay_interval {
    nanos start, end;
    nanos least, mean;
    nanos sides[2]; /* the least on the client's side and the server's; 0 if unknown */

    /* What only an end knows. */
    bool is_evidence; /* about the network */
    bool filled;      /* our load filled the path */
};

/* Follows a round trip. Zero it, and set `span`: SPAN_ROUND_TRIP, which becomes a side where the
 * intervals tell, or SPAN_SEGMENT. */
struct delay_detector {
    enum span span;

    struct delay_level {
        double seconds;
        double least, mean, sides[2]; /* means over that time */
        double evidence, filled;      /* shares of that time */
        nanos floor;                  /* the least of all */
    } usual, changed;
    nanos score; /* the CUSUM: for a change or, in an incident, for its end */
    nanos start, end;
    nanos last_end, last_unfilled;
    bool rose, began_with_load;
    struct incident incident;
};

void delay_detector_add(struct delay_detector *detector, const struct delay_interval *interval,
                        struct incident_sink *sink);

/* The same for a bucket, which may have no round trips. Only an end judges the network. */
void delay_detector_add_bucket(struct delay_detector *detector, const struct bucket *bucket,
                               nanos start, bool at_an_end, struct incident_sink *sink);

/* Whether the RTT has changed, or seems to. */
static inline bool delay_detector_has_doubt(const struct delay_detector *detector)
{
    return detector->score || detector->incident.id;
}

/* No more intervals will come. A change that still lasts is reported with an end only if `over`. */
void delay_detector_close(struct delay_detector *detector, bool over, struct incident_sink *sink);

static inline void delay_detector_finish(struct delay_detector *detector,
                                         struct incident_sink *sink)
{
    delay_detector_close(detector, false, sink);
}

#endif

/* Round-trip loss from the T bit (RFC 9506, section 3.1.3).
 *
 * Nothing on the wire tells a generated train from a reflected one, and a short train can be lost
 * whole. So the trains are paired in whichever way needs the least loss and the fewest unpaired
 * trains, given that a reflection is never larger than its generation. */
#ifndef MARKTUN_MEASURE_TRAIN_LOSS_H
#define MARKTUN_MEASURE_TRAIN_LOSS_H

#include "common/header.h"
#include "observer-lite/measure/tally.h"

/* Half of what a tunnel's client leaves between trains. */
#define TRAIN_TUNNEL_PAUSE_MIN (15 * MILLISECOND)

/* The two sides are counted only for c2s. */
enum train_span { TRAIN_ROUND_TRIP, TRAIN_CLIENT_SIDE, TRAIN_SERVER_SIDE, TRAIN_SPAN_COUNT };

struct train {
    int64_t size;
    int64_t echo; /* c2s only: marks that then passed the other way; negative if unknown */
    uint64_t periods_before; /* empty spin periods between it and the train before */
};

/* The best pairing of the trains up to some train. */
struct train_pairing {
    double cost;
    struct count counts[TRAIN_SPAN_COUNT];
    struct tally tallies[TRAIN_SPAN_COUNT];
};

struct train_track {
    bool period_marked;
    bool joining;          /* after a restart, the next train may be a reflection */
    bool paused;           /* an empty spin period has ended `open` */
    unsigned short_pauses; /* inside `open` */
    uint32_t pause_number; /* of the packet that ended it */
    nanos opened, quiet_since;
    uint64_t empty_periods; /* in a row */
    uint64_t trains;
    struct train open, last;
    struct train_pairing with_last, without_last;
};

/* Zeroed, it has seen nothing, and assumes that it joins a running flow. */
struct train_loss {
    struct train_track tracks[2];
    bool from_start; /* the first train is a generation */
    nanos pause_min; /* a shorter pause ends no train; 0 where the sender promises none */
};

/* Counts marked packets. `late` ones belong to an earlier spin period, and start no train. */
void train_loss_count(struct train_loss *trains, enum direction direction, int64_t marks,
                      bool late);

/* Comes before train_loss_count for the packet that makes the edge. */
void train_loss_edge(struct train_loss *trains, enum direction direction, nanos time,
                     uint32_t number);

/* Whether a packet that came out of order was sent before the present train's end. */
bool train_loss_is_straggler(const struct train_loss *trains, enum direction direction,
                             uint32_t number);

/* Keeps the result, and drops the train in progress. */
void train_loss_restart(struct train_loss *trains, enum direction direction);

/* The result so far; empty while the trains are too few to tell their phase. */
struct train_pairing train_loss_result(const struct train_loss *trains, enum direction direction);

#endif

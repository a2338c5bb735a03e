/* Round-trip loss from the T bit (RFC 9506, section 3.1.3).
 *
 * Nothing on the wire tells a generated train from a reflected one, and a short train can be lost
 * whole. So the trains are paired in whichever way needs the least loss and the fewest unpaired
 * trains, given that a reflection is never larger than its generation.
 *
 * By the RFC, any empty spin period ends a train. A marktun client pauses for 30 ms, so that
 * periods which reordering or loss emptied can be ignored. Nothing on the wire says which kind of
 * sender this is either, so a tunnel's trains are cut by both rules, and the rule that fits is
 * reported. */
#ifndef MARKTUN_SIGNALS_TRAIN_H
#define MARKTUN_SIGNALS_TRAIN_H

#include "common/header.h"
#include "observer-lite/signals/tally.h"

enum train_rule { TRAIN_ANY_PAUSE, TRAIN_TIMED_PAUSE, TRAIN_RULE_COUNT };

/* All but the first are counted only for c2s. TRAIN_ECHO is the s2c round trip with its trains cut
 * where the client's are, which is safer than by their own pauses. */
enum train_span {
    TRAIN_ROUND_TRIP,
    TRAIN_CLIENT_SIDE,
    TRAIN_SERVER_SIDE,
    TRAIN_ECHO,
    TRAIN_SPAN_COUNT
};

struct train {
    int64_t size;
    int64_t echo; /* c2s only: marks that then passed the other way; negative if unknown */
    bool after_long_pause;
};

/* The best pairing of the trains up to some train. */
struct train_pairing {
    double cost;
    struct count counts[TRAIN_SPAN_COUNT];
    struct tally tallies[TRAIN_SPAN_COUNT];
};

struct train_track {
    bool period_marked;
    uint64_t since_restart; /* trains; the first two may be cut or reflections */
    bool restarted;
    bool paused;           /* an empty spin period has ended `open` */
    unsigned short_pauses; /* inside `open` */
    uint32_t pause_number; /* of the packet that ended it */
    nanos opened;
    nanos quiet_since, first_empty; /* ends of the last marked period, and of the next */
    bool was_empty;                 /* the period before */
    uint64_t long_periods;          /* empty ones beyond what a reflection waits for */
    uint64_t trains;
    uint64_t hasty_trains; /* that came sooner than a marktun client sends one */
    struct train open, last;
    struct train_pairing with_last, without_last;
};

/* Zeroed, it has seen nothing, and assumes that it joins a running flow. */
struct train_loss {
    struct train_track tracks[TRAIN_RULE_COUNT][2];
    bool from_start;   /* the first train is a generation */
    bool may_be_timed; /* set for a tunnel; cleared once the timed rule has run trains together */
};

/* Counts marked packets. `late` ones belong to an earlier spin period, and start no train. */
void train_loss_count(struct train_loss *trains, enum direction direction, int64_t marks,
                      bool late);

/* Counts a marked packet whose number shows that it came out of order. */
void train_loss_count_overtaken(struct train_loss *trains, enum direction direction,
                                uint32_t number);

/* Comes before train_loss_count for the packet that makes the edge. */
void train_loss_edge(struct train_loss *trains, enum direction direction, nanos time,
                     uint32_t number);

/* The rule that fits the sender, as far as it has been seen. */
enum train_rule train_loss_rule(const struct train_loss *trains);

/* Keeps the result, and drops the train in progress. */
void train_loss_restart(struct train_loss *trains, enum direction direction);

/* Trains of a few marks are now and then paired wrongly: the variance that this adds to a ratio. */
double train_loss_noise(const struct train_loss *trains, enum train_rule rule,
                        enum direction direction, double ratio);

/* The result so far; empty while the trains are too few to tell their phase. */
struct train_pairing train_loss_result(const struct train_loss *trains, enum train_rule rule,
                                       enum direction direction);

#endif

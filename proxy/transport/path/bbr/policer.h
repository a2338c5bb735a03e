/* The policer estimate: a bound on the sending rate, for a link that drops what is too much without
 * delaying it first: a policer, or a very short queue. Its loss looks like random loss, so the two
 * are told apart by trial: send only what has been getting through, and see whether the loss ends.
 */
#ifndef MARKTUN_BBR_POLICER_H
#define MARKTUN_BBR_POLICER_H

#include "common/basics.h"

enum policer_state { POLICER_NONE, POLICER_ON_TRIAL, POLICER_PROVEN };

/* What became of the packets of one round trip, or of several. */
struct policer_span {
    uint64_t acked, lost; /* bytes of all packets */
    uint64_t delivered;   /* bytes of those that the estimate holds back */
    nanos time;
    unsigned rounds;
    unsigned gaps; /* runs of lost packets */
    bool crowded;  /* a long queue stood throughout, so the loss may be another flow's doing */
};

/* Zeroed, it bounds nothing. */
struct policer {
    enum policer_state state;
    double rate; /* bytes a second */

    struct policer_span span;
    bool suspect;      /* the last span lost too much */
    double path_loss;  /* the share that slowing down did not end */
    unsigned failures; /* trials in a row that found such a share */

    /* The trial. */
    double loss;          /* the share that it is to end */
    uint64_t gap_spacing; /* of that loss, in bytes sent */
    unsigned steps;       /* down, so far */
    uint64_t stale;       /* bytes in flight that were sent at the former rate */
    bool settling;        /* until a span after those, since a loss takes time to show */

    unsigned proofs; /* trials in a row that ended the loss; a long time without loss clears it */
    double proven_rate;
    double age;                /* of the proof, in units of the time for which it is trusted */
    struct policer_span cycle; /* since the last trial began */
};

/* After each round in which the sender had more to send. */
void policer_on_round(struct policer *policer, const struct policer_span *round, uint64_t in_flight,
                      size_t packet_size);

/* In place of a round that shows nothing of the link's rate. */
void policer_on_pause(struct policer *policer);

/* Whether loss is a policer's, as far as trials have shown. Loss that outlasts a step is in doubt.
 */
static inline bool policer_is_known(const struct policer *policer)
{
    bool first_step =
        policer->state == POLICER_ON_TRIAL && policer->steps <= 1 && policer->settling;
    return policer->proofs > 1 && !policer->failures &&
           (policer->state == POLICER_PROVEN || first_step);
}

/* Whether the sending rate is, or may yet prove to be, the cause of loss. */
static inline bool policer_is_suspected(const struct policer *policer)
{
    return policer->state != POLICER_NONE || policer->suspect;
}

#endif

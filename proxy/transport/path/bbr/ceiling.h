/* A bound on the sending rate, for a link that drops what is too much without delaying it first: a
 * policer, or a very short queue. Its loss looks like random loss, so the two are told apart by
 * trial: send only what has been getting through, and see whether the loss ends. */
#ifndef MARKTUN_BBR_CEILING_H
#define MARKTUN_BBR_CEILING_H

#include "common/basics.h"

enum ceiling_state { CEILING_NONE, CEILING_ON_TRIAL, CEILING_PROVEN };

/* What became of the packets of one round trip, or of several. */
struct ceiling_span {
    uint64_t acked, lost; /* bytes of all packets */
    uint64_t delivered;   /* bytes of those that the ceiling holds back */
    nanos time;
    unsigned rounds;
    unsigned gaps; /* runs of lost packets */
    bool crowded;  /* a long queue stood throughout, so the loss may be another flow's doing */
};

/* Zeroed, it bounds nothing. */
struct ceiling {
    enum ceiling_state state;
    double rate; /* bytes a second */

    struct ceiling_span span;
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
    struct ceiling_span cycle; /* since the last trial began */
};

/* After each round in which the sender had more to send. */
void ceiling_on_round(struct ceiling *ceiling, const struct ceiling_span *round, uint64_t in_flight,
                      size_t packet_size);

/* In place of a round that shows nothing of the link's rate. */
void ceiling_on_pause(struct ceiling *ceiling);

/* Whether loss is a policer's, as far as trials have shown. Loss that outlasts a step is in doubt.
 */
static inline bool ceiling_knows_policer(const struct ceiling *ceiling)
{
    bool first_step =
        ceiling->state == CEILING_ON_TRIAL && ceiling->steps <= 1 && ceiling->settling;
    return ceiling->proofs > 1 && !ceiling->failures &&
           (ceiling->state == CEILING_PROVEN || first_step);
}

/* Whether the sending rate is, or may yet prove to be, the cause of loss. */
static inline bool ceiling_doubts_rate(const struct ceiling *ceiling)
{
    return ceiling->state != CEILING_NONE || ceiling->suspect;
}

#endif

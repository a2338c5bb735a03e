/* A bound on the sending rate, for a link that drops what is too much without delaying it first: a
 * policer, or a very short queue. Its loss looks like random loss, so the two are told apart by
 * trial: send only what has been getting through, and see whether the loss ends. */
#ifndef MARKTUN_PATH_CEILING_H
#define MARKTUN_PATH_CEILING_H

#include "common/basics.h"

enum ceiling_state { CEILING_NONE, CEILING_ON_TRIAL, CEILING_PROVEN };

/* What became of the packets of one round trip, or of several. */
struct ceiling_span {
    uint64_t acked, lost; /* bytes */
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
    bool settling;    /* the next round was sent at the former rate */
    bool suspect;     /* the last span lost too much */
    double loss;      /* the share that the trial is to end */
    double path_loss; /* the share that slowing down did not end */
    unsigned steps;   /* of this trial */
    unsigned proofs;  /* trials that ended the loss, since there was no ceiling */
    double proven_rate;
    double age; /* of the proof, in units of the time for which it is trusted */
};

/* After each round in which the sender had more to send. Returns true when the rate has risen so
 * far without loss that the ceiling is gone. */
bool ceiling_on_round(struct ceiling *ceiling, const struct ceiling_span *round,
                      size_t packet_size);

/* In place of a round that shows nothing of the link's rate. */
void ceiling_on_pause(struct ceiling *ceiling);

#endif

/* Moves a client's traffic off a path that loses packets or is slow. The client knows both
 * directions, so the server leaves this to it.
 *
 * A suspicion starts a trial, in which a few candidates are probed harder; the traffic moves only
 * if one proves better. The loaded path always looks worse than an idle one, so each move is judged
 * afterwards, and one that did not help makes the client wary for an hour. Private to the
 * transport. */
#ifndef MARKTUN_STEERING_QUALITY_H
#define MARKTUN_STEERING_QUALITY_H

#include "proxy/transport/steering/paths.h"

enum { QUALITY_CANDIDATES = 3 };

/* A stretch in which one direction of the active path has lost packets. */
struct loss_spell {
    struct loss_count seen, origin; /* the path's totals: at the last review, and when it began */
    double score;                   /* 0: there is none */
    unsigned lossy_reviews;
    nanos since;
    struct loss_count grown; /* the totals when it had outlasted any one burst; zeros until then */
};

struct trial {
    bool running;
    enum move_reason reason;
    bool outward; /* for loss: the direction that suffers */
    nanos ends, interval, next_ping;
    unsigned turn;
    uint64_t tried; /* a bit for each slot */
    struct candidate {
        struct path *path; /* or NULL */
        struct loss_count origin[2];
    } candidates[QUALITY_CANDIDATES];
};

/* The last move, until it is judged. */
struct probation {
    struct path *left; /* or NULL */
    enum move_reason reason;
    bool outward;
    double loss, packet_rate; /* on the path that was left */
    bool loaded, fell_silent; /* that path: before the move, and since */
    nanos ends;
};

struct quality {
    nanos next_review;
    struct loss_spell spells[2]; /* inward, outward */
    unsigned slow_seconds;       /* in a row, in which another path was faster */
    nanos next_trial, rest;
    struct trial trial;
    struct probation probation;
    nanos wary_until;        /* after a move that did not help */
    unsigned mistakes;       /* such moves, since it became wary */
    nanos loaded_until;      /* while the tunnel's own load may explain what it sees */
    nanos own_delay_until;   /* after one that ran from a queue of its own */
    double mistaken_loss[2]; /* the most that such a move took along: without load, and with it */
    nanos moves_count_until[2]; /* the last move, and the one before */
    nanos shunned_until[PATHS_MAX];
};

void quality_init(struct quality *quality, nanos now);
void quality_on_move(struct run *run, struct path *left, enum move_reason reason, nanos now);

/* From `next_review` on, whenever the tunnel is driven. Only a trial needs a timer for it. */
void quality_review(struct run *run, nanos now);
void quality_each_second(struct run *run, nanos now);

nanos quality_deadline(const struct run *run);
bool quality_send(struct run *run, struct instant now, uint8_t *out, struct departure *departure);

#endif

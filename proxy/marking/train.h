/* The T bit (RFC 9506, section 3.1): trains of marked packets that go round twice. */
#ifndef MARKTUN_MARKING_TRAIN_H
#define MARKTUN_MARKING_TRAIN_H

#include "common/header.h"

enum train_phase {
    TRAIN_GENERATION,
    TRAIN_FIRST_PAUSE,
    TRAIN_REFLECTION,
    TRAIN_SECOND_PAUSE,
};

/* Zeroed but for `server`, it is at the start of a flow. The server uses only `to_reflect`. */
struct train_sender {
    bool server;
    bool token;
    bool unlocked;      /* arriving marks are counted for reflection */
    bool period_marked; /* a mark left or arrived in this spin period */
    enum train_phase phase;
    uint64_t periods; /* begun in this phase; in a pause, those ended after its least time */
    nanos since;      /* the start of a generation, or the end of a pause's last marked period */
    uint64_t generated;
    uint64_t to_reflect;
};

/* A spin edge arrived. Comes before train_on_receive for the same packet. */
void train_on_edge(struct train_sender *train, nanos now);

void train_on_receive(struct train_sender *train, uint16_t marks);

/* Marks the packet if train_has_mark: MARK_T or 0. */
uint16_t train_on_send(struct train_sender *train);

/* The client is sending a train. */
static inline bool train_is_marking(const struct train_sender *train)
{
    return !train->server && (train->phase == TRAIN_GENERATION ||
                              (train->phase == TRAIN_REFLECTION && train->to_reflect));
}

static inline bool train_has_mark(const struct train_sender *train)
{
    return train->server ? train->to_reflect > 0 : train->token && train_is_marking(train);
}

#endif

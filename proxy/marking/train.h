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
void train_on_edge(struct train_sender *trip, nanos now);

void train_on_receive(struct train_sender *trip, uint16_t marks);

/* Marks the packet if train_has_mark: MARK_T or 0. */
uint16_t train_on_send(struct train_sender *trip);

/* The client is sending a train. */
static inline bool train_is_marking(const struct train_sender *trip)
{
    return !trip->server && (trip->phase == TRAIN_GENERATION ||
                             (trip->phase == TRAIN_REFLECTION && trip->to_reflect));
}

static inline bool train_has_mark(const struct train_sender *trip)
{
    return trip->server ? trip->to_reflect > 0 : trip->token && train_is_marking(trip);
}

#endif

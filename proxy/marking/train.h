/* The T bit (RFC 9506, section 3.1): trains of marked packets that go round twice. */
#ifndef MARKTUN_MARKING_TRAIN_H
#define MARKTUN_MARKING_TRAIN_H

#include "common/header.h"

enum round_trip_phase {
    ROUND_TRIP_GENERATION,
    ROUND_TRIP_FIRST_PAUSE,
    ROUND_TRIP_REFLECTION,
    ROUND_TRIP_SECOND_PAUSE,
};

/* Zeroed but for `server`, it is at the start of a flow. The server uses only `to_reflect`. */
struct round_trip {
    bool server;
    bool token;
    bool unlocked;      /* arriving marks are counted for reflection */
    bool period_marked; /* a mark left or arrived in this spin period */
    enum round_trip_phase phase;
    uint64_t periods; /* begun in this phase; in a pause, those ended after its least time */
    nanos since;      /* the start of a generation, or the end of a pause's last marked period */
    uint64_t generated;
    uint64_t to_reflect;
};

/* A spin edge arrived. Comes before round_trip_on_receive for the same packet. */
void round_trip_on_edge(struct round_trip *trip, nanos now);

void round_trip_on_receive(struct round_trip *trip, uint16_t marks);

/* Marks the packet if round_trip_has_mark: MARK_T or 0. */
uint16_t round_trip_on_send(struct round_trip *trip);

/* The client is sending a train. */
static inline bool round_trip_is_marking(const struct round_trip *trip)
{
    return !trip->server && (trip->phase == ROUND_TRIP_GENERATION ||
                             (trip->phase == ROUND_TRIP_REFLECTION && trip->to_reflect));
}

static inline bool round_trip_has_mark(const struct round_trip *trip)
{
    return trip->server ? trip->to_reflect > 0 : trip->token && round_trip_is_marking(trip);
}

#endif

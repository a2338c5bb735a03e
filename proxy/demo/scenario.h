/* What a demo is asked to do. Its network has two segments, with the tap between them. */
#ifndef MARKTUN_DEMO_SCENARIO_H
#define MARKTUN_DEMO_SCENARIO_H

#include "proxy/demo/network.h"

/* In the order of a round trip: twice the direction, plus one if it is behind the tap. */
enum demo_leg { LEG_CLIENT_TAP, LEG_TAP_SERVER, LEG_SERVER_TAP, LEG_TAP_CLIENT, LEG_COUNT };

enum demo_point { POINT_CLIENT, POINT_TAP, POINT_SERVER, POINT_COUNT };

enum { SCENARIO_Q_BLOCK = 1 << HEADER_Q_LOG2_MIN };

#define SCENARIO_DURATION_MAX (600 * SECOND)

struct scenario {
    struct leg_settings legs[LEG_COUNT];
    double tap_loss; /* the share of packets that pass the tap unseen */
    uint64_t seed;
    nanos duration; /* of the traffic */
    const char *pcap_path, *html_path;
    bool verbose;
};

static inline enum demo_leg leg_upstream(enum direction direction)
{
    return direction == DIRECTION_C2S ? LEG_CLIENT_TAP : LEG_SERVER_TAP;
}

static inline enum demo_leg leg_downstream(enum direction direction)
{
    return direction == DIRECTION_C2S ? LEG_TAP_SERVER : LEG_TAP_CLIENT;
}

static inline enum direction leg_direction(enum demo_leg leg)
{
    return leg < LEG_SERVER_TAP ? DIRECTION_C2S : DIRECTION_S2C;
}

static inline unsigned leg_segment(enum demo_leg leg)
{
    return leg == LEG_TAP_SERVER || leg == LEG_SERVER_TAP;
}

/* The longest that the settings can make a round trip. */
static inline nanos scenario_round_trip(const struct scenario *scenario)
{
    nanos total = 0;
    for (int leg = 0; leg < LEG_COUNT; leg++)
        total += scenario->legs[leg].delay + scenario->legs[leg].jitter;
    return total;
}

/* Short, for many blocks, but well clear of the delay, as RFC 9341's guard band needs. */
static inline nanos scenario_altmark_period(const struct scenario *scenario)
{
    nanos least = MAX(4 * scenario_round_trip(scenario), 500 * MILLISECOND);
    unsigned index = 0;
    while (index + 1 < HEADER_PERIOD_COUNT && header_period(index) < least)
        index++;
    return header_period(index);
}

#endif

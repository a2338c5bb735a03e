/* Carries two real proxies' packets, with their ECN bits, over the network model on loopback. */
#ifndef MARKTUN_DEMO_RELAY_H
#define MARKTUN_DEMO_RELAY_H

#include "proxy/demo/scenario.h"

/* Sees each packet pass each point. The time is a Unix time that never steps. */
typedef void relay_watcher(void *context, enum demo_point point, nanos time,
                           const struct network_packet *packet);

/* The packets that carry a timing signal, of which the delays are also kept apart. */
enum carrier { CARRIER_EDGE, CARRIER_VALID_EDGE, CARRIER_DELAY, CARRIER_DOUBLE, CARRIER_COUNT };

/* What really happened. The pointers last as long as the relay. */
struct relay_truth {
    const struct leg_truth *legs[LEG_COUNT];
    const struct histogram *carriers[CARRIER_COUNT]; /* each has LEG_COUNT; or NULL */
    uint64_t overflows[LEG_COUNT]; /* dropped by the full socket at the leg's outer end */
    /* From handing a proxy a packet to the next packet from it, by the direction that it sends in.
     * This is the part of a round trip that the machine adds to the network's. */
    const struct histogram *answers[2];
    /* How unevenly packets went back during this direction's Q blocks: the variance of their count
     * in a block, over the square of its mean. R weighs each block by that count. */
    double unevenness[2];
};

struct demo_relay;

/* Logs and gives NULL on failure. */
struct demo_relay *relay_create(const struct scenario *scenario, relay_watcher *watcher,
                                void *context);
void relay_destroy(struct demo_relay *relay);

/* The port for the client to dial. */
uint16_t relay_port(const struct demo_relay *relay);
void relay_set_server(struct demo_relay *relay, uint16_t port);

/* Forwards packets until this time on the steady clock. */
void relay_run(struct demo_relay *relay, nanos until);

/* Call it while the proxies still run. */
struct relay_truth relay_truth(const struct demo_relay *relay);

#endif

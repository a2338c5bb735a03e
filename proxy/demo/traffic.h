/* The demo's applications: both ends of a TCP connection and of a UDP exchange. Each end sends at
 * a steady rate, and checks every byte that it gets. */
#ifndef MARKTUN_DEMO_TRAFFIC_H
#define MARKTUN_DEMO_TRAFFIC_H

#include "common/header.h"

/* On 127.0.0.1. */
struct service_ports {
    uint16_t tcp, udp;
};

/* Of one direction. */
struct traffic_counts {
    uint64_t bytes_sent, bytes_received;
    uint64_t datagrams_sent, datagrams_received;
};

struct traffic;

/* Opens the server's side. Logs and gives NULL on failure. */
struct traffic *traffic_create(uint64_t seed);
void traffic_destroy(struct traffic *traffic);

struct service_ports traffic_targets(const struct traffic *traffic);

/* Dials these ports, to send for at most SCENARIO_DURATION_MAX. Logs and gives false on failure. */
bool traffic_start(struct traffic *traffic, struct service_ports entrance, nanos now,
                   nanos duration);

/* Sends and receives without blocking. Call it about every TRAFFIC_TICK. */
void traffic_step(struct traffic *traffic, nanos now);
#define TRAFFIC_TICK MILLISECOND

/* Ends the sending early. */
void traffic_stop(struct traffic *traffic, nanos now);

/* The longest that either end of the TCP connection waited for bytes, of the waits that have ended
 * since the last call; 0 if none has. */
nanos traffic_take_pause(struct traffic *traffic);

/* Whether both streams have ended whole, or something has gone wrong. */
bool traffic_is_over(const struct traffic *traffic);

/* What went wrong first, or NULL. A lost datagram is no fault, unless all are lost. */
const char *traffic_fault(const struct traffic *traffic);

struct traffic_counts traffic_counts(const struct traffic *traffic, enum direction direction);

#endif

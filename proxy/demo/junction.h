/* Carries two real proxies' packets over several routes of the network model, on loopback. Each of
 * the client's ports is dealt a route in turn, and keeps it in both directions. */
#ifndef MARKTUN_DEMO_JUNCTION_H
#define MARKTUN_DEMO_JUNCTION_H

#include "proxy/demo/network.h"

enum { JUNCTION_ROUTES = 4 };

/* Of what the client has sent, whether it arrived or not. */
struct junction_use {
    uint64_t bytes[JUNCTION_ROUTES];
    unsigned carrier; /* the route of the last long run of large packets */
    nanos since;      /* when it became that */
};

struct junction;

/* Logs and gives NULL on failure. */
struct junction *junction_create(uint64_t seed);
void junction_destroy(struct junction *junction);

/* The port for the client to dial. */
uint16_t junction_port(const struct junction *junction);
void junction_set_server(struct junction *junction, uint16_t port);

/* Both directions. */
void junction_set_route(struct junction *junction, unsigned route,
                        const struct leg_settings *settings);

/* Forwards packets until this time on the steady clock. */
void junction_run(struct junction *junction, nanos until);

/* Stays valid, and keeps counting, as long as the junction. */
const struct junction_use *junction_use(const struct junction *junction);

#endif

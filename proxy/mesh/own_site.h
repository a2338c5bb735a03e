/* What this site can say of its own tunnels. It touches no socket and no clock. */
#ifndef MARKTUN_MESH_OWN_SITE_H
#define MARKTUN_MESH_OWN_SITE_H

#include "proxy/faults/faults.h"
#include "proxy/mesh/summary.h"

/* Another site, and this one's tunnel to it. Times are steady. */
struct site_tunnel {
    const char *peer;
    enum peer_state state;
    nanos down_since; /* 0 if it is up, or never was */
    nanos usual_rtt;
    bool server;
    struct path_source source; /* zeroed without a tunnel */
    const struct faults *faults;
    const struct fault_tunnel *in_faults; /* may be NULL */
};

struct own_site {
    const char *name;
    const struct site_tunnel *tunnels; /* sorted by peer */
    size_t tunnel_count;
};

/* The mean of the last minute on the path that carries the traffic; 0 if unknown. */
nanos site_tunnel_rtt(const struct site_tunnel *tunnel, nanos now);

/* Fills in all but the gaps. False, with nothing to free, without memory. */
bool own_site_summarize(const struct own_site *site, struct instant now, struct summary *summary);

/* Likewise. With `may_trace`, a few tunnels whose older routes bear on a question are traced again,
 * so that they can answer the next time. */
bool own_site_give_evidence(const struct own_site *site, const struct question *questions,
                            size_t count, bool may_trace, struct instant now,
                            struct site_evidence *evidence);

#endif

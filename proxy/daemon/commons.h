/* What all the tunnels of a proxy share. */
#ifndef MARKTUN_DAEMON_COMMONS_H
#define MARKTUN_DAEMON_COMMONS_H

#include "proxy/daemon/history_desk.h"
#include "proxy/daemon/overload.h"
#include "proxy/firewall/firewall.h"
#include "proxy/io/port.h"
#include "proxy/mesh/mesh.h"
#include "proxy/monitor/fault_desk.h"
#include "proxy/monitor/meter.h"
#include "proxy/paths/incidents/load.h"
#include "proxy/services/interceptor.h"

struct commons {
    struct host host;
    struct ports ports; /* its context is `closed_listeners` */
    struct listener_counters closed_listeners;
    uint64_t listener_overflows;
    struct overload overload;
    struct interceptor interceptor;
    struct firewall *firewall;
    struct pool pool;
    struct history_desk history;
    struct shared_load shared_load;
    struct icmp_budget icmp_budget;
    struct fault_desk desk;
    struct mesh *mesh;
    struct meter_outputs outputs;
    bool places_are_fixed; /* a reload holds pointers to the drivers, so none may hand over */
};

#endif

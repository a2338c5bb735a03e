/* Whether a service's target works, by the last attempt to use it. */
#ifndef MARKTUN_SERVICES_HEALTH_H
#define MARKTUN_SERVICES_HEALTH_H

#include "common/basics.h"

enum { HEALTH_CAUSE_SIZE = 144 };

enum health_state { HEALTH_UNKNOWN, HEALTH_WORKING, HEALTH_FAILING };

struct health {
    enum health_state state;
    char cause[HEALTH_CAUSE_SIZE]; /* while failing; it may be the peer's text */
};

#endif

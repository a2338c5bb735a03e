/* The sockets to which the firewall hands all intercepted traffic, and the services among which it
 * is divided by its destination. */
#ifndef MARKTUN_SERVICES_INTERCEPTOR_H
#define MARKTUN_SERVICES_INTERCEPTOR_H

#include "proxy/firewall/ruleset.h"
#include "proxy/services/service.h"

struct interceptor {
    struct host *host;
    struct list services;
    struct port *ports[SERVICE_UDP + 1][IP_VERSIONS]; /* those that a service needs */
    struct task resume;                               /* accepting, after descriptors ran out */
    struct log_limit log;
};

void interceptor_init(struct interceptor *interceptor, struct host *host);

/* Its services must have been destroyed. */
void interceptor_clear(struct interceptor *interceptor);

/* Opens the sockets that the config needs and that it lacks, and gives their numbers. On failure it
 * logs the cause. Either way, what arrives waits in the sockets until interceptor_settle. */
bool interceptor_prepare(struct interceptor *interceptor, const struct config *config,
                         struct ruleset_ports *numbers);

/* For a service with `intercept`, after each service_configure. */
void interceptor_add(struct interceptor *interceptor, struct service *service);

/* Closes the sockets that no service needs, and lets the others go on. */
void interceptor_settle(struct interceptor *interceptor);

#endif

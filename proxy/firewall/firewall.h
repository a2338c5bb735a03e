/* Keeps the host's firewall rules and routes as `intercept` and `keep_source` need them, for as
 * long as the proxy runs. The kernel is asked on other threads, so the loop never waits for it. */
#ifndef MARKTUN_FIREWALL_FIREWALL_H
#define MARKTUN_FIREWALL_FIREWALL_H

#include "proxy/firewall/ruleset.h"
#include "proxy/io/loop.h"

struct firewall;

/* NULL if out of memory. */
struct firewall *firewall_create(struct loop *loop);

/* Removes the rules, except those of `on_stop = block`. It blocks. Takes NULL. */
void firewall_destroy(struct firewall *firewall);

/* Whether this process can do what the config asks for. If not, it logs why. */
bool firewall_permits(const struct config *config);

/* Puts the config's rules in force, in place of any before. On failure it logs the cause, and
 * nothing has changed. It may take turns of the loop: see long_work.h. */
bool firewall_apply(struct firewall *firewall, const struct config *config,
                    const struct ruleset_ports *ports);

/* Why this service's traffic does not reach the proxy; NULL if nothing shows that. */
const char *firewall_find_trouble(const struct firewall *firewall,
                                  const struct config_service *service);

#endif

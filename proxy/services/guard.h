/* Decides whether the peer may have what it asks of a service. With `allow`, the peer names the
 * address to dial, and this is all that stands between it and the site. */
#ifndef MARKTUN_SERVICES_GUARD_H
#define MARKTUN_SERVICES_GUARD_H

#include "proxy/config/config.h"
#include "proxy/io/locality.h"
#include "proxy/services/health.h"
#include "proxy/transport/frames/addressing.h"

/* What a stream's origin or a datagram asks for. The addresses count only if it is transparent. */
struct request {
    struct addressing addressing;
    struct address source, destination;
    bool source_kept; /* it was admitted under `keep_source`, so its socket speaks as the source */
};

/* With IPv4-mapped addresses made plain, so that the address which is checked is the one which is
 * dialled. */
struct request request_make(struct addressing addressing, const struct address *source,
                            const struct address *destination);

bool request_equal(const struct request *a, const struct request *b);

enum addressing_kind guard_addressing_of(const struct config_service *config);

/* For the end that has the target. On a refusal it writes the cause, which names only what the peer
 * sent and the keys that stood in its way. */
bool guard_admits(const struct config_service *config, const struct request *request,
                  struct locality_probe *probe, char cause[HEALTH_CAUSE_SIZE]);

/* For the end that listens: the longest prefix of `intercept` that takes this, or NULL. */
const struct prefix *guard_find_intercept(const struct config_service *config,
                                          const struct address *destination);

#endif

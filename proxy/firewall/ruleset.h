/* The nftables rules that a config asks for, as text for libnftables. Only numbers, and a table's
 * name of letters and digits, ever enter it. */
#ifndef MARKTUN_FIREWALL_RULESET_H
#define MARKTUN_FIREWALL_RULESET_H

#include "proxy/config/config.h"

enum ip_version { IP_V4, IP_V6, IP_VERSIONS };

static inline sa_family_t ip_version_family(enum ip_version version)
{
    return version == IP_V4 ? AF_INET : AF_INET6;
}

/* The ports, on 127.0.0.1 and ::1, of the sockets that take intercepted traffic. */
struct ruleset_ports {
    uint16_t of[SERVICE_UDP + 1][IP_VERSIONS];
};

#define RULESET_NAME_START "marktun_"
#define RULESET_BLOCK_END "_block"

enum { RULESET_NAME_SIZE = 64 };

/* A config's file has the same two tables at every start, and shares them with no other. */
struct ruleset_names {
    char running[RULESET_NAME_SIZE], block[RULESET_NAME_SIZE];
};

struct ruleset_names ruleset_names_of(const char *config_path);

/* Whether `intercept` or `keep_source` has a prefix of this version. */
bool ruleset_diverts(const struct config_service *service, enum ip_version version);

/* The table that goes when its process does. Service N has the counters taken_N and arrived_N, of
 * its SYNs and datagrams before and after the host's other rules. Its set `forwarded` is empty, and
 * is to hold the IP versions that are intercepted for other hosts too. */
void ruleset_write_running(FILE *out, const char *name, const struct config *config,
                           const struct ruleset_ports *ports);

/* The table that lasts, and refuses what the other has not diverted. It writes nothing unless a
 * service has `on_stop = block`. */
void ruleset_write_block(FILE *out, const char *name, const struct config *config);

#endif

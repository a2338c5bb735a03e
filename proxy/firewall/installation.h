/* One proxy's tables and routes in the kernel: puts them there, mends them, and takes them away.
 * Like kernel.h, it may block, and is for one thread at a time. */
#ifndef MARKTUN_FIREWALL_INSTALLATION_H
#define MARKTUN_FIREWALL_INSTALLATION_H

#include "proxy/firewall/ruleset.h"

enum { INSTALLATION_ERROR_SIZE = 256 };

/* What a config asks for. Zeroed but for the names, it is nothing. */
struct plan {
    struct ruleset_names names;
    char *running, *block; /* the two tables' text; either may be NULL or empty */
    bool routed[IP_VERSIONS];
    size_t service_count;
};

/* False if out of memory. Either way, the plan needs plan_clear or installation_replace. */
bool plan_make(struct plan *plan, const struct config *config, const struct ruleset_ports *ports);
void plan_clear(struct plan *plan);

static inline bool plan_is_empty(const struct plan *plan)
{
    return !plan->routed[IP_V4] && !plan->routed[IP_V6];
}

/* Zeroed, it is empty. */
struct installation {
    struct nftables *nftables;
    struct plan plan;
    char *block_listing;        /* of the block table, as the kernel had it when it was written */
    bool forwards[IP_VERSIONS]; /* what the set `forwarded` holds */
    char error[INSTALLATION_ERROR_SIZE]; /* of the last call that failed */
};

/* Takes the plan, and swaps the tables in one transaction. On failure the old ones stand. An empty
 * plan also removes what an earlier process with this config has left. */
bool installation_replace(struct installation *installation, struct plan *plan);

/* Puts back what others have removed, and follows the host's forwarding switches. The block table
 * is compared only if `tables_changed`. Fills `dropped`, which has room for the plan's services,
 * with the packets of each that were diverted and have not reached the proxy. */
bool installation_mend(struct installation *installation, bool tables_changed, int64_t *dropped);

/* Removes all but the block table. */
void installation_end(struct installation *installation);

#endif

/* The calls that change the host's firewall and routes, through libnftables and libmnl. Each may
 * wait for a lock in the kernel, so none is for the loop's thread while it carries traffic. In a
 * build without the libraries, each fails. */
#ifndef MARKTUN_FIREWALL_KERNEL_H
#define MARKTUN_FIREWALL_KERNEL_H

#include <sys/socket.h>

#include "common/basics.h"

/* Why this process cannot change them, as a phrase to follow "needs"; NULL if it can. */
const char *kernel_find_obstacle(void);

/* A socket that is readable once nftables has changed. -1, with errno, on failure. */
int kernel_watch_nftables(void);

/* Calls `visit` with the name of each table of the family inet. Returns 0 or an errno. */
int kernel_list_tables(void (*visit)(void *context, const char *name), void *context);

/* Likewise for the named counters of one. libnftables would read all its rules and sets for that.
 */
int kernel_list_counters(const char *table,
                         void (*visit)(void *context, const char *name, uint64_t packets),
                         void *context);

/* A session with nftables, for one thread at a time. Its tables with `flags owner` go with it. */
struct nftables;

/* Loads libnftables, whose megabyte only a proxy that intercepts should pay for. NULL, with the
 * cause, on failure. */
struct nftables *nftables_open(const char **cause);

/* Takes NULL. */
void nftables_close(struct nftables *nftables);

/* Runs the commands as one transaction. `*text` is what they print or, on failure, the errors; it
 * lasts until the next call. */
bool nftables_run(struct nftables *nftables, const char *commands, const char **text);

/* Adds the routing rule and the route that deliver FWMARK_DIVERTED to this host, where they are
 * missing. Returns 0 or an errno. */
int routing_add(sa_family_t family);

void routing_remove(sa_family_t family);

#endif

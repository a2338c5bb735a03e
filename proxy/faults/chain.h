/* A path as a chain of links, and whether another path passes one of them. Silent routers and
 * unfinished traces leave that open, so there is one test for "may" and one for "does". */
#ifndef MARKTUN_FAULTS_CHAIN_H
#define MARKTUN_FAULTS_CHAIN_H

#include "proxy/faults/locator.h"

/* Link n, from 1, leads from `nodes[n - 1]` to `nodes[n]`. */
struct chain {
    const struct path_evidence *path;
    struct hop nodes[HOPS_MAX + 2];
    unsigned links;
    bool open;      /* the last link stands for all that follow an unfinished trace */
    bool forwarded; /* it stands for all behind an address that forwards the port (DNAT) */
    /* The links on which its own fault can lie: all, unless a trace ended in a black hole. */
    unsigned first, last;
    bool in_lsp; /* those include an MPLS label-switched path */
};

void chain_make(struct chain *chain, const struct path_evidence *path);

/* The number of the router's hop; 0 if it is silent or not there. */
unsigned chain_find(const struct chain *chain, const struct hop *router);

/* Whether a fault of that link, or of the router that it leads to, may be the one of `other`. */
bool chain_may_share(const struct chain *chain, unsigned link, const struct chain *other);

/* Whether `other` passes that very link, as far as traces can show. */
bool chain_shares(const struct chain *chain, unsigned link, const struct chain *other);

#endif

/* Routers answer each host only so often, so all of a proxy's traces draw on one budget. */
#ifndef MARKTUN_TRACE_ICMP_BUDGET_H
#define MARKTUN_TRACE_ICMP_BUDGET_H

#include "common/token_bucket.h"
#include "proxy/faults/hops.h"

/* Linux answers each host once a second, after a burst of six. */
#define ICMP_INTERVAL (1050 * MILLISECOND)

/* Routers are hashed onto these. Two that meet only share one limit. */
enum { ICMP_ACCOUNTS = 512 };

/* Zeroed, it is full. */
struct icmp_budget {
    struct icmp_account {
        struct token_bucket answers;
        nanos answered_at;
    } accounts[ICMP_ACCOUNTS];
};

/* The account of a router; or, for a silent hop, that of all the unknown routers at that TTL. */
struct icmp_account *icmp_account_of(struct icmp_budget *budget, const struct hop *router,
                                     unsigned ttl);

/* When the router may next be asked. A trace that can wait leaves some answers for one that cannot.
 */
nanos icmp_account_free_at(const struct icmp_account *account, bool urgent);

/* A probe is charged when it leaves, and refunded when it has been answered or has timed out. The
 * router that answers is then charged for good. */
void icmp_account_charge(struct icmp_account *account, nanos now);
void icmp_account_refund(struct icmp_account *account);
void icmp_account_note_answer(struct icmp_account *account, nanos now);

#endif

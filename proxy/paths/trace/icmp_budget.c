#include "proxy/paths/trace/icmp_budget.h"

#include "common/prng.h"

enum { BURST = 5, BURST_OF_BACKGROUND = 3 };

struct icmp_account *icmp_account_of(struct icmp_budget *budget, const struct hop *router,
                                     unsigned ttl)
{
    uint64_t halves[2] = {router->size ? 0 : ttl, 0};
    memcpy(halves, router->host, router->size);
    return &budget->accounts[prng_mix(prng_mix(halves[0]) ^ halves[1]) % ICMP_ACCOUNTS];
}

nanos icmp_account_free_at(const struct icmp_account *account, bool urgent)
{
    return account->answers.full_at - ((urgent ? BURST : BURST_OF_BACKGROUND) - 1) * ICMP_INTERVAL;
}

void icmp_account_charge(struct icmp_account *account, nanos now)
{
    account->answers.full_at = MAX(account->answers.full_at, now) + ICMP_INTERVAL;
}

void icmp_account_refund(struct icmp_account *account)
{
    account->answers.full_at -= ICMP_INTERVAL;
}

void icmp_account_note_answer(struct icmp_account *account, nanos now)
{
    icmp_account_charge(account, now);
    account->answered_at = now;
}

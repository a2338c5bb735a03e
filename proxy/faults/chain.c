#include "proxy/faults/chain.h"

static bool is_silent(const struct chain *chain, unsigned number)
{
    return chain->nodes[number].size == 0;
}

/* An ICMP error from inside a label-switched path first travels to its end (RFC 3032, section
 * 2.3.2), so a break there also silences the hops before it. */
static void bound_by_black_hole(struct chain *chain, const struct hops *hops)
{
    unsigned last = hops->stopped > hops->passed ? MIN(hops->stopped, chain->links) : chain->links;
    while (last < chain->links &&
           (hops->labelled >> last & 1 || (chain->in_lsp && is_silent(chain, last)))) {
        chain->in_lsp = true;
        last++;
    }
    chain->first = MIN(hops->passed + 1U, chain->links);
    chain->last = last;
}

void chain_make(struct chain *chain, const struct path_evidence *path)
{
    const struct hops *hops = path->hops;
    *chain = (struct chain){.path = path, .nodes = {path->near}};
    unsigned count = 0;
    /* A NAT rewrites the errors of the routers behind it, so they all have its address. */
    while (count < MIN(hops->count, HOPS_MAX) && !chain->forwarded) {
        chain->nodes[count + 1] = hops->routers[count];
        chain->forwarded = path->far.size && hop_equal(&hops->routers[count], &path->far);
        count++;
    }
    chain->links = count + 1;
    chain->open = !hops->reached && !chain->forwarded;
    if (hops->reached && !chain->forwarded)
        chain->nodes[chain->links] = path->far;
    chain->first = 1;
    chain->last = chain->links;
    if (hops->black_holed && path->state != PATH_CLEAR)
        bound_by_black_hole(chain, hops);
}

unsigned chain_find(const struct chain *chain, const struct hop *router)
{
    for (unsigned number = 1; router->size && number <= chain->links; number++) {
        if (hop_equal(&chain->nodes[number], router))
            return number;
    }
    return 0;
}

/* The hops strictly between two of a chain. */
struct gap {
    unsigned after, before;
};

static unsigned count_silent(const struct chain *chain, struct gap gap)
{
    unsigned silent = 0;
    for (unsigned number = gap.after + 1; number < gap.before; number++)
        silent += is_silent(chain, number);
    return silent;
}

static bool is_all_silent(const struct chain *chain, struct gap gap)
{
    return count_silent(chain, gap) + 1 == gap.before - gap.after;
}

/* Routes differ in length, so two are lined up at the nearest routers that they share. */
static void line_up(const struct chain *chain, unsigned link, const struct chain *other,
                    struct gap *own, struct gap *others)
{
    *own = (struct gap){link - 1, link + 1};
    while (own->after > 0 && !chain_find(other, &chain->nodes[own->after]))
        own->after--;
    while (own->before <= chain->links && !chain_find(other, &chain->nodes[own->before]))
        own->before++;
    others->after = own->after ? chain_find(other, &chain->nodes[own->after]) : 0;
    others->before = own->before <= chain->links ? chain_find(other, &chain->nodes[own->before])
                                                 : other->links + 1;
}

/* A router at its limit can make a trace end early, but never late. So only where `other` got to
 * rules a link out, and not where it stopped. */
bool chain_may_share(const struct chain *chain, unsigned link, const struct chain *other)
{
    unsigned found = chain_find(other, &chain->nodes[link]);
    if (found)
        return other->first <= found;
    struct gap own;
    struct gap others;
    line_up(chain, link, other, &own, &others);
    struct gap suspect = {MAX(others.after, other->first - 1), others.before};
    if (suspect.after + 1 >= suspect.before)
        return false;
    if ((other->open && suspect.before > other->links) || (chain->open && link == chain->links))
        return true;
    /* Two paths that leave one router may go on to the same one, which only one trace has seen. */
    if (own.after + 1 == link && suspect.after == others.after &&
        (is_silent(chain, link) || is_silent(other, others.after + 1)))
        return true;
    /* A router that answers for one path does for all, unless a trace missed just that hop. */
    if (!is_silent(chain, link))
        return is_all_silent(other, others);
    return count_silent(other, suspect) > 0 || is_all_silent(chain, own);
}

bool chain_shares(const struct chain *chain, unsigned link, const struct chain *other)
{
    unsigned start = link - 1;
    unsigned end = link;
    while (start > 0 && is_silent(chain, start))
        start--;
    while (end < chain->links && is_silent(chain, end))
        end++;
    if (is_silent(chain, end))
        return chain->forwarded && other->forwarded &&
               hop_equal(&chain->path->far, &other->path->far);
    const struct hop *to = &chain->nodes[end];
    unsigned found = chain_find(other, to);
    if (!found)
        return false;
    /* A host has one link to an address. */
    if (end == link && (hop_equal(to, &chain->path->far) || names_one_link(to, chain->path->back) ||
                        names_one_link(to, other->path->back)))
        return true;
    unsigned length = end - start;
    return found >= length && hop_equal(&other->nodes[found - length], &chain->nodes[start]) &&
           is_all_silent(other, (struct gap){found - length, found});
}

#include "proxy/faults/overlap.h"

#include "common/prng.h"

enum { NAME_SILENT, NAME_NEAR_END, NAME_NOWHERE, NAME_FIRST_ROUTER };

/* Two routers get one name once in 2^32 times, and a suspect may then be wider or wrong. */
static uint32_t name_of(const struct hop *hop)
{
    uint64_t halves[2] = {0};
    memcpy(halves, hop->host, hop->size);
    uint32_t name = (uint32_t)prng_mix(prng_mix(halves[0] + hop->size) ^ halves[1]);
    return hop->size ? MAX(name, NAME_FIRST_ROUTER) : NAME_SILENT;
}

struct chain chain_of(const struct hops *hops, const struct hop *far)
{
    struct chain chain = {
        .names = {NAME_NEAR_END}, .links = hops->count + 1U, .open = !hops->reached};
    for (size_t i = 0; i < hops->count; i++)
        chain.names[i + 1] = name_of(&hops->routers[i]);
    chain.names[chain.links] = hops->reached ? MAX(name_of(far), NAME_FIRST_ROUTER) : NAME_SILENT;
    return chain;
}

/* Routes differ in length, so the two are lined up at the nearest hop that they share. */
static int find_shift(const struct chain *owner, unsigned link, const struct chain *other)
{
    for (int step = 0;; step++) {
        int at = (int)link + (step % 2 ? -(step + 1) / 2 : step / 2);
        if (at == 0)
            return 0;
        uint32_t name = at <= (int)owner->links ? owner->names[at] : NAME_SILENT;
        for (unsigned i = 1; name != NAME_SILENT && i <= other->links; i++) {
            if (other->names[i] == name)
                return (int)i - at;
        }
    }
}

static uint32_t name_at(const struct chain *chain, int at)
{
    if (at > (int)chain->links)
        return chain->open ? NAME_SILENT : NAME_NOWHERE;
    return at < 0 ? NAME_NEAR_END : chain->names[at];
}

/* Whether the first hops on one side that both have names for differ. */
static bool parts(const struct chain *owner, const struct chain *other, int at, int shift, int step)
{
    for (at += step; at >= 0 && at <= (int)owner->links; at += step) {
        uint32_t name = name_at(other, at + shift);
        if (name != NAME_SILENT && owner->names[at] != NAME_SILENT)
            return name != owner->names[at];
    }
    return false;
}

static enum overlap compare(const struct chain *owner, const struct chain *other, int at, int shift)
{
    uint32_t own = owner->names[at];
    uint32_t others = name_at(other, at + shift);
    if (own != NAME_SILENT && others != NAME_SILENT)
        return own == others ? OVERLAP_SURE : OVERLAP_NO;
    /* Between the same routers it is most likely one. Where the routes part, that may be on either
     * side of it; and a router that answers for one path mostly does for all. */
    int apart = parts(owner, other, at, shift, -1) + parts(owner, other, at, shift, 1);
    if (apart == 0)
        return OVERLAP_LIKELY;
    return apart == 2 && own != others ? OVERLAP_NO : OVERLAP_UNLIKELY;
}

struct overlap_at overlap_find(const struct chain *owner, unsigned link, const struct chain *other)
{
    if (owner == other)
        return (struct overlap_at){OVERLAP_SURE, OVERLAP_SURE, (int)link};
    int shift = find_shift(owner, link, other);
    enum overlap from = compare(owner, other, (int)link - 1, shift);
    enum overlap to = compare(owner, other, (int)link, shift);
    /* A host has one link to an address, though its router may answer from several. */
    bool last = link == owner->links && !owner->open;
    return (struct overlap_at){last ? to : MIN(from, to), to, (int)link + shift};
}

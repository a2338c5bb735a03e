#include "proxy/faults/locator.h"

#include <stdlib.h>

#include "proxy/faults/chain.h"

enum {
    /* A bundle hashes flows onto its members, so a few clear paths may just have missed the bad
     * one. With this many over a link, a bundle of two splits them in a given way once in 64. */
    PATHS_THAT_CLEAR = 6,
    /* More faults than this do not begin together by chance. */
    FAULTS_TOGETHER_MAX = 3,
};

struct inquiry {
    struct path_evidence *paths;
    struct chain *chains; /* one for each path */
    bool *healthy;        /* for each clear path: none of its tunnel's is affected */
    uint8_t *groups;      /* for each affected path: the fault that it is put down to, from 0 */
    size_t count;
};

static bool is_in(const struct inquiry *inquiry, size_t path, unsigned group)
{
    return inquiry->paths[path].state == PATH_AFFECTED && inquiry->groups[path] == group;
}

static size_t group_size(const struct inquiry *inquiry, unsigned group)
{
    size_t size = 0;
    for (size_t i = 0; i < inquiry->count; i++)
        size += is_in(inquiry, i, group);
    return size;
}

/* The group's path that says the most, or whose trace got farthest into a black hole; NULL if it
 * has none. */
static const struct chain *best_known(const struct inquiry *inquiry, unsigned group)
{
    const struct chain *best = NULL;
    unsigned best_rank = 0;
    for (size_t i = 0; i < inquiry->count; i++) {
        const struct chain *chain = &inquiry->chains[i];
        if (!is_in(inquiry, i, group))
            continue;
        unsigned rank = 1U + (chain->open ? 0U : 2U * HOPS_MAX);
        for (unsigned number = 1; number <= chain->links; number++)
            rank += chain->nodes[number].size != 0;
        if (chain->path->hops->black_holed)
            rank += 4U * HOPS_MAX * chain->first;
        best = rank > best_rank ? chain : best;
        best_rank = MAX(best_rank, rank);
    }
    return best;
}

/* The links by which a group's paths come to the far end of one link, each from another router. */
struct ways_in {
    size_t count;
    struct {
        const struct chain *chain;
        unsigned link;
    } ways[PLACE_LINKS_MAX];
};

static void find_ways_in(const struct inquiry *inquiry, unsigned group, const struct chain *base,
                         unsigned link, struct ways_in *in)
{
    *in = (struct ways_in){1, {{base, link}}};
    for (size_t i = 0; i < inquiry->count && in->count < COUNT_OF(in->ways); i++) {
        const struct chain *chain = &inquiry->chains[i];
        unsigned found = is_in(inquiry, i, group) ? chain_find(chain, &base->nodes[link]) : 0;
        size_t known = 0;
        while (found && known < in->count &&
               !hop_equal(&in->ways[known].chain->nodes[in->ways[known].link - 1],
                          &chain->nodes[found - 1]))
            known++;
        if (found && known == in->count) {
            in->ways[in->count].chain = chain;
            in->ways[in->count++].link = found;
        }
    }
}

struct crossing {
    size_t affected; /* of the group's paths, those that the link may explain */
    size_t clear;    /* paths that pass it unharmed */
    bool healthy;    /* a healthy tunnel is among them */
};

static struct crossing count_crossing(const struct inquiry *inquiry, unsigned group,
                                      const struct chain *base, unsigned link)
{
    struct crossing crossing = {0};
    struct ways_in in;
    find_ways_in(inquiry, group, base, link, &in);
    for (size_t i = 0; i < inquiry->count; i++) {
        const struct chain *chain = &inquiry->chains[i];
        if (is_in(inquiry, i, group))
            crossing.affected += chain == base || chain_may_share(base, link, chain);
        bool passes = false;
        for (size_t way = 0; inquiry->paths[i].state == PATH_CLEAR && way < in.count; way++)
            passes |= chain_shares(in.ways[way].chain, in.ways[way].link, chain);
        crossing.clear += passes;
        crossing.healthy |= passes && inquiry->healthy[i];
    }
    return crossing;
}

/* Each has a bit for each link of `base`. */
struct candidates {
    const struct chain *base;
    uint32_t common;    /* all of the group may pass it */
    uint32_t uncleared; /* and too few clear paths do to rule it out */
    uint32_t exclusive; /* and none does */
    unsigned widest;    /* of the links that no clear path passes, the one that explains most */
};

static struct candidates find_candidates(const struct inquiry *inquiry, unsigned group)
{
    struct candidates found = {.base = best_known(inquiry, group)};
    size_t size = group_size(inquiry, group);
    size_t most = 0;
    /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): no caller passes an empty group */
    for (unsigned link = found.base->first; link <= found.base->last; link++) {
        struct crossing crossing = count_crossing(inquiry, group, found.base, link);
        uint32_t bit = crossing.affected == size ? 1U << link : 0;
        found.common |= bit;
        if (crossing.clear == 0 || (!crossing.healthy && size + crossing.clear < PATHS_THAT_CLEAR))
            found.uncleared |= bit;
        if (crossing.clear == 0) {
            found.exclusive |= bit;
            found.widest = crossing.affected > most ? link : found.widest;
            most = MAX(most, crossing.affected);
        }
    }
    return found;
}

static void add_link(struct place *place, struct hop from, struct hop to)
{
    for (size_t i = 0; i < place->link_count; i++) {
        if (to.size && hop_equal(&place->links[i].from, &from) &&
            hop_equal(&place->links[i].to, &to))
            return;
    }
    if (place->link_count < PLACE_LINKS_MAX)
        place->links[place->link_count++] = (struct link){from, to};
}

/* A silent hop may be another router on each path, or one whose answer was lost with the fault. So
 * a stretch never ends at one, but goes on to the next that answers. */
static uint32_t past_silent_hops(const struct chain *chain, uint32_t links)
{
    for (unsigned link = 1; link < chain->links; link++) {
        if (links >> link & 1 && !chain->nodes[link].size)
            links |= 2U << link;
    }
    return links;
}

/* Where the links into a router are too many to list, they are given as one from a silent hop. */
static void add_links(const struct inquiry *inquiry, unsigned group, const struct chain *base,
                      uint32_t links, struct place *place)
{
    for (links = past_silent_hops(base, links); links; links &= links - 1) {
        unsigned link = (unsigned)__builtin_ctz(links);
        struct ways_in in;
        find_ways_in(inquiry, group, base, link, &in);
        if (place->link_count + in.count + (size_t)__builtin_popcount(links) > PLACE_LINKS_MAX) {
            add_link(place, (struct hop){0}, base->nodes[link]);
            continue;
        }
        for (size_t way = 0; way < in.count; way++)
            add_link(place, in.ways[way].chain->nodes[in.ways[way].link - 1], base->nodes[link]);
        if (link == base->links && (base->forwarded || base->open))
            place->detail = base->forwarded ? DETAIL_FORWARDED : DETAIL_BEYOND;
    }
    if (base->in_lsp)
        place->detail = DETAIL_MPLS;
}

/* Leaves in the group the paths that one link may explain, and moves the rest to the next. With
 * link 0 those are the paths that share any link with `base`. */
static void split(struct inquiry *inquiry, unsigned group, const struct chain *base, unsigned link)
{
    for (size_t i = 0; i < inquiry->count; i++) {
        const struct chain *chain = &inquiry->chains[i];
        bool stays = chain == base || !is_in(inquiry, i, group);
        for (unsigned at = link ? link : base->first; at <= (link ? link : base->last); at++)
            stays = stays || chain_may_share(base, at, chain);
        inquiry->groups[i] = (uint8_t)(inquiry->groups[i] + !stays);
    }
}

/* Covers the affected paths with links that no clear path passes, greedily. Returns how many groups
 * that takes; 0 if it cannot be done with a few. */
static unsigned cover(struct inquiry *inquiry)
{
    for (unsigned group = 0; group < FAULTS_TOGETHER_MAX; group++) {
        struct candidates found = find_candidates(inquiry, group);
        if (!found.widest)
            return 0;
        split(inquiry, group, found.base, found.widest);
        if (group_size(inquiry, group + 1) == 0)
            return group + 1;
    }
    return 0;
}

static void place_group(const struct inquiry *inquiry, unsigned group, struct place *place)
{
    struct candidates found = find_candidates(inquiry, group);
    place->finding = found.exclusive ? FINDING_LINK : FINDING_HIDDEN_MEMBER;
    add_links(inquiry, group, found.base, found.exclusive ? found.uncleared : found.common, place);
}

/* No one link explains all the affected paths and spares the clear ones. So either a link that they
 * share has hidden members, or there are several faults. */
static void place_one_or_several(struct inquiry *inquiry, struct candidates all,
                                 struct place *place)
{
    unsigned groups = cover(inquiry);
    bool attested = groups > 0;
    for (unsigned group = 0; group < groups; group++)
        attested &= group_size(inquiry, group) > 1;
    if (attested || (groups > 0 && !all.common)) {
        place_group(inquiry, 0, place);
        return;
    }
    /* A single path on a route of its own fits both, so both are named. */
    for (unsigned group = 0; group < groups; group++)
        place_group(inquiry, group, place);
    memset(inquiry->groups, 0, inquiry->count);
    if (groups > 0) {
        add_links(inquiry, 0, all.base, all.common, place);
        return;
    }
    if (!all.common)
        split(inquiry, 0, all.base, all.widest);
    place_group(inquiry, 0, place);
}

/* The links between two sightings of one router. The router at which ordinary packets expire is
 * kept too busy to answer traces, but has named itself. */
static bool place_loop(const struct chain *chain, struct place *place)
{
    const struct hops *hops = chain->path->hops;
    bool expired = hops->refusal == REFUSAL_LOOP;
    for (unsigned end = 3; hops->black_holed && end <= MIN(hops->passed, chain->links); end++) {
        unsigned start = chain_find(chain, &chain->nodes[end]);
        if (!start || start + 2 > end || hop_equal(&chain->nodes[end - 1], &chain->nodes[end]))
            continue;
        struct hop from = chain->nodes[start];
        for (unsigned link = start + 1; link <= end; link++) {
            bool fills = expired && !chain->nodes[link].size && end - start == 2;
            struct hop to = fills ? hops->refuser : chain->nodes[link];
            add_link(place, from, to);
            from = to;
        }
        return true;
    }
    if (expired)
        add_link(place, (struct hop){0}, hops->refuser);
    return expired;
}

static bool place_rejection(const struct inquiry *inquiry, const struct chain *chain,
                            struct place *place)
{
    const struct hops *hops = chain->path->hops;
    if (hops->refusal != REFUSAL_PROHIBITED && hops->refusal != REFUSAL_UNREACHABLE)
        return false;
    unsigned link = chain_find(chain, &hops->refuser);
    if (link)
        add_links(inquiry, 0, chain, 1U << link, place);
    else
        add_link(place, (struct hop){0}, hops->refuser);
    place->detail = hops->refusal == REFUSAL_PROHIBITED ? DETAIL_PROHIBITED : DETAIL_UNREACHABLE;
    return true;
}

/* Routers limit their errors, so what one path has seen holds for all. */
static bool place_by_errors(const struct inquiry *inquiry, struct place *place)
{
    for (size_t i = 0; i < inquiry->count; i++) {
        struct place found = {0};
        if (!is_in(inquiry, i, 0))
            continue;
        if (place_rejection(inquiry, &inquiry->chains[i], &found))
            found.finding = FINDING_REJECTED;
        else if (place_loop(&inquiry->chains[i], &found))
            found.finding = FINDING_LOOP;
        if (found.link_count > place->link_count ||
            (found.link_count == place->link_count && found.links[0].from.size &&
             !place->links[0].from.size))
            *place = found;
    }
    return place->link_count > 0;
}

static void add_router(struct place *place, unsigned ttl, const struct hop *address)
{
    bool known = address->size == 0;
    for (size_t i = 0; i < place->router_count; i++)
        known |= place->routers[i].ttl == ttl && hop_equal(&place->routers[i].address, address);
    if (!known && place->router_count < PLACE_ROUTERS_MAX)
        place->routers[place->router_count++] = (struct seen_router){(uint8_t)ttl, *address};
}

static bool place_unstable(const struct inquiry *inquiry, struct place *place)
{
    bool unstable = false;
    for (size_t i = 0; i < inquiry->count; i++)
        unstable |= is_in(inquiry, i, 0) && inquiry->paths[i].hops->unstable;
    for (unsigned ttl = 1; unstable && ttl <= HOPS_MAX; ttl++) {
        for (size_t i = 0; i < inquiry->count; i++) {
            const struct hops *hops = inquiry->paths[i].hops;
            if (is_in(inquiry, i, 0) && ttl <= hops->count)
                add_router(place, ttl, &hops->routers[ttl - 1]);
            for (size_t j = 0; is_in(inquiry, i, 0) && j < hops->other_count; j++) {
                if (hops->others[j].ttl == ttl)
                    add_router(place, ttl, &hops->others[j].address);
            }
        }
    }
    place->finding = unstable ? FINDING_UNSTABLE_ROUTES : FINDING_UNPLACED;
    return unstable;
}

/* A peer that has stopped looks like a break of its own link, and its last router may well call it
 * unreachable. */
static bool may_be_the_peer(const struct chain *chain)
{
    const struct hops *hops = chain->path->hops;
    if (!chain->path->either_way || chain->open || chain->forwarded)
        return false;
    if (hops->refusal == REFUSAL_UNREACHABLE)
        return chain->last + 1 >= chain->links; /* its errors leave it none for the trace */
    return hops->refusal == REFUSAL_NONE && chain->last == chain->links;
}

/* With nothing coming back, a trace may end early because its answers are lost. So all is taken for
 * one fault, which is placed only where the traces agree. */
static void place_either_way(const struct inquiry *inquiry, struct candidates all,
                             struct place *place)
{
    if (!all.common || !all.base->path->hops->black_holed)
        return;
    if (all.base->open && all.common >> all.base->links) {
        place->detail = DETAIL_NO_HOPS;
        return;
    }
    place->finding = FINDING_LINK;
    place->detail = DETAIL_EITHER_WAY;
    add_links(inquiry, 0, all.base, all.common, place);
}

static void place_fault(struct inquiry *inquiry, struct place *place)
{
    struct candidates all = find_candidates(inquiry, 0);
    if (may_be_the_peer(all.base) && !place_loop(all.base, &(struct place){0})) {
        place->detail = DETAIL_FAR_END;
        return;
    }
    if (place_by_errors(inquiry, place) || place_unstable(inquiry, place))
        return;
    if (all.base->open && all.base->links == 1)
        place->detail = DETAIL_NO_HOPS;
    else if (all.base->path->either_way)
        place_either_way(inquiry, all, place);
    else if (all.exclusive)
        place_group(inquiry, 0, place);
    else
        place_one_or_several(inquiry, all, place);
    if (place->link_count == 0)
        place->finding = FINDING_UNPLACED;
}

static bool is_healthy(const struct path_evidence *paths, size_t count, const char *owner)
{
    for (size_t i = 0; i < count; i++) {
        if (paths[i].state == PATH_AFFECTED && strcmp(paths[i].owner, owner) == 0)
            return false;
    }
    return true;
}

void locate_fault(struct path_evidence *paths, size_t count, struct place *place)
{
    struct inquiry inquiry = {paths, calloc(count + 1, sizeof *inquiry.chains),
                              calloc(count + 1, sizeof *inquiry.healthy), calloc(count + 1, 1),
                              count};
    bool ready = inquiry.chains && inquiry.healthy && inquiry.groups;
    *place = (struct place){0};
    for (size_t i = 0; ready && i < count; i++) {
        bool same_owner = i > 0 && strcmp(paths[i].owner, paths[i - 1].owner) == 0;
        chain_make(&inquiry.chains[i], &paths[i]);
        inquiry.healthy[i] =
            same_owner ? inquiry.healthy[i - 1] : is_healthy(paths, count, paths[i].owner);
    }
    if (ready && group_size(&inquiry, 0) > 0)
        place_fault(&inquiry, place);
    for (size_t i = 0; i < count; i++)
        paths[i].explained = paths[i].state == PATH_AFFECTED && (!ready || is_in(&inquiry, i, 0));
    free(inquiry.chains);
    free(inquiry.healthy);
    free(inquiry.groups);
}

/* A link is known by its far end, and one to a silent router by its near end. */
static bool is_same_link(const struct link *a, const struct hop *from, const struct hop *to)
{
    return hop_equal(&a->to, to) && (to->size || hop_equal(&a->from, from));
}

uint32_t locate_on_path(const struct place *place, const struct path_evidence *path)
{
    struct chain chain;
    uint32_t links = 0;
    chain_make(&chain, path);
    for (unsigned link = 1; link <= chain.links; link++) {
        for (size_t i = 0; i < place->link_count; i++) {
            if (is_same_link(&place->links[i], &chain.nodes[link - 1], &chain.nodes[link]))
                links |= 1U << link;
        }
    }
    return links;
}

bool places_overlap(const struct place *a, const struct place *b)
{
    for (size_t i = 0; i < a->link_count * b->link_count; i++) {
        const struct link *one = &a->links[i / b->link_count];
        const struct link *other = &b->links[i % b->link_count];
        bool silent = !one->to.size || !other->to.size;
        if (silent ? one->from.size && hop_equal(&one->from, &other->from)
                   : hop_equal(&one->to, &other->to))
            return true;
    }
    return false;
}

#include "proxy/faults/locate.h"

#include <math.h>
#include <stdlib.h>

#include "proxy/faults/overlap.h"

#define WEIGHT_HELD 0.997
#define SECOND_FAULT_CHANCE 0.004 /* at any one place */
#define STRAY_CHANCE 0.001        /* that a path suffers from neither */
#define EVIDENCE_MAX 14.0

/* ICMP errors can be lost, or forged. The sufferer is the path whose trace got farthest. */
#define TRACE_WRONG_CHANCE 0.0003
#define TRACE_SHORT_CHANCE 0.05

/* These bound the work to a few milliseconds. */
enum { OTHER_ROUTES_MAX = 8, OTHER_PLACES_MAX = 32, OWN_PLACES_MAX = 2 * (HOPS_MAX + 1) };

/* The chance that a fault hits a path, by enum overlap. Silent hops are one router or several, so
 * they vary together. */
static const struct variant {
    double chance;
    double hits[OVERLAP_SURE + 1];
    bool hidden;
} variants[] = {{0.30, {0, 0, 1, 1}, false},      {0.20, {0, 1, 1, 1}, false},
                {0.17, {0, 0.4, 0.9, 1}, false},  {0.17, {0, 0.05, 0.4, 1}, false},
                {0.09, {0, 0.1, 0.4, 0.5}, true}, {0.07, {0, 0.1, 0.2, 0.25}, true}};

enum { OVERLAP_MASK = 3, IS_PASSED = 4, IS_BEYOND = 8 };

/* All the links and routers that the paths cannot tell apart. */
struct place {
    uint8_t codes[PATHS_MAX]; /* for each witness: an enum overlap, and those flags */
    uint32_t links, routers;
    double count, weight;
};

enum { SUFFERER }; /* is heard first */

struct inquiry {
    size_t count;
    bool dark;
    struct heard {
        unsigned slot;
        const struct hops *hops;
        struct chain chain;
        double suffers;
        double if_hit, if_spared; /* the likelihoods of its counts; the larger is about 1 */
    } heard[PATHS_MAX];

    struct place own[OWN_PLACES_MAX], others[OTHER_PLACES_MAX];
    size_t own_count, other_count;
    /* A second fault: none, and then each variant at each of `others`. */
    struct fault {
        double chance;
        double hits[PATHS_MAX];
    } seconds[1 + OTHER_PLACES_MAX * COUNT_OF(variants)];
    size_t second_count;
};

static void add_place(struct place *places, size_t *count, size_t most, const struct place *place)
{
    size_t i = 0;
    while (i < *count && memcmp(places[i].codes, place->codes, sizeof place->codes) != 0)
        i++;
    if (i == most)
        return;
    if (i == *count)
        memcpy(places[(*count)++].codes, place->codes, sizeof place->codes);
    places[i].links |= place->links;
    places[i].routers |= place->routers;
    places[i].count += 0.5; /* a link and its router are one place to a user */
}

static void add_places(const struct inquiry *inquiry, const struct heard *owner,
                       struct place *places, size_t *count, size_t most)
{
    for (unsigned number = 1; number <= owner->chain.links; number++) {
        struct place link = {.links = 1U << number};
        struct place router = {.routers = 1U << number};
        for (size_t i = 0; i < inquiry->count; i++) {
            const struct heard *other = &inquiry->heard[i];
            struct overlap_at at = overlap_find(&owner->chain, number, &other->chain);
            unsigned flags = 0;
            if (inquiry->dark && other->suffers > 0 && at.position <= other->hops->passed)
                flags = IS_PASSED;
            else if (inquiry->dark && other->suffers > 0 && other->hops->stopped &&
                     at.position > other->hops->stopped)
                flags = IS_BEYOND;
            link.codes[i] = (uint8_t)(at.link ? at.link | flags : 0);
            router.codes[i] = (uint8_t)(at.router ? at.router | flags : 0);
        }
        add_place(places, count, most, &link);
        add_place(places, count, most, &router);
    }
}

static void describe(const struct inquiry *inquiry, const struct place *place,
                     const struct variant *variant, struct fault *fault)
{
    fault->chance = variant->chance * place->count;
    for (size_t i = 0; i < inquiry->count; i++) {
        uint8_t code = place->codes[i];
        double hits = variant->hits[code & OVERLAP_MASK];
        if (code & IS_PASSED && i != SUFFERER)
            fault->chance *= MAX(1 - hits, 0.05);
        if (code > OVERLAP_MASK)
            hits *= code & IS_BEYOND && i != SUFFERER ? TRACE_SHORT_CHANCE : TRACE_WRONG_CHANCE;
        fault->hits[i] = hits;
    }
}

static bool repeats_a_route(const struct inquiry *inquiry, size_t index)
{
    const struct heard *heard = &inquiry->heard[index];
    for (size_t i = 0; i < index; i++) {
        const struct heard *other = &inquiry->heard[i];
        if (i != SUFFERER && other->suffers > 0 &&
            memcmp(other->chain.names, heard->chain.names, sizeof heard->chain.names) == 0)
            return true;
    }
    return false;
}

static void list_second_faults(struct inquiry *inquiry)
{
    unsigned routes = 0;
    for (size_t i = 0; i < inquiry->count && routes < OTHER_ROUTES_MAX; i++) {
        if (i == SUFFERER || inquiry->heard[i].suffers <= 0 || repeats_a_route(inquiry, i))
            continue;
        add_places(inquiry, &inquiry->heard[i], inquiry->others, &inquiry->other_count,
                   OTHER_PLACES_MAX);
        routes++;
    }
    inquiry->seconds[inquiry->second_count++].chance = 1;
    for (size_t i = 0; i < inquiry->other_count * COUNT_OF(variants); i++) {
        struct fault *fault = &inquiry->seconds[inquiry->second_count];
        describe(inquiry, &inquiry->others[i / COUNT_OF(variants)],
                 &variants[i % COUNT_OF(variants)], fault);
        /* One that hits the sufferer too is counted where it is the first. */
        fault->chance *= SECOND_FAULT_CHANCE * (1 - fault->hits[SUFFERER]);
        inquiry->second_count += fault->chance > 0;
    }
}

static double weigh(const struct inquiry *inquiry, const struct fault *first,
                    const struct fault *second)
{
    double weight = first->chance * second->chance * first->hits[SUFFERER];
    for (size_t i = 0; i < inquiry->count; i++) {
        double spared = (1 - first->hits[i]) * (1 - second->hits[i]);
        if (i != SUFFERER)
            weight *=
                (1 - spared) * inquiry->heard[i].if_hit + spared * inquiry->heard[i].if_spared;
    }
    return weight;
}

static void find_victims(const struct inquiry *inquiry, const struct fault *first,
                         const struct fault *second, struct location *location)
{
    location->paths = UINT64_C(1) << inquiry->heard[SUFFERER].slot;
    for (size_t i = 0; i < inquiry->count; i++) {
        const struct heard *heard = &inquiry->heard[i];
        if (heard->suffers >= WITNESS_DECIDED && first->hits[i] > STRAY_CHANCE &&
            first->hits[i] >= second->hits[i])
            location->paths |= UINT64_C(1) << heard->slot;
    }
}

/* Weighs the sufferer's own places, sets `paths` and `hidden`, and returns the sum. */
static double weigh_places(struct inquiry *inquiry, struct location *location)
{
    double sum = 0;
    double hidden = 0;
    double best = 0;
    for (size_t i = 0; i < inquiry->own_count * COUNT_OF(variants); i++) {
        struct place *place = &inquiry->own[i / COUNT_OF(variants)];
        const struct variant *variant = &variants[i % COUNT_OF(variants)];
        struct fault first = {0};
        describe(inquiry, place, variant, &first);
        for (const struct fault *second = inquiry->seconds;
             second < inquiry->seconds + inquiry->second_count; second++) {
            double weight = weigh(inquiry, &first, second);
            place->weight += weight;
            sum += weight;
            hidden += variant->hidden ? weight : 0;
            if (weight > best)
                find_victims(inquiry, &first, second, location);
            best = MAX(best, weight);
        }
    }
    location->hidden = hidden > 0.9 * sum;
    return sum;
}

static void hear(struct inquiry *inquiry, const struct witness *witness, unsigned slot)
{
    double suffers = CLAMP(witness->suffers, -EVIDENCE_MAX, EVIDENCE_MAX);
    double if_hit = exp(MIN(suffers, 0));
    double if_clear = exp(-MAX(suffers, 0));
    inquiry->heard[inquiry->count++] = (struct heard){
        slot,    witness->hops, chain_of(witness->hops, &witness->far),
        suffers, if_hit,        (1 - STRAY_CHANCE) * if_clear + STRAY_CHANCE * if_hit};
}

static bool has_good_path(const struct inquiry *inquiry, const struct place *place)
{
    bool has = false;
    for (size_t i = 0; i < inquiry->count; i++)
        has |= inquiry->heard[i].suffers < 0 && (place->codes[i] & OVERLAP_MASK) == OVERLAP_SURE;
    return has;
}

struct location locate(const struct witness witnesses[PATHS_MAX], unsigned sufferer, bool dark)
{
    struct location location = {.paths = UINT64_C(1) << sufferer, .alone = true};
    struct inquiry *inquiry = calloc(1, sizeof *inquiry);
    double sum = 0;
    if (inquiry) {
        inquiry->dark = dark;
        hear(inquiry, &witnesses[sufferer], sufferer);
        for (unsigned slot = 0; slot < PATHS_MAX; slot++) {
            if (slot != sufferer && witnesses[slot].hops && witnesses[slot].suffers != 0)
                hear(inquiry, &witnesses[slot], slot);
        }
        add_places(inquiry, inquiry->heard, inquiry->own, &inquiry->own_count, OWN_PLACES_MAX);
        list_second_faults(inquiry);
        sum = weigh_places(inquiry, &location);
    }
    if (sum <= 0)
        location.links = (1U << (witnesses[sufferer].hops->count + 2)) - 2;
    for (double held = 0; inquiry && held < WEIGHT_HELD * sum;) {
        struct place *best = inquiry->own;
        for (size_t i = 1; i < inquiry->own_count; i++)
            best = inquiry->own[i].weight > best->weight ? &inquiry->own[i] : best;
        location.alone &= !has_good_path(inquiry, best);
        location.links |= best->links;
        location.routers |= best->routers;
        held += best->weight;
        best->weight = 0;
    }
    free(inquiry);
    return location;
}

struct location locate_blindly(const struct witness witnesses[PATHS_MAX], unsigned sufferer)
{
    const struct hops *own = witnesses[sufferer].hops;
    struct location location = {0};
    unsigned last =
        own->stopped > own->passed && own->stopped <= own->count ? own->stopped : own->count + 1U;
    for (unsigned slot = 0; slot < PATHS_MAX; slot++) {
        const struct hops *hops = witnesses[slot].hops;
        if (!hops || witnesses[slot].suffers <= 0)
            continue;
        location.paths |= UINT64_C(1) << slot;
        if (last <= own->count && hops->stopped > 0 && hops->stopped <= hops->count &&
            !hop_equal(&hops->routers[hops->stopped - 1], &own->routers[last - 1]))
            last = own->count + 1U;
    }
    for (unsigned link = MIN(own->passed, own->count) + 1U; link <= last; link++)
        location.links |= 1U << link;
    return location;
}

/* SplitMix64: repeatable random numbers for models, jitter and grease. Never for secrets. */
#ifndef MARKTUN_COMMON_PRNG_H
#define MARKTUN_COMMON_PRNG_H

#include "common/basics.h"

struct prng {
    uint64_t state;
};

/* A bijection in which every input bit affects every output bit. */
static inline uint64_t prng_mix(uint64_t value)
{
    value = (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ (value >> 27)) * UINT64_C(0x94d049bb133111eb);
    return value ^ (value >> 31);
}

static inline struct prng prng_seeded(uint64_t seed)
{
    return (struct prng){prng_mix(seed)};
}

static inline uint64_t prng_next(struct prng *prng)
{
    prng->state += UINT64_C(0x9e3779b97f4a7c15);
    return prng_mix(prng->state);
}

/* From 0 to bound - 1; 0 if the bound is 0. */
static inline uint64_t prng_below(struct prng *prng, uint64_t bound)
{
    return bound ? prng_next(prng) % bound : 0;
}

/* In [0, 1). */
static inline double prng_unit(struct prng *prng)
{
    return (double)(prng_next(prng) >> 11) * 0x1p-53;
}

#endif

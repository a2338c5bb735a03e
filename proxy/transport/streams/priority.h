/* How a service ranks among those of its tunnel, in what this end sends. */
#ifndef MARKTUN_STREAMS_PRIORITY_H
#define MARKTUN_STREAMS_PRIORITY_H

enum priority { PRIORITY_NORMAL, PRIORITY_HIGH, PRIORITY_LOW, PRIORITY_COUNT };

static inline const char *priority_name(enum priority priority)
{
    static const char *const names[PRIORITY_COUNT] = {"normal", "high", "low"};
    return names[priority];
}

/* While several priorities have bytes waiting, they are served in these proportions. So a lower one
 * costs a higher one an eighth at most, and is never starved. */
enum { PRIORITY_WEIGHT_MAX = 64 };

static inline unsigned priority_weight(enum priority priority)
{
    static const unsigned weights[PRIORITY_COUNT] = {
        [PRIORITY_LOW] = 1, [PRIORITY_NORMAL] = 8, [PRIORITY_HIGH] = PRIORITY_WEIGHT_MAX};
    return weights[priority];
}

#endif

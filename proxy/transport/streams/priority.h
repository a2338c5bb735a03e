/* How a service ranks among those of its tunnel, in what this end sends. */
#ifndef MARKTUN_STREAMS_PRIORITY_H
#define MARKTUN_STREAMS_PRIORITY_H

enum priority { PRIORITY_NORMAL, PRIORITY_HIGH, PRIORITY_LOW, PRIORITY_COUNT };

static inline const char *priority_name(enum priority priority)
{
    static const char *const names[PRIORITY_COUNT] = {"normal", "high", "low"};
    return names[priority];
}

#endif

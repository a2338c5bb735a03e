/* A walk down through a frame's headers. */
#ifndef MARKTUN_CAPTURE_DESCENT_H
#define MARKTUN_CAPTURE_DESCENT_H

#include "observer-lite/capture/decode/unread.h"
#include "observer-lite/capture/frames/captured_frame.h"
#include "observer-lite/capture/wire.h"

struct descent {
    struct excerpt rest;
    nanos time; /* the frame's, unless a header has a truer one */
    /* Tells apart the places in a host where a cooked or NFLOG capture saw the frame; else 0. */
    uint32_t vantage;
    struct obstacle obstacle; /* what ended the walk, if it has a name */
};

/* Returns FOLLOWS_NOTHING. */
static inline uint16_t descent_stop(struct descent *descent, enum obstacle_kind kind, int number)
{
    descent->obstacle = (struct obstacle){kind, number};
    return FOLLOWS_NOTHING;
}

/* Whether this many bytes were kept. */
static inline bool descent_has(struct descent *descent, size_t size)
{
    if (size <= descent->rest.kept)
        return true;
    if (size <= descent->rest.size)
        descent_stop(descent, OBSTACLE_CUT, 0);
    return false;
}

/* The next bytes, which it moves over. NULL if they were not kept. */
static inline const uint8_t *descent_take(struct descent *descent, size_t size)
{
    const uint8_t *bytes = descent->rest.bytes;
    return descent_has(descent, size) && excerpt_skip(&descent->rest, size) ? bytes : NULL;
}

#endif

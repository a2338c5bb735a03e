/* One thing that a point said of a flow, on its way through the spool. */
#ifndef MARKTUN_JOIN_JOIN_ENTRY_H
#define MARKTUN_JOIN_JOIN_ENTRY_H

#include "observer-lite/join/join_flow.h"

enum entry_kind {
    ENTRY_SEEN,
    ENTRY_LABEL,
    ENTRY_DROPS,   /* its own observer says that it drops packets ... */
    ENTRY_SAMPLES, /* ... or sees only a sample */
    ENTRY_SUMMARY,
    ENTRY_INCIDENT,
    ENTRY_INTERVAL,
    ENTRY_BLOCK
};

/* They come back by flow: first the kinds before ENTRY_INTERVAL, each by time, then the rest by
 * time. Blocks of the same time and period are neighbours. */
struct join_entry {
    uint64_t flow;
    nanos time;
    uint8_t kind;
    uint8_t point;
    uint8_t detail; /* the direction that was seen or flawed, or which label it is */
    uint32_t link;  /* of a block: stands for the name of the place that counted it */
    union {
        struct figure figure;
        struct block block;
        struct incident incident;
        char label[JOIN_LABEL_SIZE];
    };
};

#endif

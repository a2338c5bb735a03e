/* Sorts any number of entries in fixed memory, by way of unnamed files in $TMPDIR or /var/tmp. */
#ifndef MARKTUN_JOIN_SPOOL_H
#define MARKTUN_JOIN_SPOOL_H

#include "observer-lite/join/join_flow.h"

enum entry_kind { ENTRY_SEEN, ENTRY_LABEL, ENTRY_SUMMARY, ENTRY_INTERVAL, ENTRY_BLOCK };

/* They come back by flow: first the kinds before ENTRY_INTERVAL, then the rest by time. Blocks
 * of the same time and period are neighbours. */
struct spool_entry {
    uint64_t flow;
    nanos time;
    uint8_t kind;
    uint8_t stop;
    uint8_t detail; /* the direction that was seen, or which label it is */
    union {
        struct figure figure;
        struct block block;
        char label[JOIN_LABEL_SIZE];
    };
};

enum { SPOOL_BATCH = 4096 /* entries in memory */, SPOOL_FAN_IN = 64 /* runs merged at once */ };

struct spool;

/* NULL if out of memory. */
struct spool *spool_create(void);
void spool_destroy(struct spool *spool);

/* A failure shows in spool_drain. */
void spool_add(struct spool *spool, const struct spool_entry *entry);

/* Visits every entry in order, once. False, with errno set, if a file failed. */
bool spool_drain(struct spool *spool, void (*visit)(void *, const struct spool_entry *),
                 void *context);

#endif

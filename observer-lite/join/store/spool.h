/* Sorts any number of equal elements in fixed memory, by way of temporary files. */
#ifndef MARKTUN_STORE_SPOOL_H
#define MARKTUN_STORE_SPOOL_H

#include "common/basics.h"

enum { SPOOL_FAN_IN = 64 /* runs merged at once */ };

/* For comparisons: -1, 0 or 1. */
#define SPOOL_ORDER(a, b) (((a) > (b)) - ((a) < (b)))

struct spool;

/* It holds `batch` elements in memory, a multiple of SPOOL_FAN_IN. NULL if out of memory. */
struct spool *spool_create(size_t element, size_t batch,
                           int (*compare)(const void *, const void *));
void spool_destroy(struct spool *spool);

void spool_add(struct spool *spool, const void *element);

/* Call it once, after all has been added. */
void spool_sort(struct spool *spool);

/* The lowest element that is left, until spool_pop. NULL at the end, and after a failure. */
const void *spool_peek(const struct spool *spool);
void spool_pop(struct spool *spool);

/* The errno of the first failure of a file, or 0. */
int spool_error(const struct spool *spool);

#endif

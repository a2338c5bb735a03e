/* Time, and the few macros that every part uses. */
#ifndef MARKTUN_COMMON_BASICS_H
#define MARKTUN_COMMON_BASICS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Every time and duration is a count of nanoseconds. */
typedef int64_t nanos;

#define MICROSECOND INT64_C(1000)
#define MILLISECOND INT64_C(1000000)
#define SECOND INT64_C(1000000000)
#define NEVER INT64_MAX
#define SECONDS_MAX 9e9 /* as nanoseconds, it fits 63 bits */

/* One moment on both clocks. Deadlines use `steady`; only what leaves the host uses `wall`. */
struct instant {
    nanos steady; /* never steps; positive */
    nanos wall;   /* since the Unix epoch; may step either way */
};

static inline double nanos_to_milliseconds(nanos time)
{
    return (double)time / (double)MILLISECOND;
}

static inline double nanos_to_seconds(nanos time)
{
    return (double)time / (double)SECOND;
}

/* For qsort: the earlier or shorter first. */
static inline int nanos_compare(const void *a, const void *b)
{
    return (*(const nanos *)a > *(const nanos *)b) - (*(const nanos *)a < *(const nanos *)b);
}

enum { CACHE_LINE = 64 };

#define KIB ((size_t)1024)
#define MIB (KIB * KIB)

/* These evaluate an argument twice. */
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(value, low, high) MIN(MAX(value, low), high)

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#endif

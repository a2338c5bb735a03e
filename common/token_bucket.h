/* A rate limit that allows bursts, kept as the time at which the bucket is full again. */
#ifndef MARKTUN_COMMON_TOKEN_BUCKET_H
#define MARKTUN_COMMON_TOKEN_BUCKET_H

#include "common/basics.h"

/* Zeroed, it is full. */
struct token_bucket {
    nanos full_at;
};

/* Takes one token from a bucket that holds `burst` and gains one each `interval`. */
static inline bool token_bucket_take(struct token_bucket *bucket, nanos now, nanos interval,
                                     int64_t burst)
{
    nanos full_at = MAX(bucket->full_at, now) + interval;
    if (full_at - now > burst * interval)
        return false;
    bucket->full_at = full_at;
    return true;
}

#endif

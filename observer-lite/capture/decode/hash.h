/* A quick hash that names flows and packets. The same everywhere, and no defence against anyone. */
#ifndef MARKTUN_CAPTURE_HASH_H
#define MARKTUN_CAPTURE_HASH_H

#include "common/bytes.h"
#include "common/prng.h"

static inline uint64_t hash_word(uint64_t hash, uint64_t word)
{
    return prng_mix(hash ^ word);
}

static inline uint64_t hash_bytes(uint64_t hash, const uint8_t *bytes, size_t size)
{
    for (; size >= sizeof hash; size -= sizeof hash, bytes += sizeof hash)
        hash = hash_word(hash, bytes_load64(bytes));
    uint64_t tail = 1;
    for (size_t i = 0; i < size; i++)
        tail = tail << 8 | bytes[i];
    return hash_word(hash, tail);
}

#endif

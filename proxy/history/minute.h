/* What one tunnel's traffic met in one minute, or in a part of it. Parts add up to the whole.
 * docs/reference/records.md describes the stored form. */
#ifndef MARKTUN_HISTORY_MINUTE_H
#define MARKTUN_HISTORY_MINUTE_H

#include "common/basics.h"

enum {
    MINUTE_SECONDS = 60,
    RTT_CODES = 2048, /* in steps of 1% from 1 us, they reach beyond ten minutes */
    MINUTE_RTT_BYTES_MAX = 2 * MINUTE_SECONDS,
};

#define WHOLE_MINUTE ((UINT64_C(1) << MINUTE_SECONDS) - 1)

/* Zeroed but for `time`, it is empty. */
struct minute {
    int64_t time; /* of its start, in Unix seconds */
    /* Bit n is for second n. An unavailable second is a measured one too. */
    uint64_t measured, unavailable;
    uint64_t sent[2], lost[2]; /* by direction */
    /* One sample for each second that had any, so that a busy second weighs no more than another.
     */
    size_t rtt_count;
    uint16_t rtts[MINUTE_SECONDS]; /* codes, in rising order */
};

uint16_t rtt_code_of(nanos rtt);
double rtt_code_seconds(unsigned code);

/* A sample for which there is no room is left out. That takes a clock that was set back. */
void minute_add_rtt(struct minute *minute, uint16_t code);

void minute_merge(struct minute *minute, const struct minute *part);

/* Returns the number of bytes. */
size_t minute_encode_rtts(const struct minute *minute, uint8_t bytes[MINUTE_RTT_BYTES_MAX]);

/* The bytes may be hostile. False if they are malformed. */
bool minute_decode_rtts(struct minute *minute, const uint8_t *bytes, size_t size);

static inline unsigned seconds_in(uint64_t bits)
{
    return (unsigned)__builtin_popcountll(bits);
}

/* The bits of the minute at `time` for the Unix seconds from `start` up to `end`. */
static inline uint64_t minute_bits(int64_t time, int64_t start, int64_t end)
{
    int64_t first = CLAMP(start - time, 0, MINUTE_SECONDS);
    int64_t last = CLAMP(end - time, first, MINUTE_SECONDS);
    return (UINT64_C(1) << last) - (UINT64_C(1) << first);
}

#endif

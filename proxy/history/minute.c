#include "proxy/history/minute.h"

#include <math.h>

#define RTT_STEP 1.01

enum { VARINT_MORE = 0x80, VARINT_BITS = 7 };

uint16_t rtt_code_of(nanos rtt)
{
    long code = lround(log((double)MAX(rtt, MICROSECOND) / MICROSECOND) / log(RTT_STEP));
    return (uint16_t)MIN(code, RTT_CODES - 1);
}

double rtt_code_seconds(unsigned code)
{
    return pow(RTT_STEP, code) / 1e6;
}

void minute_add_rtt(struct minute *minute, uint16_t code)
{
    if (minute->rtt_count == COUNT_OF(minute->rtts))
        return;
    size_t at = minute->rtt_count++;
    for (; at > 0 && minute->rtts[at - 1] > code; at--)
        minute->rtts[at] = minute->rtts[at - 1];
    minute->rtts[at] = code;
}

void minute_merge(struct minute *minute, const struct minute *part)
{
    minute->measured |= part->measured;
    minute->unavailable |= part->unavailable;
    for (size_t way = 0; way < 2; way++) {
        minute->sent[way] += part->sent[way];
        minute->lost[way] += part->lost[way];
    }
    for (size_t i = 0; i < part->rtt_count; i++)
        minute_add_rtt(minute, part->rtts[i]);
}

/* Each distinct code is a varint: twice its distance from the one before, plus one if a byte with
 * its count follows. */
size_t minute_encode_rtts(const struct minute *minute, uint8_t bytes[MINUTE_RTT_BYTES_MAX])
{
    size_t size = 0;
    unsigned previous = 0;
    for (size_t first = 0, end = 0; first < minute->rtt_count; first = end) {
        while (end < minute->rtt_count && minute->rtts[end] == minute->rtts[first])
            end++;
        unsigned value = 2 * (minute->rtts[first] - previous) + (end - first > 1);
        if (value >= VARINT_MORE) {
            bytes[size++] = (uint8_t)(value | VARINT_MORE);
            value >>= VARINT_BITS;
        }
        bytes[size++] = (uint8_t)value;
        if (end - first > 1)
            bytes[size++] = (uint8_t)(end - first);
        previous = minute->rtts[first];
    }
    return size;
}

bool minute_decode_rtts(struct minute *minute, const uint8_t *bytes, size_t size)
{
    size_t filled = 0;
    unsigned code = 0;
    minute->rtt_count = 0;
    for (size_t at = 0; at < size;) {
        unsigned value = bytes[at++];
        if (value >= VARINT_MORE) {
            if (at == size)
                return false;
            value = (value - VARINT_MORE) | (unsigned)bytes[at++] << VARINT_BITS;
        }
        if (value & 1 && at == size)
            return false;
        size_t count = value & 1 ? bytes[at++] : 1;
        code += value / 2;
        if (code >= RTT_CODES || count > COUNT_OF(minute->rtts) - filled)
            return false;
        while (count--)
            minute->rtts[filled++] = (uint16_t)code;
    }
    minute->rtt_count = filled;
    return true;
}

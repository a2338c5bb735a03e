/* The clear header of a data packet. docs/internals/protocol.md gives the layout. */
#ifndef MARKTUN_COMMON_HEADER_H
#define MARKTUN_COMMON_HEADER_H

#include "common/basics.h"
#include "common/bytes.h"

enum {
    HEADER_SIZE = 16,
    HEADER_TAG_SIZE = 16,
    HEADER_TYPE_DATA = 0x0B,
    HEADER_Q_LOG2_MIN = 6,
    HEADER_Q_LOG2_MAX = 15,
    HEADER_PERIOD_COUNT = 10,
};

enum {
    MARK_SERVER = 0x8000,
    MARK_KEY_PHASE = 0x4000,
    MARK_SPIN = 0x2000,
    MARK_VEC = 0x1800,
    MARK_DELAY = 0x0400,
    MARK_T = 0x0200,
    MARK_Q = 0x0100,
    MARK_L = 0x0080,
    MARK_R = 0x0040,
    MARK_E = 0x0020,
    MARK_ECT0 = 0x0010,
    MARK_ECT1 = 0x0008,
    MARK_COLOUR = 0x0004,
    MARK_DOUBLE = 0x0002,

    MARK_VEC_SHIFT = 11,
    MARKS_ALL = 0x3FFE,
};

/* The two low bits of the IP traffic class. */
enum ecn { ECN_NOT_ECT, ECN_ECT1, ECN_ECT0, ECN_CE };

enum direction { DIRECTION_C2S, DIRECTION_S2C, DIRECTION_BOTH };

struct header {
    uint8_t q_log2;
    uint8_t period_index;
    uint16_t marks;
    uint16_t enabled;
    uint16_t length; /* of the whole packet */
    uint32_t flow;
    uint32_t number;
};

static inline void header_write(uint8_t out[HEADER_SIZE], const struct header *header)
{
    out[0] = HEADER_TYPE_DATA;
    out[1] = (uint8_t)(header->q_log2 << 4 | header->period_index);
    bytes_store16(out + 2, header->marks);
    bytes_store16(out + 4, header->enabled);
    bytes_store16(out + 6, header->length);
    bytes_store32(out + 8, header->flow);
    bytes_store32(out + 12, header->number);
}

/* False unless the bytes start with a possible data header. `length` may exceed `size`. */
static inline bool header_read(struct header *header, const uint8_t *bytes, size_t size)
{
    if (size < HEADER_SIZE || bytes[0] != HEADER_TYPE_DATA)
        return false;
    header->q_log2 = bytes[1] >> 4;
    header->period_index = bytes[1] & 0x0F;
    header->marks = bytes_load16(bytes + 2);
    header->enabled = bytes_load16(bytes + 4);
    header->length = bytes_load16(bytes + 6);
    header->flow = bytes_load32(bytes + 8);
    header->number = bytes_load32(bytes + 12);
    return header->q_log2 >= HEADER_Q_LOG2_MIN && header->period_index < HEADER_PERIOD_COUNT &&
           header->length >= HEADER_SIZE + HEADER_TAG_SIZE;
}

static inline enum direction header_direction(const struct header *header)
{
    return header->marks & MARK_SERVER ? DIRECTION_S2C : DIRECTION_C2S;
}

/* The full packet number with these low 32 bits that is nearest to `expected`. */
static inline uint64_t header_expand_number(uint32_t low, uint64_t expected)
{
    int64_t number = (int64_t)expected + (int32_t)(low - (uint32_t)expected);
    return number < 0 ? low : (uint64_t)number;
}

/* The Alternate-Marking period of an index below HEADER_PERIOD_COUNT. */
nanos header_period(unsigned index);

/* A signal as `marks =` names it. */
struct mark_name {
    const char *name;
    uint16_t mask;
    uint16_t needs;
};

enum { MARK_NAME_COUNT = 11, MARKS_TEXT_SIZE = 64 };
extern const struct mark_name mark_names[MARK_NAME_COUNT];

/* Writes "spin, q, l" or "none". Returns `text`. */
const char *marks_format(uint16_t marks, char text[MARKS_TEXT_SIZE]);

/* Leaves out unknown bits, halves of signals, and signals that lack the one they need. */
uint16_t marks_usable(uint16_t marks);

#endif

/* Walking text that may not be UTF-8, and the one rule for which characters any output may show. */
#ifndef MARKTUN_COMMON_UTF8_H
#define MARKTUN_COMMON_UTF8_H

#include "common/basics.h"

#define UTF8_REPLACEMENT "\xef\xbf\xbd"

/* The bytes of the character that starts a terminated string, or 0 if it is not well formed. */
static inline size_t utf8_length(const char *text)
{
    const unsigned char *at = (const unsigned char *)text;
    if (at[0] < 0x80)
        return 1;
    if (at[0] < 0xc2 || at[0] > 0xf4)
        return 0;
    /* Overlong forms, surrogates, and whatever lies beyond U+10FFFF. */
    if ((at[0] == 0xe0 && at[1] < 0xa0) || (at[0] == 0xed && at[1] > 0x9f) ||
        (at[0] == 0xf0 && at[1] < 0x90) || (at[0] == 0xf4 && at[1] > 0x8f))
        return 0;
    size_t length = 2 + (size_t)(at[0] >= 0xe0) + (size_t)(at[0] >= 0xf0);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
    }
    return length;
}

/* Of a character that is well formed, and `length` bytes long. */
static inline uint32_t utf8_code_point(const char *text, size_t length)
{
    const unsigned char *at = (const unsigned char *)text;
    uint32_t point = length == 1 ? at[0] : at[0] & 0x7FU >> length;
    for (size_t i = 1; i < length; i++)
        point = point << 6 | (at[i] & 0x3FU);
    return point;
}

/* Like utf8_length, but also 0 for a character that can drive a terminal, start a line, or reorder
 * the text that follows it. All of those are below U+10000. */
static inline size_t utf8_printable_length(const char *text)
{
    size_t length = utf8_length(text);
    uint32_t point = length ? utf8_code_point(text, length) : 0;
    bool control = point < ' ' || (point >= 0x7F && point <= 0x9F);
    bool separates_or_reorders =
        (point >= 0x2028 && point <= 0x202E) || (point >= 0x2066 && point <= 0x2069);
    return control || separates_or_reorders ? 0 : length;
}

enum { UTF8_ESCAPE_SIZE = 4 };

/* Copies as many whole characters as fit in `size` with a NUL, and writes each byte of one that is
 * not printable as \xNN. */
void utf8_escape(char *out, size_t size, const char *text);

#endif

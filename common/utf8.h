/* Walking text that may not be UTF-8. */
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

#endif

#include "common/utf8.h"

#include <stdio.h>
#include <string.h>

void utf8_escape(char *out, size_t size, const char *text)
{
    char *last = out + size - 1;
    while (*text) {
        size_t length = utf8_printable_length(text);
        if ((length ? length : UTF8_ESCAPE_SIZE) > (size_t)(last - out))
            break;
        if (length)
            out = mempcpy(out, text, length);
        else
            out += snprintf(out, UTF8_ESCAPE_SIZE + 1, "\\x%02x", (unsigned char)*text);
        text += MAX(length, 1);
    }
    *out = '\0';
}

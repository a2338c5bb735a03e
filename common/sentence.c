#include "common/sentence.h"

#include <stdarg.h>
#include <stdio.h>

void sentence_add(struct sentence *sentence, const char *format, ...)
{
    size_t room = sentence->size - sentence->length;
    va_list arguments;
    va_start(arguments, format);
    int size = vsnprintf(sentence->text + sentence->length, room, format, arguments);
    va_end(arguments);
    if (size > 0 && (size_t)size < room)
        sentence->length += (size_t)size;
    sentence->text[sentence->length] = '\0';
}

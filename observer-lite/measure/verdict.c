#include "observer-lite/measure/verdict.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void verdict_say(char text[VERDICT_TEXT_SIZE], const char *format, ...)
{
    size_t used = strlen(text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + used, VERDICT_TEXT_SIZE - used, format, arguments);
    va_end(arguments);
}

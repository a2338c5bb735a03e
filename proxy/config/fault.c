#include "proxy/config/fault.h"

#include <stdarg.h>
#include <string.h>

#include "common/utf8.h"
#include "proxy/config/secret.h"

enum { WORD_SHOWN_MAX = 80, PATH_SHOWN_MAX = 256 };

bool fault(struct place place, const char *format, ...)
{
    char *text = place.error->text;
    const char *file = secret_suspected(place.file, true) && !place.line ? "(hidden)" : place.file;
    if (place.line)
        snprintf(text, CONFIG_ERROR_SIZE / 2, "%s:%u: ", file, place.line);
    else
        snprintf(text, CONFIG_ERROR_SIZE / 2, "%s: ", file);
    size_t used = strlen(text);
    va_list values;
    va_start(values, format);
    vsnprintf(text + used, CONFIG_ERROR_SIZE - used, format, values);
    va_end(values);
    return false;
}

bool fault_suggest(struct place place, const struct spelling *spelling)
{
    size_t used = strlen(place.error->text);
    if (spelling->nearest)
        snprintf(place.error->text + used, CONFIG_ERROR_SIZE - used, "; did you mean '%s'?",
                 spelling->nearest);
    return false;
}

static struct quoted quote(const char *text, bool is_path)
{
    if (secret_suspected(text, is_path))
        return (struct quoted){"(hidden, as it may be a key)"};
    size_t length = 0;
    while (text[length] && length < (is_path ? PATH_SHOWN_MAX : WORD_SHOWN_MAX))
        length += MAX(utf8_length(text + length), 1);
    struct quoted quoted;
    snprintf(quoted.text, sizeof quoted.text, "'%.*s%s'", (int)length, text,
             text[length] ? "..." : "");
    return quoted;
}

struct quoted fault_quote(const char *text)
{
    return quote(text, false);
}

struct quoted fault_quote_path(const char *path)
{
    return quote(path, true);
}

#include "proxy/config/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <sodium.h>

#include "proxy/config/file_names.h"

#define FILE_SIZE_MAX (16 * MIB)

enum {
    FIRST_CAPACITY = 4096,
    UTF8_SIZE_MAX = 4,
    HIGH_SURROGATE = 0xD800,
    LOW_SURROGATE = 0xDC00,
    SURROGATE_COUNT = 0x400,
    SUPPLEMENTARY_START = 0x10000,
    CODE_POINT_MAX = 0x10FFFF,
    END_OF_FILE_MARK = 0x1A,
};

struct encoding {
    size_t width; /* of a code unit, in bytes */
    bool big_endian;
};

void text_free(struct text *text)
{
    if (text->bytes)
        sodium_memzero(text->bytes, text->size);
    free(text->bytes);
    *text = (struct text){0};
}

/* Not realloc, which would leave a copy behind. */
static bool grow(struct text *text, size_t capacity)
{
    struct text larger = {calloc(capacity + 1, 1), text->size};
    if (!larger.bytes)
        return false;
    if (text->size)
        memcpy(larger.bytes, text->bytes, text->size);
    text_free(text);
    *text = larger;
    return true;
}

bool text_read(struct text *text, int descriptor, size_t size_max)
{
    *text = (struct text){0};
    size_t capacity = 0;
    int cause = EFBIG;
    while (text->size <= size_max) {
        if (text->size == capacity) {
            capacity = MAX(2 * capacity, FIRST_CAPACITY);
            if (!grow(text, capacity)) {
                cause = ENOMEM;
                break;
            }
        }
        ssize_t got = read(descriptor, text->bytes + text->size, capacity - text->size);
        if (got == 0)
            return true;
        if (got > 0) {
            text->size += (size_t)got;
        } else if (errno != EINTR) {
            cause = errno;
            break;
        }
    }
    text_free(text);
    errno = cause;
    return false;
}

/* Without a byte-order mark, the zero bytes of the first character tell, as it is ASCII. */
static struct encoding detect(const struct text *text)
{
    const uint8_t *start = (const uint8_t *)text->bytes;
    if (text->size < 4)
        return (struct encoding){1, false};
    if (!start[0] && !start[1])
        return (struct encoding){4, true};
    if (!start[2] && !start[3])
        return (struct encoding){4, false};
    if (!start[0] || (start[0] == 0xFE && start[1] == 0xFF))
        return (struct encoding){2, true};
    if (!start[1] || (start[0] == 0xFF && start[1] == 0xFE))
        return (struct encoding){2, false};
    return (struct encoding){1, false};
}

/* 0 past the end, and for a unit that is cut short. */
static uint32_t take_unit(const struct text *text, struct encoding encoding, size_t *at)
{
    size_t start = *at;
    *at += encoding.width;
    if (*at > text->size)
        return 0;
    uint32_t unit = 0;
    for (size_t i = 0; i < encoding.width; i++)
        unit = unit << 8 | (uint8_t)text->bytes[encoding.big_endian ? start + i : *at - 1 - i];
    return unit;
}

/* 0 if it is not valid. */
static uint32_t take_code_point(const struct text *text, struct encoding encoding, size_t *at)
{
    uint32_t unit = take_unit(text, encoding, at);
    if (unit - HIGH_SURROGATE >= 2 * SURROGATE_COUNT)
        return unit <= CODE_POINT_MAX ? unit : 0;
    uint32_t low = take_unit(text, encoding, at) - LOW_SURROGATE;
    if (unit >= LOW_SURROGATE || low >= SURROGATE_COUNT)
        return 0;
    return SUPPLEMENTARY_START + (unit - HIGH_SURROGATE) * SURROGATE_COUNT + low;
}

static void append_utf8(struct text *text, uint32_t code_point)
{
    static const uint8_t lead[UTF8_SIZE_MAX] = {0x00, 0xC0, 0xE0, 0xF0};
    unsigned following = 0;
    if (code_point >= 0x80)
        following = code_point < 0x800 ? 1 : 2 + (code_point >= SUPPLEMENTARY_START);
    text->bytes[text->size++] = (char)(lead[following] | code_point >> 6 * following);
    while (following--)
        text->bytes[text->size++] = (char)(0x80 | (code_point >> 6 * following & 0x3F));
}

/* Not iconv, whose buffers cannot be wiped and whose modules a container may lack. What is not
 * valid becomes a NUL, and is reported with its line later. */
static bool convert_to_utf8(struct text *text, struct encoding encoding)
{
    struct text converted = {0};
    if (!grow(&converted, (text->size / encoding.width + 1) * UTF8_SIZE_MAX))
        return false;
    for (size_t at = 0; at < text->size;)
        append_utf8(&converted, take_code_point(text, encoding, &at));
    text_free(text);
    *text = converted;
    return true;
}

/* Returns how many bytes at `in` to replace by `*plain`, or to drop if that is NUL. */
static size_t simplify(const char *in, char *plain)
{
    static const struct {
        const char *from;
        char to;
    } replacements[] = {
        {"\r\r\n", '\n'},    {"\r\n", '\n'},      {"\r", '\n'},
        {"\f", ' '},         {"\xC2\xA0", ' '},   {"\xE2\x80\xAF", ' '}, /* no-break spaces */
        {"\xEF\xBB\xBF", 0}, {"\xE2\x80\x8B", 0}, /* byte-order mark, zero-width space */
    };
    for (size_t i = 0; i < COUNT_OF(replacements); i++) {
        const char *from = replacements[i].from;
        if (*in == *from && strncmp(in, from, strlen(from)) == 0) {
            *plain = replacements[i].to;
            return strlen(from);
        }
    }
    *plain = *in;
    return 1;
}

const char *text_normalize(struct text *text, unsigned *line)
{
    *line = 1;
    struct encoding encoding = detect(text);
    if (encoding.width > 1 && !convert_to_utf8(text, encoding))
        return "out of memory";

    size_t kept = 0;
    for (size_t at = 0; at < text->size;) {
        uint8_t byte = (uint8_t)text->bytes[at];
        if (byte == END_OF_FILE_MARK && at + 1 == text->size)
            break;
        if (!byte || (byte < ' ' && !strchr("\t\n\f\r", byte)))
            return "this is not text in UTF-8 or UTF-16: it holds a control character";
        char plain;
        at += simplify(text->bytes + at, &plain);
        if (plain)
            text->bytes[kept++] = plain;
        *line += plain == '\n';
    }
    sodium_memzero(text->bytes + kept, text->size - kept);
    text->size = kept;
    return NULL;
}

bool text_read_file(struct text *text, const char *path)
{
    int descriptor = file_name_open(path);
    if (descriptor < 0)
        return false;
    bool got = text_read(text, descriptor, FILE_SIZE_MAX);
    int error = errno;
    close(descriptor);
    errno = error;
    return got;
}

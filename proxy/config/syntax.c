/* inih splits lines of over 200 bytes, cuts section names short, takes an indented line as a
 * continuation, and reports neither line numbers nor empty sections. So the reader here keeps the
 * whole line and its number, takes section headers itself, and shows inih the start of the rest. */
#include "proxy/config/syntax.h"

#include <string.h>

#include <ini.h>

struct syntax_reader {
    const struct syntax_handler *handler;
    struct place place;
    char *rest;
    char *pending; /* the line that inih has been shown, until it finds a key there */
    bool failed;
};

char *syntax_trim(char *text)
{
    text += strspn(text, BLANKS);
    size_t length = strlen(text);
    while (length && strchr(BLANKS, text[length - 1]))
        text[--length] = '\0';
    return text;
}

static bool take_section(const struct syntax_reader *reader, char *line)
{
    char *end = strchr(line, ']');
    if (!end)
        return fault(reader->place, "the section's header lacks its closing ']'");
    *end = '\0';
    const char *after = syntax_trim(end + 1);
    if (*after && !syntax_is_comment(after))
        return fault(reader->place, "only a comment may follow a section's header");

    char *kind = syntax_trim(line + 1);
    char *name = kind + strcspn(kind, BLANKS);
    if (*name)
        *name++ = '\0';
    name = syntax_trim(name);
    size_t length = strlen(name);
    if (length >= 2 && strchr("\"'", name[0]) && name[length - 1] == name[0]) {
        name[length - 1] = '\0';
        name++;
    }
    return reader->handler->section(reader->handler->context, reader->place, kind, name);
}

static void note(struct syntax_reader *reader, bool succeeded)
{
    reader->failed |= !succeeded && !reader->handler->passes_over_faults;
}

/* As much as fits, with each run of blanks as one. A full buffer would be taken as unfinished. */
static void abridge(const char *line, char *out, size_t size)
{
    size_t used = 0;
    for (; *line && used + sizeof "\r\n" < size;
         line += strchr(BLANKS, *line) ? strspn(line, BLANKS) : 1)
        out[used++] = *line;
    memcpy(out + used, "\n", sizeof "\n");
}

static char *read_line(char *out, int size, void *context)
{
    struct syntax_reader *reader = context;
    if (reader->pending)
        note(reader, fault(reader->place, "expected 'key = value' or a [section], not %s",
                           fault_quote(reader->pending).text));
    reader->pending = NULL;

    while (reader->rest && !reader->failed) {
        char *line = syntax_trim(strsep(&reader->rest, "\n"));
        reader->place.line++;
        if (*line == '[') {
            note(reader, take_section(reader, line));
        } else if (*line && !syntax_is_comment(line)) {
            reader->pending = line;
            abridge(line, out, (size_t)size);
            return out;
        }
    }
    return NULL;
}

static int take_pair(void *context, const char *section, const char *name, const char *cut_value)
{
    (void)section;
    (void)cut_value;
    struct syntax_reader *reader = context;
    char *key = reader->pending;
    size_t length = strlen(name);
    char *separator = strpbrk(key, "=:");
    if (!length || !separator || strncmp(key, name, length) != 0)
        return true;
    reader->pending = NULL;
    key[length] = '\0';
    note(reader,
         reader->handler->pair(reader->handler->context, reader->place, key, separator + 1));
    return true;
}

bool syntax_parse(char *text, struct place file, const struct syntax_handler *handler)
{
    struct syntax_reader reader = {.handler = handler, .place = place_at(file, 0), .rest = text};
    if (ini_parse_stream(read_line, &reader, take_pair, &reader) < 0)
        return fault(file, "out of memory");
    return !reader.failed;
}

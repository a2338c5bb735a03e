#include "observer-lite/join/input/record_reader.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "observer-lite/join/input/record_fields.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define RECORD_START "{\"type\":"

struct record_reader {
    FILE *file;
    const char *name;
    struct join_point *point;
    struct record_reading *reading;
    bool several_points;
    uint64_t lines, record_line;
    uint64_t cut_records, first_cut_line;
    size_t size;
    char text[RECORD_READER_SIZE_MAX + 1];
};

enum line_result { LINE_READ, LINE_END, LINE_TOO_LONG };

static bool fail(struct record_reader *reader, const char *lead, const char *cause)
{
    snprintf(reader->reading->error, sizeof reader->reading->error, "%s:%" PRIu64 ": %s%s",
             reader->name, reader->record_line, lead, cause);
    return false;
}

/* Appends a line less its trailing blanks, and less the zeros that a crash can leave in a file. */
static enum line_result append_line(struct record_reader *reader)
{
    size_t start = reader->size;
    int byte = getc_unlocked(reader->file);
    if (byte == EOF)
        return LINE_END;
    reader->lines++;
    for (; byte != EOF && byte != '\n'; byte = getc_unlocked(reader->file)) {
        if (reader->size == RECORD_READER_SIZE_MAX)
            return LINE_TOO_LONG;
        if (byte)
            reader->text[reader->size++] = (char)byte;
    }
    while (reader->size > start && isspace((unsigned char)reader->text[reader->size - 1]))
        reader->size--;
    reader->text[reader->size] = '\0';
    return LINE_READ;
}

static const char *skip_to_content(const char *text)
{
    if (strncmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0)
        text += strlen(BYTE_ORDER_MARK);
    return text + strspn(text, " \t\r\x1e"); /* the last is from jq --seq */
}

/* One line, or all from a line "{" to a line "}", as jq writes a record by default. */
static enum line_result read_record(struct record_reader *reader)
{
    reader->size = 0;
    reader->record_line = reader->lines + 1;
    enum line_result result = append_line(reader);
    if (result != LINE_READ || strcmp(skip_to_content(reader->text), "{") != 0)
        return result;
    const char *line = NULL;
    do {
        line = reader->text + reader->size;
        result = append_line(reader);
    } while (result == LINE_READ && strcmp(line, "}") != 0);
    return result == LINE_END ? LINE_READ : result;
}

static void note_point(struct record_reader *reader, const json_t *record)
{
    const char *name = json_string_value(json_object_get(record, "point"));
    char *held = reader->reading->point;
    if (!name || reader->several_points)
        return;
    reader->several_points = held[0] && strncmp(held, name, JOIN_NAME_SIZE - 1) != 0;
    snprintf(held, JOIN_NAME_SIZE, "%s", reader->several_points ? "" : name);
}

static bool take_parsed(struct record_reader *reader, json_t *record)
{
    char problem[RECORD_PROBLEM_SIZE];
    bool taken = record_fields_take(record, reader->point, problem);
    note_point(reader, record);
    json_decref(record);
    return taken || fail(reader, "bad record: ", problem);
}

static bool refuse(struct record_reader *reader, const char *text)
{
    if (text[0] == '[')
        return fail(reader, "records come one by one, not in an array: ", "try jq -c '.[]'");
    if (strncmp(text, "\xff\xfe", 2) == 0 || strncmp(text, "\xfe\xff", 2) == 0)
        return fail(reader, "this is UTF-16: ", "convert it with iconv -f UTF-16 -t UTF-8");
    if (strncmp(text, "\3757zX", 4) == 0 || strncmp(text, "BZh", 3) == 0)
        return fail(reader, "this is compressed, but not with gzip or zstd: ", "unpack it first");
    return fail(reader, reader->record_line == 1 ? "neither a capture nor records" : "not a record",
                ", which 'marktun observe --json' and the proxy write as JSON objects");
}

static bool take_record(struct record_reader *reader)
{
    const char *text = skip_to_content(reader->text);
    if (text[0] && text[0] != '{')
        return refuse(reader, text);
    while (text && text[0]) {
        json_error_t error;
        json_t *record = json_loads(text, JSON_DECODE_INT_AS_REAL, &error);
        if (record)
            return take_parsed(reader, record);
        /* A writer that starts again appends to the line that its crash cut short. */
        text = strstr(text + 1, RECORD_START);
        if (!text && reader->text[reader->size - 1] == '}' &&
            json_error_code(&error) != json_error_premature_end_of_input)
            return fail(reader, "bad JSON: ", error.text);
        if (!reader->cut_records++)
            reader->first_cut_line = reader->record_line;
    }
    return true;
}

static void warn_of_cuts(const struct record_reader *reader)
{
    struct flow_warning warning = {.code = "cut_record", .direction = DIRECTION_BOTH};
    char more[JOIN_CODE_SIZE + JOIN_CODE_SIZE] = "";
    if (reader->cut_records > 1)
        snprintf(more, sizeof more, ", with %" PRIu64 " more like it", reader->cut_records - 1);
    snprintf(warning.text, sizeof warning.text,
             "%.120s:%" PRIu64 ": a record was cut short, and is left out%.40s.", reader->name,
             reader->first_cut_line, more);
    join_add_warning(reader->point, NULL, &warning);
}

static bool read_all(struct record_reader *reader)
{
    for (enum line_result result; (result = read_record(reader)) != LINE_END;) {
        const char *text = skip_to_content(reader->text);
        if (result == LINE_TOO_LONG)
            return text[0] == '{' ? fail(reader, "a record is longer than 64 KiB", "")
                                  : refuse(reader, text);
        if (!take_record(reader))
            return false;
    }
    if (ferror(reader->file))
        return fail(reader, "cannot read: ", strerror(errno));
    if (reader->cut_records)
        warn_of_cuts(reader);
    return true;
}

bool record_reader_read(FILE *file, const char *name, struct join_point *point,
                        struct record_reading *reading)
{
    *reading = (struct record_reading){0};
    struct record_reader *reader = calloc(1, sizeof *reader);
    if (!reader) {
        snprintf(reading->error, sizeof reading->error, "%s: out of memory", name);
        return false;
    }
    reader->file = file;
    reader->name = name;
    reader->point = point;
    reader->reading = reading;
    bool done = read_all(reader);
    free(reader);
    return done;
}

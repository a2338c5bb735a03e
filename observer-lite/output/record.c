/* A busy observer writes a hundred thousand records a second, so lines are built in place, without
 * allocation and mostly without printf. */
#include "observer-lite/output/record.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "common/utf8.h"

enum {
    NUMBER_SIZE = 32,
    ESCAPE_SIZE = 8,
    PUNCTUATION_SIZE = 8, /* around one field, and at the end of the line */
};

/* Between these, nine decimals show a number with five digits or more, and fit an int64_t. */
#define FIXED_POINT_MIN 1e-5
#define FIXED_POINT_MAX 1e9

void record_write_to_stream(void *stream, const char *line, size_t size)
{
    fwrite(line, 1, size, stream);
}

/* Inlined, so that a literal name is copied without a call. Returns where the value goes, or NULL
 * if there is no room for `size` bytes of it. */
__attribute__((always_inline)) static inline char *open_field(struct record *record,
                                                              const char *name, size_t size)
{
    size_t name_size = strlen(name);
    if (record->size + name_size + size + PUNCTUATION_SIZE > sizeof record->line)
        return NULL;
    char *at = record->line + record->size;
    *at++ = record->size ? ',' : '{';
    *at++ = '"';
    at = mempcpy(at, name, name_size);
    *at++ = '"';
    *at++ = ':';
    record->size = (size_t)(at - record->line) + size;
    return at;
}

__attribute__((always_inline)) static inline void add_field(struct record *record, const char *name,
                                                            const char *value, size_t size)
{
    char *at = open_field(record, name, size);
    if (at)
        memcpy(at, value, size);
}

/* For the program's own words, which need no escapes. */
__attribute__((always_inline)) static inline void add_word(struct record *record, const char *name,
                                                           const char *word)
{
    size_t size = strlen(word);
    char *at = open_field(record, name, size + 2);
    if (!at)
        return;
    *at++ = '"';
    at = mempcpy(at, word, size);
    *at = '"';
}

void record_add_text(struct record *record, const char *name, const char *text)
{
    if (!text)
        return;
    char quoted[RECORD_TEXT_MAX + 2 * ESCAPE_SIZE];
    char *at = quoted;
    *at++ = '"';
    while (*text && at - quoted <= RECORD_TEXT_MAX) {
        size_t length = utf8_length(text);
        unsigned char byte = (unsigned char)*text;
        if (byte == '"' || byte == '\\')
            *at++ = '\\';
        if (length && !utf8_printable_length(text))
            at += snprintf(at, ESCAPE_SIZE, "\\u%04x", (uint16_t)utf8_code_point(text, length));
        else if (length == 1)
            *at++ = *text;
        else
            at = length ? mempcpy(at, text, length) : stpcpy(at, UTF8_REPLACEMENT);
        text += length ? length : 1;
    }
    *at++ = '"';
    add_field(record, name, quoted, (size_t)(at - quoted));
}

/* These write backwards from `end`, and return the start. */
static char *write_integer(char *end, uint64_t integer)
{
    do {
        *--end = (char)('0' + integer % 10);
        integer /= 10;
    } while (integer);
    return end;
}

static char *write_three_digits(char *end, uint32_t number)
{
    *--end = (char)('0' + number % 10);
    *--end = (char)('0' + number / 10 % 10);
    *--end = (char)('0' + number / 100);
    return end;
}

struct digits {
    char text[NUMBER_SIZE];
    char *start, *end;
};

/* With no trailing zeros after the first decimal. */
static void write_billionths(struct digits *digits, uint64_t magnitude)
{
    char *end = digits->text + NUMBER_SIZE;
    uint32_t fraction = (uint32_t)(magnitude % SECOND);
    char *at = write_three_digits(end, fraction % 1000);
    at = write_three_digits(at, fraction / 1000 % 1000);
    at = write_three_digits(at, fraction / 1000000);
    if (!fraction)
        end = at + 1;
    while (fraction && end[-1] == '0')
        end--;
    *--at = '.';
    digits->start = write_integer(at, magnitude / SECOND);
    digits->end = end;
}

static uint64_t magnitude_of(int64_t integer)
{
    return integer < 0 ? 0 - (uint64_t)integer : (uint64_t)integer;
}

static void write_seconds(struct digits *digits, nanos time)
{
    write_billionths(digits, magnitude_of(time));
    if (time < 0)
        *--digits->start = '-';
}

/* False if the number is not finite. */
static bool write_number(struct digits *digits, double number)
{
    if (number == 0 || (fabs(number) >= FIXED_POINT_MIN && fabs(number) < FIXED_POINT_MAX)) {
        write_seconds(digits, llround(number * (double)SECOND));
        return true;
    }
    digits->start = digits->text;
    digits->end = digits->text + snprintf(digits->text, NUMBER_SIZE, "%.9g", number);
    return isfinite(number);
}

__attribute__((always_inline)) static inline void add_number(struct record *record,
                                                             const char *name, double number)
{
    struct digits digits;
    if (write_number(&digits, number))
        add_field(record, name, digits.start, (size_t)(digits.end - digits.start));
}

static void add_whole(struct record *record, const char *name, bool negative, uint64_t magnitude)
{
    char text[NUMBER_SIZE];
    char *at = write_integer(text + sizeof text, magnitude);
    if (negative)
        *--at = '-';
    add_field(record, name, at, (size_t)(text + sizeof text - at));
}

void record_add_count(struct record *record, const char *name, uint64_t count)
{
    add_whole(record, name, false, count);
}

static void record_add_integer(struct record *record, const char *name, int64_t integer)
{
    add_whole(record, name, integer < 0, magnitude_of(integer));
}

void record_add_seconds(struct record *record, const char *name, nanos time)
{
    struct digits digits;
    write_seconds(&digits, time);
    add_field(record, name, digits.start, (size_t)(digits.end - digits.start));
}

void record_add_number(struct record *record, const char *name, double number)
{
    add_number(record, name, number);
}

void record_add_flag(struct record *record, const char *name, bool flag)
{
    const char *text = flag ? "true" : "false";
    add_field(record, name, text, strlen(text));
}

void record_add_json(struct record *record, const char *name, const char *json)
{
    add_field(record, name, json, strlen(json));
}

void record_add_figure(struct record *record, const struct figure *figure)
{
    add_word(record, "metric", metric_name(figure->key.metric));
    add_word(record, "span", span_name(figure->key.span));
    add_word(record, "direction", direction_name(figure->key.direction));
    add_word(record, "method", method_name(figure->key.method));
    add_number(record, "value", figure->value);
    if (metric_is_time(figure->key.metric)) {
        add_number(record, "min", figure->min);
        add_number(record, "p99", figure->p99);
        add_number(record, "p999", figure->p999);
        add_number(record, "max", figure->max);
    } else {
        add_number(record, "low", figure->low);
        add_number(record, "high", figure->high);
    }
    record_add_count(record, "n", figure->n);
}

void record_begin(struct record *record, const struct record_writer *writer, const char *type,
                  nanos time, const char *flow)
{
    record->writer = writer;
    record->size = 0;
    record_add_text(record, "type", type);
    record_add_seconds(record, "time", time);
    record_add_text(record, "point", writer->point);
    record_add_text(record, "tunnel", writer->tunnel);
    record_add_text(record, "flow", flow);
}

void record_end(struct record *record)
{
    record->line[record->size++] = '}';
    record->line[record->size++] = '\n';
    record->line[record->size] = '\0';
    record->writer->write(record->writer->context, record->line, record->size);
}

static const char *type_name(enum report_type type)
{
    return type == REPORT_SUMMARY ? "summary" : "interval";
}

void record_write_figure(const struct record_writer *writer, enum report_type type, nanos time,
                         const char *flow, const struct figure *figure)
{
    struct record record;
    record_begin(&record, writer, type_name(type), time, flow);
    record_add_figure(&record, figure);
    record_end(&record);
}

void record_write_block(const struct record_writer *writer, const char *flow,
                        const struct block *block)
{
    nanos start = block->number * block->period;
    struct record record;
    record_begin(&record, writer, "block", start, flow);
    record_add_text(&record, "direction", direction_name(block->direction));
    record_add_integer(&record, "block", block->number);
    record_add_seconds(&record, "period", block->period);
    record_add_count(&record, "packets", block->packets);
    if (block->packets && block->first) {
        record_add_count(&record, "first_number", block->first_number);
        record_add_seconds(&record, "first_offset", block->first - start);
    }
    if (block->packets && block->mean)
        record_add_seconds(&record, "mean_offset", block->mean - start);
    if (block->double_marked)
        record_add_seconds(&record, "double_offset", block->double_marked - start);
    record_add_flag(&record, "partial", block->partial);
    record_end(&record);
}

void record_write_warning(const struct record_writer *writer, nanos time, const char *flow,
                          const struct flow_warning *warning)
{
    struct record record;
    record_begin(&record, writer, "warning", time, flow);
    record_add_text(&record, "direction", direction_name(warning->direction));
    record_add_text(&record, "code", warning->code);
    record_add_text(&record, "text", warning->text);
    record_end(&record);
}

static void add_address(struct record *record, const char *name, const struct address *address)
{
    char text[ADDRESS_TEXT_SIZE];
    if (address->any.sa_family != AF_UNSPEC)
        record_add_text(record, name, address_format(address, text));
}

static void write_flow(const struct record_writer *writer, const struct flow_report *report)
{
    static const char *const protocols[] = {"marktun", "quic", "tcp"};
    const struct flow_identity *flow = report->flow;
    char marks[MARKS_TEXT_SIZE];
    struct record record;
    record_begin(&record, writer, "flow", report->end, flow->name);
    record_add_text(&record, "protocol", protocols[flow->protocol]);
    add_address(&record, "client", &flow->client);
    add_address(&record, "server", &flow->server);
    record_add_text(&record, "marks", marks_format(flow->enabled, marks));
    if (flow->q_block)
        record_add_count(&record, "q_block", flow->q_block);
    record_add_seconds(&record, "start", report->start);
    record_add_count(&record, "packets_c2s", report->packets[DIRECTION_C2S]);
    record_add_count(&record, "packets_s2c", report->packets[DIRECTION_S2C]);
    record_end(&record);
}

void record_write_report(const struct record_writer *writer, const struct flow_report *report)
{
    if (report->type == REPORT_SUMMARY)
        write_flow(writer, report);
    /* The figures' lines all start alike. */
    struct record record;
    record_begin(&record, writer, type_name(report->type), report->end, report->flow->name);
    size_t shared_size = record.size;
    for (size_t i = 0; i < report->figure_count; i++) {
        record.size = shared_size;
        record_add_figure(&record, &report->figures[i]);
        record_end(&record);
    }
    for (size_t i = 0; i < report->warning_count; i++)
        record_write_warning(writer, report->end, report->flow->name, &report->warnings[i]);
}

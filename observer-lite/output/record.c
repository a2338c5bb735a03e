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
    DECIMALS = 9,
};

/* Between these, nine decimals show a number with five digits or more, and fit an int64_t. */
#define FIXED_POINT_MIN 1e-5
#define FIXED_POINT_MAX 1e9

void record_write_to_stream(void *stream, const char *line, size_t size)
{
    fwrite(line, 1, size, stream);
}

static void add_field(struct record *record, const char *name, const char *value, size_t size)
{
    size_t name_size = strlen(name);
    if (record->size + name_size + size + PUNCTUATION_SIZE > sizeof record->line)
        return;
    char *at = record->line + record->size;
    *at++ = record->size ? ',' : '{';
    *at++ = '"';
    at = mempcpy(at, name, name_size);
    *at++ = '"';
    *at++ = ':';
    at = mempcpy(at, value, size);
    record->size = (size_t)(at - record->line);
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
        if (byte < ' ' || byte == 0x7f)
            at += snprintf(at, ESCAPE_SIZE, "\\u%04x", byte);
        else if (length == 1)
            *at++ = *text;
        else
            at = length ? mempcpy(at, text, length) : stpcpy(at, UTF8_REPLACEMENT);
        text += length ? length : 1;
    }
    *at++ = '"';
    add_field(record, name, quoted, (size_t)(at - quoted));
}

/* Adds magnitude / 10^decimals, with no trailing zeros after the first decimal. */
static void add_decimal(struct record *record, const char *name, bool negative, uint64_t magnitude,
                        int decimals)
{
    for (; decimals > 1 && magnitude % 10 == 0; decimals--)
        magnitude /= 10;
    char text[NUMBER_SIZE];
    char *at = text + sizeof text;
    for (int place = 0; magnitude || place <= decimals; place++) {
        if (place == decimals && decimals)
            *--at = '.';
        *--at = (char)('0' + magnitude % 10);
        magnitude /= 10;
    }
    if (negative)
        *--at = '-';
    add_field(record, name, at, (size_t)(text + sizeof text - at));
}

static uint64_t magnitude_of(int64_t integer)
{
    return integer < 0 ? 0 - (uint64_t)integer : (uint64_t)integer;
}

void record_add_count(struct record *record, const char *name, uint64_t count)
{
    add_decimal(record, name, false, count, 0);
}

void record_add_integer(struct record *record, const char *name, int64_t integer)
{
    add_decimal(record, name, integer < 0, magnitude_of(integer), 0);
}

void record_add_seconds(struct record *record, const char *name, nanos time)
{
    add_decimal(record, name, time < 0, magnitude_of(time), DECIMALS);
}

void record_add_number(struct record *record, const char *name, double number)
{
    if (number == 0 || (fabs(number) >= FIXED_POINT_MIN && fabs(number) < FIXED_POINT_MAX)) {
        record_add_seconds(record, name, llround(number * (double)SECOND));
    } else if (isfinite(number)) {
        char text[NUMBER_SIZE];
        add_field(record, name, text, (size_t)snprintf(text, sizeof text, "%.9g", number));
    }
}

void record_add_flag(struct record *record, const char *name, bool flag)
{
    const char *text = flag ? "true" : "false";
    add_field(record, name, text, strlen(text));
}

void record_add_figure(struct record *record, const struct figure *figure)
{
    record_add_text(record, "metric", metric_name(figure->key.metric));
    record_add_text(record, "span", span_name(figure->key.span));
    record_add_text(record, "direction", direction_name(figure->key.direction));
    record_add_text(record, "method", method_name(figure->key.method));
    record_add_number(record, "value", figure->value);
    if (metric_is_time(figure->key.metric)) {
        record_add_number(record, "min", figure->min);
        record_add_number(record, "p99", figure->p99);
        record_add_number(record, "p999", figure->p999);
        record_add_number(record, "max", figure->max);
    } else {
        record_add_number(record, "low", figure->low);
        record_add_number(record, "high", figure->high);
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

void record_write_figure(const struct record_writer *writer, enum report_type type, nanos time,
                         const char *flow, const struct figure *figure)
{
    struct record record;
    record_begin(&record, writer, type == REPORT_SUMMARY ? "summary" : "interval", time, flow);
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
    for (size_t i = 0; i < report->figure_count; i++)
        record_write_figure(writer, report->type, report->end, report->flow->name,
                            &report->figures[i]);
    for (size_t i = 0; i < report->warning_count; i++)
        record_write_warning(writer, report->end, report->flow->name, &report->warnings[i]);
}

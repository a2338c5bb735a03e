#include "observer-lite/output/prometheus.h"

#include <inttypes.h>
#include <string.h>

#include "common/utf8.h"

enum { LABEL_PUNCTUATION_SIZE = 16 };

/* In microseconds. Queries over many sites need the same bounds at each, so these never change. */
static const nanos bounds[PROMETHEUS_BUCKETS] = {
    100,    150,    200,    300,    500,     700,     1000,    1500,   2000,   3000,
    5000,   7000,   10000,  15000,  20000,   30000,   50000,   70000,  100000, 150000,
    200000, 300000, 500000, 700000, 1000000, 1500000, 2000000, 3000000};

void prometheus_label_up_to(struct prometheus_labels *labels, const char *name, const char *value,
                            size_t most)
{
    if (labels->size + strlen(name) + most + LABEL_PUNCTUATION_SIZE > sizeof labels->text)
        return;
    char *at = labels->text + labels->size;
    if (labels->size)
        *at++ = ',';
    at = stpcpy(stpcpy(at, name), "=\"");
    for (const char *start = at; *value && (size_t)(at - start) < most;) {
        size_t length = utf8_length(value);
        if (*value == '"' || *value == '\\')
            *at++ = '\\';
        if (*value == '\n')
            at = stpcpy(at, "\\n");
        else if (!utf8_printable_length(value))
            at = stpcpy(at, UTF8_REPLACEMENT);
        else
            at = mempcpy(at, value, length);
        value += length ? length : 1;
    }
    labels->size = (size_t)(stpcpy(at, "\"") - labels->text);
}

void prometheus_label(struct prometheus_labels *labels, const char *name, const char *value)
{
    prometheus_label_up_to(labels, name, value, PROMETHEUS_VALUE_MAX);
}

void prometheus_histogram_add(struct prometheus_histogram *histogram, nanos value)
{
    size_t bucket = 0;
    while (bucket < PROMETHEUS_BUCKETS && value > bounds[bucket] * MICROSECOND)
        bucket++;
    if (bucket < PROMETHEUS_BUCKETS)
        histogram->buckets[bucket]++;
    histogram->count++;
    histogram->sum += nanos_to_seconds(MAX(value, 0));
}

void prometheus_write_family(FILE *out, const char *name, const char *type, const char *help)
{
    fprintf(out, "# HELP marktun_%s %s\n# TYPE marktun_%s %s\n", name, help, name, type);
}

static void write_line(FILE *out, const char *name, const char *suffix,
                       const struct prometheus_labels *labels, double value)
{
    if (labels && labels->size)
        fprintf(out, "marktun_%s%s{%s} %.16g\n", name, suffix, labels->text, value);
    else
        fprintf(out, "marktun_%s%s %.16g\n", name, suffix, value);
}

void prometheus_write_sample(FILE *out, const char *name, const struct prometheus_labels *labels,
                             double value)
{
    write_line(out, name, "", labels, value);
}

void prometheus_write_histogram(FILE *out, const char *name, const struct prometheus_labels *labels,
                                const struct prometheus_histogram *histogram)
{
    const char *text = labels ? labels->text : "";
    const char *comma = *text ? "," : "";
    uint64_t count = 0;
    for (size_t i = 0; i < PROMETHEUS_BUCKETS; i++) {
        count += histogram->buckets[i];
        fprintf(out, "marktun_%s_bucket{%s%sle=\"%g\"} %" PRIu64 "\n", name, text, comma,
                nanos_to_seconds(bounds[i] * MICROSECOND), count);
    }
    fprintf(out, "marktun_%s_bucket{%s%sle=\"+Inf\"} %" PRIu64 "\n", name, text, comma,
            histogram->count);
    write_line(out, name, "_sum", labels, histogram->sum);
    write_line(out, name, "_count", labels, (double)histogram->count);
}

const char *prometheus_type_of(const char *name)
{
    const char *last_word = strrchr(name, '_');
    return last_word && strcmp(last_word, "_total") == 0 ? "counter" : "gauge";
}

void prometheus_write_single(FILE *out, const char *name, const char *help,
                             const struct prometheus_labels *labels, double value)
{
    prometheus_write_family(out, name, prometheus_type_of(name), help);
    prometheus_write_sample(out, name, labels, value);
}

void prometheus_write_build_info(FILE *out)
{
    struct prometheus_labels labels = {0};
    prometheus_label(&labels, "version", MARKTUN_VERSION);
    prometheus_write_single(out, "build_info", "Always 1; the label gives the version.", &labels,
                            1);
}

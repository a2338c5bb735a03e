#include "observer-lite/join/input/record_fields.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/prng.h"

/* Bounds that keep all later arithmetic in range. Times are in seconds. */
#define TIME_MAX 4.5e9
#define COUNT_MAX 9e15
#define PERIOD_MIN 1e-3
#define PERIOD_MAX 86400.0

enum { FLOW_DIGITS_MAX = 16 };

/* Keeps the first problem, so that a record's fields can be read without a check after each. */
struct fields {
    const json_t *record;
    char *problem;
};

static void complain(struct fields *fields, const char *name, const char *what)
{
    if (!fields->problem[0])
        snprintf(fields->problem, RECORD_PROBLEM_SIZE, "the field \"%s\" %s", name, what);
}

/* jq writes null for a field that was absent. */
static bool has(const struct fields *fields, const char *name)
{
    const json_t *value = json_object_get(fields->record, name);
    return value && !json_is_null(value);
}

static const char *text(struct fields *fields, const char *name)
{
    const char *value = json_string_value(json_object_get(fields->record, name));
    if (!value)
        complain(fields, name, has(fields, name) ? "is not a string" : "is missing");
    return value ? value : "";
}

static double number(struct fields *fields, const char *name, double low, double high)
{
    const json_t *value = json_object_get(fields->record, name);
    if (!json_is_number(value))
        complain(fields, name, has(fields, name) ? "is not a number" : "is missing");
    else if (json_number_value(value) < low || json_number_value(value) > high)
        complain(fields, name, "is out of range");
    else
        return json_number_value(value);
    return low;
}

static double optional_number(struct fields *fields, const char *name, double low, double high)
{
    return has(fields, name) ? number(fields, name, low, high) : NAN;
}

static uint64_t count(struct fields *fields, const char *name, double high)
{
    double value = number(fields, name, 0, high);
    if (value != floor(value))
        complain(fields, name, "is not a whole number");
    return (uint64_t)value;
}

static nanos duration(struct fields *fields, const char *name, double low, double high)
{
    return llround(number(fields, name, low, high) * (double)SECOND);
}

static uint64_t flow_id(struct fields *fields)
{
    const char *name = text(fields, "flow");
    size_t digits = strspn(name, "0123456789abcdefABCDEF");
    if (!digits || digits > FLOW_DIGITS_MAX || name[digits])
        complain(fields, "flow", "is not a flow id in hex");
    return strtoull(name, NULL, 16);
}

/* False for a name from a later version. */
static bool find_direction(const char *name, enum direction *direction)
{
    for (*direction = DIRECTION_C2S; *direction < DIRECTION_BOTH; (*direction)++) {
        if (strcmp(name, direction_name(*direction)) == 0)
            return true;
    }
    return strcmp(name, direction_name(DIRECTION_BOTH)) == 0;
}

static bool find_key(struct fields *fields, struct figure_key *key)
{
    const char *metric = text(fields, "metric");
    const char *span = text(fields, "span");
    const char *method = text(fields, "method");
    *key = (struct figure_key){0};
    while (key->metric < METRIC_COUNT && strcmp(metric, metric_name(key->metric)) != 0)
        key->metric++;
    while (key->span < SPAN_COUNT && strcmp(span, span_name(key->span)) != 0)
        key->span++;
    while (key->method < METHOD_COUNT && strcmp(method, method_name(key->method)) != 0)
        key->method++;
    return key->metric < METRIC_COUNT && key->span < SPAN_COUNT && key->method < METHOD_COUNT &&
           find_direction(text(fields, "direction"), &key->direction);
}

static void take_label(struct fields *fields, struct join_point *point, uint64_t flow,
                       const char *name, enum join_label label)
{
    const char *value = json_string_value(json_object_get(fields->record, name));
    if (value)
        join_add_label(point, flow, label, value);
}

static void take_figure(struct fields *fields, struct join_point *point, enum report_type type)
{
    struct figure figure;
    if (!has(fields, "metric") || !find_key(fields, &figure.key))
        return;
    bool is_time = metric_is_time(figure.key.metric);
    figure.value = number(fields, "value", is_time ? -TIME_MAX : 0, is_time ? TIME_MAX : 1);
    figure.low = optional_number(fields, "low", -TIME_MAX, TIME_MAX);
    figure.high = optional_number(fields, "high", -TIME_MAX, TIME_MAX);
    figure.min = optional_number(fields, "min", -TIME_MAX, TIME_MAX);
    figure.p99 = optional_number(fields, "p99", -TIME_MAX, TIME_MAX);
    figure.p999 = optional_number(fields, "p999", -TIME_MAX, TIME_MAX);
    figure.max = optional_number(fields, "max", -TIME_MAX, TIME_MAX);
    figure.n = count(fields, "n", COUNT_MAX);
    nanos time = duration(fields, "time", 0, TIME_MAX);
    uint64_t flow = flow_id(fields);
    if (fields->problem[0])
        return;
    /* An interval bears the time of its end, and a summary is of its flow's whole life. */
    if (join_covers(point, type == REPORT_SUMMARY ? INT64_MIN : time - 1, time))
        join_add_figure(point, flow, type, time, &figure);
    take_label(fields, point, flow, "tunnel", LABEL_TUNNEL);
}

/* 0 if the field is absent. */
static nanos time_in_block(struct fields *fields, const char *name, nanos start)
{
    double seconds = nanos_to_seconds(start);
    if (!has(fields, name))
        return 0;
    nanos time = start + duration(fields, name, -seconds, TIME_MAX - seconds);
    return MAX(time, 0);
}

static void take_block(struct fields *fields, struct join_point *point)
{
    struct block block = {.period = duration(fields, "period", PERIOD_MIN, PERIOD_MAX)};
    block.number = (int64_t)count(fields, "block", TIME_MAX / nanos_to_seconds(block.period));
    block.packets = count(fields, "packets", COUNT_MAX);
    if (!find_direction(text(fields, "direction"), &block.direction) ||
        block.direction == DIRECTION_BOTH)
        complain(fields, "direction", "is neither c2s nor s2c");
    nanos start = block.number * block.period;
    block.first = time_in_block(fields, "first_offset", start);
    if (block.first)
        block.first_number = (uint32_t)count(fields, "first_number", UINT32_MAX);
    block.mean = time_in_block(fields, "mean_offset", start);
    block.double_marked = time_in_block(fields, "double_offset", start);
    const json_t *partial = json_object_get(fields->record, "partial");
    if (has(fields, "partial") && !json_is_boolean(partial))
        complain(fields, "partial", "is neither true nor false");
    block.partial = json_is_true(partial);
    uint64_t flow = flow_id(fields);
    if (fields->problem[0])
        return;
    const char *link = json_string_value(json_object_get(fields->record, "point"));
    join_set_link(point, link ? link : "");
    if (join_covers(point, start, start + block.period))
        join_add_block(point, flow, &block);
    take_label(fields, point, flow, "tunnel", LABEL_TUNNEL);
}

static void take_flow(struct fields *fields, struct join_point *point)
{
    uint64_t flow = flow_id(fields);
    if (fields->problem[0])
        return;
    take_label(fields, point, flow, "client", LABEL_CLIENT);
    take_label(fields, point, flow, "server", LABEL_SERVER);
}

static void take_warning(struct fields *fields, struct join_point *point)
{
    struct flow_warning warning = {.code = text(fields, "code"), .direction = DIRECTION_BOTH};
    snprintf(warning.text, sizeof warning.text, "%s", text(fields, "text"));
    if (has(fields, "direction"))
        find_direction(text(fields, "direction"), &warning.direction);
    uint64_t flow = has(fields, "flow") ? flow_id(fields) : 0;
    /* One about the whole input is written at its end, and holds for all of it. */
    bool dated = has(fields, "flow") && has(fields, "time");
    nanos time = dated ? duration(fields, "time", 0, TIME_MAX) : 0;
    if (!fields->problem[0] && (!dated || join_covers(point, time, time)))
        join_add_warning(point, has(fields, "flow") ? &flow : NULL, &warning);
}

/* Ids are text; all that matters here is which records share one. */
static uint32_t incident_id(struct fields *fields)
{
    uint64_t hash = 0;
    for (const char *at = text(fields, "id"); *at; at++)
        hash = prng_mix(hash + (unsigned char)*at);
    return (uint32_t)hash;
}

/* A kind from a later version is skipped; such a span or cause is taken as the widest. */
static void take_incident(struct fields *fields, struct join_point *point)
{
    struct incident incident = {.id = incident_id(fields), .span = SPAN_END_TO_END};
    const char *kind = text(fields, "kind");
    while (incident.kind < INCIDENT_KIND_COUNT &&
           strcmp(kind, incident_kind_name(incident.kind)) != 0)
        incident.kind++;
    if (incident.kind == INCIDENT_KIND_COUNT || !has(fields, "flow") ||
        !find_direction(text(fields, "direction"), &incident.direction))
        return;
    for (enum span span = 0; has(fields, "span") && span < SPAN_COUNT; span++)
        incident.span = strcmp(text(fields, "span"), span_name(span)) == 0 ? span : incident.span;
    for (enum cause cause = 0; has(fields, "cause") && cause < CAUSE_COUNT; cause++)
        incident.cause =
            strcmp(text(fields, "cause"), cause_name(cause)) == 0 ? cause : incident.cause;
    nanos time = incident.seen = duration(fields, "time", 0, TIME_MAX);
    incident.start = duration(fields, "start", 0, TIME_MAX);
    incident.end = has(fields, "end") ? duration(fields, "end", 0, TIME_MAX) : 0;
    incident.sent = has(fields, "sent") ? count(fields, "sent", COUNT_MAX) : 0;
    incident.lost = has(fields, "lost") ? count(fields, "lost", COUNT_MAX) : 0;
    if (has(fields, "burst"))
        incident.bursts =
            (uint64_t)round((double)incident.lost / number(fields, "burst", 1e-3, COUNT_MAX));
    if (incident.kind == INCIDENT_DELAY) {
        incident.rtt_before = duration(fields, "rtt_before", 0, TIME_MAX);
        incident.rtt = duration(fields, "rtt", 0, TIME_MAX);
    }
    uint64_t flow = flow_id(fields);
    if (fields->problem[0])
        return;
    join_add_incident(point, flow, time, &incident);
    take_label(fields, point, flow, "tunnel", LABEL_TUNNEL);
}

bool record_fields_take(const json_t *record, struct join_point *point,
                        char problem[RECORD_PROBLEM_SIZE])
{
    problem[0] = '\0';
    struct fields fields = {record, problem};
    const char *type = text(&fields, "type");
    if (strcmp(type, "block") == 0)
        take_block(&fields, point);
    else if (strcmp(type, "interval") == 0)
        take_figure(&fields, point, REPORT_INTERVAL);
    else if (strcmp(type, "summary") == 0)
        take_figure(&fields, point, REPORT_SUMMARY);
    else if (strcmp(type, "flow") == 0)
        take_flow(&fields, point);
    else if (strcmp(type, "warning") == 0)
        take_warning(&fields, point);
    else if (strcmp(type, "incident") == 0)
        take_incident(&fields, point);
    return !problem[0];
}

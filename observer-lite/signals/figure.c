#include "observer-lite/signals/figure.h"

const char *metric_name(enum metric metric)
{
    static const char *const names[METRIC_COUNT] = {
        "rtt", "loss", "ce", "ect0", "ect1", "reorder", "duplicate", "delay", "jitter"};
    return names[metric];
}

const char *span_name(enum span span)
{
    static const char *const names[SPAN_COUNT] = {"round_trip",     "client_side", "server_side",
                                                  "upstream",       "downstream",  "end_to_end",
                                                  "three_quarters", "segment"};
    return names[span];
}

const char *method_name(enum method method)
{
    static const char *const names[METHOD_COUNT] = {
        "best", "spin", "vec", "delay", "seq", "q",       "l",      "r",    "ql",
        "qr",   "t",    "ip",  "e",     "ack", "altmark", "single", "mean", "double"};
    return names[method];
}

const char *direction_name(enum direction direction)
{
    static const char *const names[] = {"c2s", "s2c", "both"};
    return names[direction];
}

const struct figure *figure_find(const struct figure *figures, size_t count, struct figure_key key)
{
    for (size_t i = 0; i < count; i++) {
        const struct figure_key *other = &figures[i].key;
        if (other->metric == key.metric && other->span == key.span &&
            other->direction == key.direction && other->method == key.method)
            return &figures[i];
    }
    return NULL;
}

/* Records: figures, blocks and warnings as JSON Lines. docs/reference/records.md lists the
 * fields. */
#ifndef MARKTUN_OUTPUT_RECORD_H
#define MARKTUN_OUTPUT_RECORD_H

#include "observer-lite/measure/observer.h"

enum {
    RECORD_TEXT_MAX = 512,  /* bytes of one escaped string; the rest is cut off */
    RECORD_SIZE_MAX = 4096, /* bytes of one line */
};

struct record_writer {
    /* Takes each whole line, newline included, for the length of the call. */
    void (*write)(void *context, const char *line, size_t size);
    void *context;
    const char *point;  /* NULL: no such field */
    const char *tunnel; /* likewise */
};

/* A `write` for a FILE * as the context. */
void record_write_to_stream(void *stream, const char *line, size_t size);

/* A record for each figure and warning. A summary starts with a record of type "flow". */
void record_write_report(const struct record_writer *writer, const struct flow_report *report);

/* `flow` is a flow's name. */
void record_write_figure(const struct record_writer *writer, enum report_type type, nanos time,
                         const char *flow, const struct figure *figure);

/* Gives the block's times as offsets from its start, `number * period`, so that a reader that
 * holds numbers as doubles loses no nanosecond. */
void record_write_block(const struct record_writer *writer, const char *flow,
                        const struct block *block);

/* `flow` is NULL for a warning about the whole input. */
void record_write_warning(const struct record_writer *writer, nanos time, const char *flow,
                          const struct flow_warning *warning);

/* The parts, for records with other fields: begin, add, and end. Names are plain ASCII. */
struct record {
    const struct record_writer *writer;
    size_t size;
    char line[RECORD_SIZE_MAX];
};

/* Adds `type`, `time`, the writer's `point` and `tunnel`, and `flow` unless it is NULL. */
void record_begin(struct record *record, const struct record_writer *writer, const char *type,
                  nanos time, const char *flow);

/* A NULL text and a number that is not finite add nothing. Nor does a field that has no room. */
void record_add_text(struct record *record, const char *name, const char *text);
void record_add_number(struct record *record, const char *name, double number);
void record_add_count(struct record *record, const char *name, uint64_t count);
void record_add_seconds(struct record *record, const char *name, nanos time);
void record_add_flag(struct record *record, const char *name, bool flag);

/* A value that is JSON already. */
void record_add_json(struct record *record, const char *name, const char *json);

/* Adds all from `metric` to `n`. */
void record_add_figure(struct record *record, const struct figure *figure);

/* Hands the line to the writer. */
void record_end(struct record *record);

#endif

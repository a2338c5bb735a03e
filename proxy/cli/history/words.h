/* The tables and sentences that the text and the page share. Times are local ones. */
#ifndef MARKTUN_CLI_HISTORY_WORDS_H
#define MARKTUN_CLI_HISTORY_WORDS_H

#include "proxy/cli/history/report.h"

#define HISTORY_TIME_FORMAT "%Y-%m-%d %H:%M:%S"

enum { WORDS_SIZE = 2048 };

/* A table of periods, each led by its start if they are `steps`. The caller finishes it. */
struct period_table {
    const struct history_report *report;
    bool steps;
    struct table_writer writer;
};

void period_table_begin(struct period_table *table, FILE *out, enum table_format format);

/* A `visit` whose context is the table. */
void period_table_add(void *context, const struct period *period);

/* Whether a target is given, and the period's figure is known and worse. */
bool period_misses(const struct history_report *report, const struct period *period,
                   enum target_kind kind);

/* These return `text`. */
const char *words_for_seconds(uint64_t seconds, char text[WORDS_SIZE]);
const char *words_for_range(struct time_range range, char text[WORDS_SIZE]);
const char *words_for_route(const struct history_report *report, const struct past_route *route,
                            char text[WORDS_SIZE]);

/* Empty if none is given. */
const char *words_for_targets(const struct history_report *report, char text[WORDS_SIZE]);

/* The report in a sentence or two, and how that should look. */
enum look words_for_verdict(const struct history_report *report, char text[WORDS_SIZE]);

enum fault_cell {
    CELL_START,
    CELL_LENGTH,
    CELL_TUNNELS,
    CELL_WHAT,
    CELL_WHERE,
    CELL_TRAFFIC,
    FAULT_CELLS
};

void words_for_fault(const struct history_report *report, const struct past_fault *past,
                     char cells[FAULT_CELLS][WORDS_SIZE]);

/* Adds to the text as far as there is room. */
void words_append(char text[WORDS_SIZE], const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif

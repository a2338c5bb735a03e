/* The observer's reports, for people. */
#ifndef MARKTUN_OUTPUT_TEXT_H
#define MARKTUN_OUTPUT_TEXT_H

#include "common/terminal.h"
#include "observer-lite/output/render/table.h"
#include "observer-lite/output/verdict.h"

/* Summaries after this many take one row each. */
enum { TEXT_FULL_SUMMARIES_MAX = 20 };

struct text_writer {
    FILE *out;
    const struct terminal_colours *colours;
    uint64_t summaries;
    uint64_t rows; /* since the last heading */
};

struct text_writer text_writer_for(FILE *out);

/* An interval is one row. A summary is the answer, its warnings, and the table of methods. */
void text_write_report(struct text_writer *writer, const struct flow_report *report);

/* One paragraph, among the rows of intervals or before the summary. */
void text_write_incident(struct text_writer *writer, const struct flow_identity *flow,
                         const struct incident *incident);

/* The parts of those, for other tables. */

/* Sets a summary apart from what came before it. */
void text_begin_summary(struct text_writer *writer);

/* A row under its heading. `note` may be NULL. */
void text_write_row(struct text_writer *writer, const struct flow_report *report, const char *note);

/* A table of flows, not yet begun: the `first` column, those that text_add_flow_cells fills, and
 * two for remarks. It borrows `columns`. */
enum { TEXT_FLOW_COLUMNS = 12 };
struct table_writer text_flow_table(FILE *out, struct table_column first, unsigned flow_width,
                                    struct table_column columns[TEXT_FLOW_COLUMNS]);

/* The flow's name, packets, RTTs and losses. */
void text_add_flow_cells(struct table_writer *table, const struct flow_report *report);

void text_write_verdict(const struct text_writer *writer, enum verdict_kind kind,
                        const char *sentence);

#endif

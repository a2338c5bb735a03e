/* Many flows between two hosts, which are most likely the paths of one tunnel, as one table and one
 * verdict. */
#ifndef MARKTUN_OUTPUT_PATH_TABLE_H
#define MARKTUN_OUTPUT_PATH_TABLE_H

#include "observer-lite/output/text.h"

enum { PATH_TABLE_ROWS_MAX = 64 /* the worst; the rest are only counted */ };

/* The reports are all summaries, or all of one interval. An interval takes a row for the busiest
 * flow, and one for the worst of the others if that has trouble. False if out of memory. */
bool path_table_write(struct text_writer *writer, const struct flow_report *const *reports,
                      size_t count);

/* Writes the worst of the incidents that the reports hold as their `worst`, and counts the rest. */
void path_table_write_incidents(struct text_writer *writer,
                                const struct flow_report *const *reports, size_t count);

#endif

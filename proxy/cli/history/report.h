/* What `marktun history` has read, and the ways in which it is shown. Private to this folder. */
#ifndef MARKTUN_CLI_HISTORY_REPORT_H
#define MARKTUN_CLI_HISTORY_REPORT_H

#include "observer-lite/output/render/table.h"
#include "proxy/history/read/plots.h"

enum target_kind { TARGET_AVAILABILITY, TARGET_LOSS, TARGET_RTT, TARGET_COUNT };

struct target {
    bool given;
    double value; /* a ratio, or seconds */
};

struct history_report {
    struct archive archive;
    struct time_range range; /* in whole seconds */
    nanos step;              /* as in struct cutting */
    struct target targets[TARGET_COUNT];
    struct events events;
    struct period_list totals; /* the whole range, for each chosen pair */
};

/* These print to stdout, and fill `totals` as they read the minutes. False, with the archive's
 * `error`, on failure. */
bool history_print_text(struct history_report *report);
bool history_print_json(struct history_report *report);
bool history_print_csv(struct history_report *report);

/* After one of those. It changes which pairs are chosen. */
bool history_write_page(FILE *out, struct history_report *report);

/* Reads the minutes into `totals`, and visits each step; without a `step`, that is the whole range.
 * `visit` may be NULL. */
bool history_read_steps(struct history_report *report, void (*visit)(void *, const struct period *),
                        void *context);

/* `hours` holds one pair's hours that have measured seconds. */
void history_write_calendar(FILE *out, const struct history_report *report,
                            const struct period_list *hours);

#endif

#include "proxy/cli/history/report.h"

bool history_read_steps(struct history_report *report, void (*visit)(void *, const struct period *),
                        void *context)
{
    const struct cutting cuttings[] = {{.visit = period_list_add, .context = &report->totals},
                                       {.step = report->step, .visit = visit, .context = context}};
    bool in_steps = visit && report->step;
    if (!periods_read(&report->archive, &report->events, report->range, cuttings, in_steps ? 2 : 1))
        return false;
    for (size_t i = 0; i < report->totals.count && visit && !in_steps; i++)
        visit(context, &report->totals.periods[i]);
    return !report->totals.incomplete || archive_lacks_memory(&report->archive);
}

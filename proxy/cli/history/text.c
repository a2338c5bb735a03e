#include "common/terminal.h"
#include "proxy/cli/history/words.h"

enum { EVENT_INDENT = sizeof "  2026-11-03 14:00:00  " - 1 };

static void print_event(const char *time, const char *text)
{
    printf("  %s  ", time);
    terminal_write_wrapped(stdout, EVENT_INDENT, text);
}

static void print_events(const struct history_report *report)
{
    const struct events *events = &report->events;
    char text[WORDS_SIZE];
    fputs(events->fault_count ? "\nFaults:\n" : "", stdout);
    for (size_t i = 0; i < events->fault_count; i++) {
        char cells[FAULT_CELLS][WORDS_SIZE];
        words_for_fault(report, &events->faults[i], cells);
        text[0] = '\0';
        words_append(text, "%s: %s, %s%s; %s. The traffic %s.", cells[CELL_TUNNELS],
                     cells[CELL_WHAT], events->faults[i].fault->end ? "for " : "",
                     cells[CELL_LENGTH], cells[CELL_WHERE], cells[CELL_TRAFFIC]);
        print_event(cells[CELL_START], text);
    }
    fputs(events->route_count ? "\nChanges of route:\n" : "", stdout);
    for (size_t i = 0; i < events->route_count; i++) {
        char time[CALENDAR_TEXT_SIZE];
        print_event(calendar_format(events->routes[i].change.time, HISTORY_TIME_FORMAT, time),
                    words_for_route(report, &events->routes[i], text));
    }
}

bool history_print_text(struct history_report *report)
{
    char text[WORDS_SIZE];
    printf("%s\n\n", words_for_range(report->range, text));
    struct period_table table = {.report = report, .steps = true};
    if (report->step)
        period_table_begin(&table, stdout, TABLE_TEXT);
    bool read = history_read_steps(report, report->step ? period_table_add : NULL, &table);
    if (report->step) {
        table_finish(&table.writer);
        fputc('\n', stdout);
    }
    if (!read)
        return false;
    if (report->totals.count) {
        table.steps = false;
        period_table_begin(&table, stdout, TABLE_TEXT);
        for (size_t i = 0; i < report->totals.count; i++)
            period_table_add(&table, &report->totals.periods[i]);
        table_finish(&table.writer);
        fputc('\n', stdout);
    }
    words_for_verdict(report, text);
    terminal_write_wrapped(stdout, 0, text);
    print_events(report);
    return true;
}

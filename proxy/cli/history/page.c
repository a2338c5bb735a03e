/* One page for a manager or a carrier. Its size is bounded: of many tunnels and faults it shows the
 * worst. */
#include "observer-lite/output/render/page.h"

#include <stdlib.h>

#include "proxy/cli/history/words.h"

enum {
    PAIRS_DRAWN_MAX = 24,
    FAULTS_LISTED_MAX = 300,
    ROUTES_LISTED_MAX = 100,
    STEP_ROWS_MAX = 1000
};

static const char style[] =
    ".hours{fill:var(--c)}.good{--c:#bfe3cc}.degraded{--c:#f0c230}.off-target{--c:#e8710a}\n"
    ".unavailable{--c:#a30d19}.blank{--c:#eceef2}.key "
    "span.hours:before{height:11px;margin-bottom:-1px}\n"
    ".calendar line{stroke:#fff}.calendar "
    ".from{text-anchor:start}.calendar{shape-rendering:crispEdges}\n"
    "section+section{margin-top:36px}dl{font-size:13px}dt{font-weight:600;margin-top:6px;break-"
    "after:avoid}dd{margin:0}\n";

static const char *const definitions[][2] = {
    {"Measured",
     "Seconds in which a proxy was watching the tunnel. Time in which either proxy was stopped on "
     "purpose, or the one that kept this record was not running, is not measured. It counts "
     "neither as available nor as unavailable."},
    {"Unavailable",
     "Measured seconds in which the applications got nothing through, or lost over half of their "
     "packets in one direction."},
    {"Availability", "The share of the measured seconds that were not unavailable, rounded down."},
    {"Degraded",
     "Seconds that were available, but in which one of the tunnel's paths had a fault, even if the "
     "traffic escaped it on another path. Faults that the tunnel's own load or a host is known to "
     "have caused do not count."},
    {"Loss", "Lost packets over sent packets, on the path that carried the traffic. Every packet "
             "is numbered, so "
             "this is a count and not a sample. It includes outages, the tunnel's probes, and loss "
             "that its own "
             "load caused."},
    {"RTT", "The round-trip time of that path, from acknowledgements, without the time for which "
            "the far end "
            "held them. One is taken at random in each second. Half of those are at most the "
            "median, and 99 in "
            "100 at most the p99. Both are rounded to within 0.5%."},
    {"Fault",
     "One event of loss, added delay or outage, over all the paths that it touched. Its links come "
     "from "
     "comparing the traced routes of affected and unaffected paths; a * is a router that does not "
     "answer. \"At least\" means that the proxy stopped before the fault ended."},
};

/* What is drawn of one pair. */
struct sheet {
    const struct period *total;
    struct period_list steps, hours;
};

struct sheets {
    struct sheet items[PAIRS_DRAWN_MAX];
    size_t count;
    struct period_list rows; /* in the steps that were asked for */
    bool more_rows;
};

static struct sheet *sheet_of(struct sheets *sheets, size_t pair)
{
    struct sheet *sheet = sheets->items;
    while (sheet->total->pair != pair)
        sheet++;
    return sheet;
}

static void add_step(void *sheets, const struct period *period)
{
    period_list_add(&sheet_of(sheets, period->pair)->steps, period);
}

static void add_hour(void *sheets, const struct period *period)
{
    if (period->measured)
        period_list_add(&sheet_of(sheets, period->pair)->hours, period);
}

static void add_row(void *context, const struct period *period)
{
    struct sheets *sheets = context;
    sheets->more_rows = sheets->rows.count == STEP_ROWS_MAX;
    if (!sheets->more_rows)
        period_list_add(&sheets->rows, period);
}

static bool is_worse(const struct period *a, const struct period *b)
{
    return a->unavailable != b->unavailable ? a->unavailable > b->unavailable
                                            : a->degraded > b->degraded;
}

/* Leaves only those chosen, the worst first. */
static void choose_worst(struct sheets *sheets, struct history_report *report)
{
    struct archive_pair *pairs = report->archive.pairs;
    for (size_t i = 0; i < report->archive.pair_count; i++)
        pairs[i].chosen = false;
    while (sheets->count < PAIRS_DRAWN_MAX) {
        const struct period *worst = NULL;
        for (size_t i = 0; i < report->totals.count; i++) {
            const struct period *total = &report->totals.periods[i];
            if (total->measured && !pairs[total->pair].chosen && (!worst || is_worse(total, worst)))
                worst = total;
        }
        if (!worst)
            return;
        pairs[worst->pair].chosen = true;
        sheets->items[sheets->count++].total = worst;
    }
}

static bool read_sheets(struct sheets *sheets, struct history_report *report)
{
    choose_worst(sheets, report);
    struct cutting plot = plots_cutting(report->range);
    const struct cutting cuttings[] = {{plot.start, plot.step, add_step, sheets},
                                       {plot.start, HOUR, add_hour, sheets},
                                       {0, report->step, add_row, sheets}};
    if (!periods_read(&report->archive, &report->events, report->range, cuttings,
                      COUNT_OF(cuttings) - !report->step))
        return false;
    bool incomplete = sheets->rows.incomplete;
    for (size_t i = 0; i < sheets->count; i++)
        incomplete |= sheets->items[i].hours.incomplete;
    return !incomplete || archive_lacks_memory(&report->archive);
}

static void write_periods(FILE *out, const struct history_report *report,
                          const struct period_list *list, bool steps)
{
    struct period_table table = {.report = report, .steps = steps};
    period_table_begin(&table, out, TABLE_HTML);
    for (size_t i = 0; i < list->count; i++)
        period_table_add(&table, &list->periods[i]);
    table_finish(&table.writer);
}

/* Those that hit the traffic come first, and then the longest. */
static nanos weight_of(const struct past_fault *past)
{
    return MIN(past_fault_end(past) - past->fault->start, NEVER / 4) +
           (past->hit_traffic ? NEVER / 2 : 0);
}

/* The least weight with which the list is not too long. */
static nanos least_listed(const struct events *events)
{
    nanos low = 0;
    for (nanos high = NEVER; low < high;) {
        nanos middle = low + (high - low) / 2;
        size_t listed = 0;
        for (size_t i = 0; i < events->fault_count; i++)
            listed += weight_of(&events->faults[i]) > middle;
        if (listed < FAULTS_LISTED_MAX)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static void write_faults(FILE *out, const struct history_report *report)
{
    static const struct table_column columns[FAULT_CELLS] = {
        {.heading = "start", .kind = COLUMN_WORDS},
        {.heading = "lasted"},
        {.heading = "tunnels", .kind = COLUMN_PROSE},
        {.heading = "what", .kind = COLUMN_PROSE},
        {.heading = "where", .kind = COLUMN_PROSE},
        {.heading = "the traffic", .kind = COLUMN_PROSE}};
    const struct events *events = &report->events;
    if (!events->fault_count)
        return;
    page_write_element(out, "h2", NULL, "Faults");
    if (events->fault_count > FAULTS_LISTED_MAX)
        fprintf(out,
                "<p class=\"note\">These are the worst %d of %zu: those that hit the traffic, and "
                "then the longest.</p>\n",
                FAULTS_LISTED_MAX, events->fault_count);
    nanos least = least_listed(events);
    size_t ties = FAULTS_LISTED_MAX;
    for (size_t i = 0; i < events->fault_count; i++)
        ties -= weight_of(&events->faults[i]) > least;
    struct table_writer table = {.out = out, .format = TABLE_HTML, TABLE_COLUMNS(columns)};
    table_begin(&table);
    for (const struct past_fault *past = events->faults;
         past < events->faults + events->fault_count; past++) {
        if (weight_of(past) < least || (weight_of(past) == least && !ties))
            continue;
        ties -= weight_of(past) == least;
        char cells[FAULT_CELLS][WORDS_SIZE];
        words_for_fault(report, past, cells);
        table_begin_row(&table, LOOK_PLAIN);
        for (size_t i = 0; i < FAULT_CELLS; i++)
            table_add_cell(&table, cells[i]);
    }
    table_finish(&table);
}

static void write_routes(FILE *out, const struct history_report *report)
{
    static const struct table_column columns[] = {{.heading = "time", .kind = COLUMN_WORDS},
                                                  {.heading = "change", .kind = COLUMN_PROSE}};
    const struct events *events = &report->events;
    if (!events->route_count)
        return;
    page_write_element(out, "h2", NULL, "Changes of route");
    size_t first = events->route_count - MIN(events->route_count, (size_t)ROUTES_LISTED_MAX);
    if (first)
        fprintf(out, "<p class=\"note\">These are the latest %d of %zu.</p>\n", ROUTES_LISTED_MAX,
                events->route_count);
    struct table_writer table = {.out = out, .format = TABLE_HTML, TABLE_COLUMNS(columns)};
    table_begin(&table);
    for (size_t i = first; i < events->route_count; i++) {
        char text[WORDS_SIZE];
        table_begin_row(&table, LOOK_PLAIN);
        table_add_cell(&table,
                       calendar_format(events->routes[i].change.time, HISTORY_TIME_FORMAT, text));
        table_add_cell(&table, words_for_route(report, &events->routes[i], text));
    }
    table_finish(&table);
}

static void write_summary(FILE *out, const struct history_report *report,
                          const struct sheets *sheets)
{
    char text[WORDS_SIZE];
    page_write_element(out, "p", NULL, words_for_range(report->range, text));
    fprintf(out, "<p class=\"verdict %s\">", look_class(words_for_verdict(report, text)));
    page_write_element(out, "b", NULL, text);
    fputs("</p>\n", out);
    if (report->totals.count)
        write_periods(out, report, &report->totals, false);
    page_write_element(out, "p", "note", words_for_targets(report, text));
    if (sheets->count == PAIRS_DRAWN_MAX && report->totals.count > PAIRS_DRAWN_MAX)
        fprintf(out, "<p class=\"note\">The %d tunnels that fared worst are shown below.</p>\n",
                PAIRS_DRAWN_MAX);
}

static void write_page(FILE *out, const struct history_report *report, const struct sheets *sheets)
{
    page_begin(out, &(struct page){.title = "Availability, loss and delay", .style = style});
    write_summary(out, report, sheets);
    for (const struct sheet *sheet = sheets->items; sheet < sheets->items + sheets->count;
         sheet++) {
        fputs("<section>", out);
        page_write_element(out, "h2", NULL, report->archive.pairs[sheet->total->pair].name);
        history_write_calendar(out, report, &sheet->hours);
        plots_write(out, &sheet->steps, &report->events, NULL);
        fputs("</section>\n", out);
    }
    if (sheets->rows.count) {
        page_write_element(out, "h2", NULL, sheets->more_rows ? "The first steps" : "Step by step");
        write_periods(out, report, &sheets->rows, true);
    }
    write_faults(out, report);
    write_routes(out, report);
    page_write_element(out, "h2", NULL, "How the figures are defined");
    fputs("<dl>\n", out);
    for (size_t i = 0; i < COUNT_OF(definitions); i++) {
        page_write_element(out, "dt", NULL, definitions[i][0]);
        page_write_element(out, "dd", NULL, definitions[i][1]);
    }
    fputs("</dl>\n", out);
    page_end(out, "Measured on the tunnels' own packets, by the proxies at their ends. The client "
                  "is the end that dials.");
}

bool history_write_page(FILE *out, struct history_report *report)
{
    struct sheets sheets = {0};
    bool read = read_sheets(&sheets, report);
    if (read)
        write_page(out, report, &sheets);
    for (size_t i = 0; i < sheets.count; i++) {
        free(sheets.items[i].steps.periods);
        free(sheets.items[i].hours.periods);
    }
    free(sheets.rows.periods);
    return read;
}

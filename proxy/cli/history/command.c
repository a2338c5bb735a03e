#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#include "common/clock.h"
#include "common/spelling.h"
#include "common/units.h"
#include "observer-lite/join/input/point_files.h"
#include "proxy/cli/commands.h"
#include "proxy/cli/history/report.h"
#include "proxy/config/config.h"
#include "proxy/config/file_names.h"

#define DEFAULT_LENGTH DAY

enum { STEPS_MAX = 1000000 };

static enum exit_status read_step(const struct arguments *arguments, struct history_report *report)
{
    const char *text = arguments_value(arguments, "step");
    if (!text)
        return EXIT_DONE;
    if (strcasecmp(text, "month") == 0) {
        report->step = STEP_MONTH;
        return EXIT_DONE;
    }
    const char *problem = units_parse_duration(text, &report->step);
    if (problem)
        return arguments_error(arguments, "--step '%s' %s", text, problem);
    if (!report->step || report->step % MINUTE)
        return arguments_error(
            arguments, "--step '%s' is not whole minutes, which is what a history keeps", text);
    if ((report->range.until - report->range.since) / report->step > STEPS_MAX)
        return arguments_error(arguments, "--step '%s' cuts this time into too many periods", text);
    /* The steps then hold whole minutes, and so their own packets. A range that ends now moves on
     * to the end of this minute, so that 24 hours stay 24 steps. */
    struct time_range *range = &report->range;
    nanos odd = range->since % MINUTE;
    nanos rest = (MINUTE - odd) % MINUTE;
    bool moves = odd == range->until % MINUTE && !arguments_has(arguments, "until");
    range->since += moves ? rest : -odd;
    range->until += moves ? rest : 0;
    return EXIT_DONE;
}

static enum exit_status read_range(const struct arguments *arguments, struct history_report *report)
{
    const char *since = arguments_value(arguments, "since");
    nanos now = (clock_now().wall / SECOND + 1) * SECOND;
    struct time_range *range = &report->range;
    char error[CALENDAR_ERROR_SIZE];
    *range = (struct time_range){0, now};
    if (!calendar_parse_range(since, arguments_value(arguments, "until"), now, range, error))
        return arguments_error(arguments, "%s", error);
    range->until += (SECOND - range->until % SECOND) % SECOND;
    range->since =
        since ? range->since - range->since % SECOND : MAX(range->until - DEFAULT_LENGTH, 0);
    return read_step(arguments, report);
}

static enum exit_status read_targets(const struct arguments *arguments,
                                     struct target targets[TARGET_COUNT])
{
    static const char *const flags[TARGET_COUNT] = {"target-availability", "target-loss",
                                                    "target-rtt"};
    for (enum target_kind kind = 0; kind < TARGET_COUNT; kind++) {
        const char *text = arguments_value(arguments, flags[kind]);
        if (!text)
            continue;
        nanos rtt = 0;
        const char *problem = kind == TARGET_RTT ? units_parse_duration(text, &rtt)
                                                 : units_parse_percent(text, &targets[kind].value);
        if (problem)
            return arguments_error(arguments, "--%s '%s' %s", flags[kind], text, problem);
        targets[kind].given = true;
        if (kind == TARGET_RTT)
            targets[kind].value = nanos_to_seconds(rtt);
    }
    return EXIT_DONE;
}

/* A damaged history is known only by its name. */
static bool is_history(const char *operand)
{
    return database_is_sqlite(operand) || fnmatch("*.db", operand, 0) == 0 ||
           fnmatch("*.sqlite*", operand, 0) == 0;
}

static enum exit_status find_files(const struct arguments *arguments,
                                   char *paths[ARCHIVE_FILES_MAX])
{
    for (size_t i = 0; i < arguments->operand_count; i++) {
        const char *operand = arguments->operands[i];
        struct config_error error = {"out of memory"};
        paths[i] = is_history(operand) ? strdup(operand) : config_load_history(operand, &error);
        if (!paths[i]) {
            log_message(LOG_ERROR, "%s%s", error.text,
                        fnmatch("*.ini", operand, 0) ? "; nor is it a history file" : "");
            return EXIT_USAGE;
        }
    }
    return EXIT_DONE;
}

/* `--html *.db` would otherwise destroy the first history. */
static enum exit_status check_outputs(const struct arguments *arguments)
{
    if (arguments_has(arguments, "json") && arguments_has(arguments, "csv"))
        return arguments_error(arguments, "give --json or --csv, not both");
    const char *page = arguments_value(arguments, "html");
    struct stat file;
    if (!page || stat(page, &file) != 0 || !S_ISREG(file.st_mode))
        return EXIT_DONE;
    bool is_input = is_history(page) || point_files_is_data(page) || fnmatch("*.ini", page, 0) == 0;
    for (size_t i = 0; i < arguments->operand_count; i++)
        is_input |= file_name_same_file(page, arguments->operands[i]);
    return is_input
               ? arguments_error(arguments,
                                 "--html would overwrite the history, config or records in '%s'",
                                 page)
               : EXIT_DONE;
}

static enum exit_status choose_tunnels(const struct arguments *arguments, struct archive *archive)
{
    const char *name = NULL;
    for (size_t i = 0; (name = arguments_value_at(arguments, "tunnel", i)); i++) {
        if (archive_choose(archive, name, i == 0))
            continue;
        struct spelling spelling = {.typed = name};
        for (size_t pair = 0; pair < archive->pair_count; pair++)
            spelling_offer(&spelling, archive->pairs[pair].name);
        if (spelling.nearest)
            return arguments_error(arguments, "the history has no tunnel '%s'; did you mean '%s'?",
                                   name, spelling.nearest);
        return arguments_error(arguments, "the history has no tunnel '%s'", name);
    }
    return EXIT_DONE;
}

static enum exit_status cannot_read(const struct history_report *report)
{
    fflush(stdout);
    log_message(LOG_ERROR, "%s", report->archive.error);
    return EXIT_FAILED;
}

static enum exit_status write_page(const char *path, struct history_report *report)
{
    FILE *file = fopen(path, "we");
    if (file) {
        bool read = history_write_page(file, report);
        bool failed = ferror(file);
        if (fclose(file) == 0 && !failed)
            return read ? EXIT_DONE : cannot_read(report);
    }
    log_message(LOG_ERROR, "cannot write %s: %s", path, strerror(errno));
    return EXIT_FAILED;
}

static enum exit_status show(const struct arguments *arguments, struct history_report *report,
                             const char *const *paths)
{
    struct archive *archive = &report->archive;
    if (!archive_open(archive, paths, arguments->operand_count, false))
        return cannot_read(report);
    enum exit_status status = choose_tunnels(arguments, archive);
    if (status != EXIT_DONE)
        return status;
    bool (*print)(struct history_report *) = arguments_has(arguments, "json")  ? history_print_json
                                             : arguments_has(arguments, "csv") ? history_print_csv
                                                                               : history_print_text;
    if (!events_read_faults(&report->events, archive, report->range) ||
        !events_read_routes(&report->events, archive, report->range) || !print(report))
        return cannot_read(report);
    const char *page = arguments_value(arguments, "html");
    return page ? write_page(page, report) : EXIT_DONE;
}

static enum exit_status history(const struct arguments *arguments)
{
    struct history_report *report = calloc(1, sizeof *report);
    if (!report) {
        log_message(LOG_ERROR, "out of memory");
        return EXIT_FAILED;
    }
    char *paths[ARCHIVE_FILES_MAX] = {0};
    enum exit_status status = read_range(arguments, report);
    if (status == EXIT_DONE)
        status = read_targets(arguments, report->targets);
    if (status == EXIT_DONE)
        status = check_outputs(arguments);
    if (status == EXIT_DONE)
        status = find_files(arguments, paths);
    if (status == EXIT_DONE)
        status = show(arguments, report, (const char *const *)paths);
    free(report->totals.periods);
    events_clear(&report->events);
    archive_close(&report->archive);
    free(report);
    for (size_t i = 0; i < ARCHIVE_FILES_MAX; i++)
        free(paths[i]);
    return status;
}

static const struct command_option options[] = {
    {.name = "since",
     .value = "TIME",
     .help = "Start here. The default is 24 hours before the end."},
    {.name = "until", .value = "TIME", .help = "End here. The default is now."},
    {.name = "tunnel", .value = "NAME", .help = "Report on this tunnel alone.", .repeats = true},
    {.name = "step",
     .value = "DURATION",
     .help = "Cut the time into periods, such as 1h, 1d or month."},
    {.name = "json", .help = "Print records, one JSON object a line."},
    {.name = "csv", .help = "Print the periods for a spreadsheet."},
    {.name = "html", .value = "FILE", .help = "Also write a page that needs no network."},
    {.name = "target-availability",
     .value = "PERCENT",
     .help = "Judge availability against this, such as 99.9%."},
    {.name = "target-loss", .value = "PERCENT", .help = "Judge the loss each way against this."},
    {.name = "target-rtt", .value = "DURATION", .help = "Judge the median RTT against this."},
    {0},
};

const struct command command_history = {
    .name = "history",
    .summary = "Report past availability, loss, delay and faults",
    .operands = "CONFIG|FILE...",
    .operands_min = 1,
    .operands_max = ARCHIVE_FILES_MAX,
    .options = options,
    .details = "It reads the file that 'history' names in [global]; the proxy need not run.\n"
               "Several sites' configs or files give one report. A TIME is an age such as 8h,\n"
               "or yesterday, 2026-11 or '2026-11-03 14:00'. It is local unless a zone follows,\n"
               "such as UTC, +02:00 or Europe/Amsterdam. A day or month means its start, but the\n"
               "same one for --since and --until means all of it.\n\n"
               "Examples:\n"
               "  marktun history site.ini --since 'yesterday 22:00' --step 1h\n"
               "  marktun history ams.db fra.db --since 2026-11 --until 2026-11 \\\n"
               "      --target-availability 99.9% --html november.html\n",
    .run = history,
};

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "common/log.h"
#include "observer-lite/join/input/point_files.h"
#include "observer-lite/join/input/point_input.h"
#include "observer-lite/output/html.h"
#include "observer-lite/output/join_cells.h"
#include "observer-lite/output/join_json.h"
#include "observer-lite/output/join_text.h"
#include "proxy/cli/commands.h"

#define HEX_DIGITS "0123456789abcdefABCDEF"
enum { FLOW_DIGITS_MAX = 16 };

struct outputs {
    bool json;
    const char *html_path;
    struct html_page *page;     /* NULL without a path */
    struct join_digest *digest; /* NULL if the flows are written as they come */
    size_t flows;
};

static void write_flow(void *context, const struct join_flow *flow)
{
    struct outputs *outputs = context;
    if (outputs->page)
        html_add_flow(outputs->page, flow);
    if (outputs->json) {
        join_json_write_flow(stdout, flow);
        /* A filter on the records should not hide these. */
        for (size_t i = 0; i < flow->warnings.count; i++)
            log_message(LOG_WARNING, "flow %s: %s", flow->name, flow->warnings.list[i].text);
    } else if (outputs->digest) {
        join_digest_add(outputs->digest, flow);
    } else {
        fputs(outputs->flows++ ? "\n" : "", stdout);
        join_text_write_flow(stdout, flow);
    }
}

static bool write_page(const struct outputs *outputs, const struct join_outcome *outcome)
{
    FILE *file = fopen(outputs->html_path, "we");
    if (file) {
        html_write(outputs->page, outcome, NULL, file);
        bool failed = ferror(file);
        if (fclose(file) == 0 && !failed)
            return true;
    }
    log_message(LOG_ERROR, "cannot write %s: %s", outputs->html_path, strerror(errno));
    return false;
}

static enum exit_status write_report(struct join *join, struct outputs *outputs)
{
    const struct join_outcome *outcome = join_run(join, write_flow, outputs);
    if (!outcome) {
        log_message(LOG_ERROR,
                    "cannot sort the records in a temporary file: %s; set TMPDIR to a "
                    "folder with room",
                    strerror(errno));
        return EXIT_FAILED;
    }
    if (outputs->digest)
        join_text_write_digest(stdout, outputs->digest);
    fflush(stdout);
    char lonely[JOIN_TEXT_SIZE];
    if (join_describe_lonely(outcome, lonely))
        log_message(LOG_INFO, "%s", lonely);
    for (size_t i = 0; i < outcome->warnings.count; i++)
        log_message(outcome->flows || i ? LOG_WARNING : LOG_ERROR, "%s",
                    outcome->warnings.list[i].text);
    (outputs->json ? join_json_write_outcome : join_text_write_outcome)(stdout, outcome);
    if (!outcome->flows)
        return EXIT_FAILED;
    return !outputs->page || write_page(outputs, outcome) ? EXIT_DONE : EXIT_FAILED;
}

static enum exit_status check_arguments(const struct arguments *arguments,
                                        struct decode_rules *rules)
{
    if (arguments->operand_count > JOIN_POINTS_MAX)
        return arguments_error(arguments, "at most %d points can be joined", JOIN_POINTS_MAX);
    size_t from_stdin = 0;
    for (size_t i = 0; i < arguments->operand_count; i++)
        from_stdin += strcmp(arguments->operands[i], "-") == 0;
    if (from_stdin > 1)
        return arguments_error(arguments, "only one input can be stdin");
    const char *html = arguments_value(arguments, "html");
    /* `--html *.pcap` would otherwise destroy the first capture. */
    if (html && point_files_is_data(html))
        return arguments_error(arguments, "--html would overwrite the capture or records in '%s'",
                               html);
    const char *rule = NULL;
    for (size_t i = 0; (rule = arguments_value_at(arguments, "decode", i)); i++) {
        const char *problem = decode_rules_add(rules, rule);
        if (problem)
            return arguments_error(arguments, "--decode '%s' %s", rule, problem);
    }
    return EXIT_DONE;
}

static enum exit_status read_choice(const struct arguments *arguments, struct join_choice *choice)
{
    const char *flow = arguments_value(arguments, "flow");
    if (flow && (!*flow || strlen(flow) > FLOW_DIGITS_MAX || flow[strspn(flow, HEX_DIGITS)]))
        return arguments_error(arguments, "--flow '%s' is not a flow id in hex", flow);
    const char *since = arguments_value(arguments, "since");
    const char *until = arguments_value(arguments, "until");
    *choice = (struct join_choice){.has_flow = flow != NULL,
                                   .flow = flow ? strtoull(flow, NULL, 16) : 0,
                                   .tunnel = arguments_value(arguments, "tunnel"),
                                   .has_range = since || until,
                                   .range = {0, NEVER}};
    if (!choice->has_range)
        return EXIT_DONE;
    char error[CALENDAR_ERROR_SIZE];
    if (!calendar_parse_range(since, until, clock_now().wall, &choice->range, error))
        return arguments_error(arguments, "%s", error);
    /* The report gives its times in UTC, whatever zone these were typed in. */
    char start[UNITS_TEXT_SIZE];
    char end[UNITS_TEXT_SIZE];
    log_message(LOG_INFO, "reporting from %s until %s",
                since ? units_format_date(choice->range.since, start) : "the start",
                until ? units_format_date(choice->range.until, end) : "the end");
    return EXIT_DONE;
}

static enum exit_status report(const struct arguments *arguments)
{
    struct decode_rules rules = {0};
    enum exit_status status = check_arguments(arguments, &rules);
    struct join_choice choice = {0};
    if (status == EXIT_DONE)
        status = read_choice(arguments, &choice);
    if (status != EXIT_DONE)
        return status;
    struct outputs outputs = {.json = arguments_has(arguments, "json"),
                              .html_path = arguments_value(arguments, "html")};
    outputs.page = outputs.html_path ? html_create() : NULL;
    bool digests = !outputs.json && !arguments_has(arguments, "all");
    outputs.digest = digests ? calloc(1, sizeof *outputs.digest) : NULL;
    struct join *join = join_create();
    if (join)
        join_choose(join, &choice);
    char error[JOIN_TEXT_SIZE] = "out of memory";
    if (join && (outputs.page || !outputs.html_path) && (outputs.digest || !digests) &&
        point_input_read_all(join, arguments->operands, arguments->operand_count, &rules, error)) {
        status = write_report(join, &outputs);
    } else {
        log_message(LOG_ERROR, "%s", error);
        status = EXIT_FAILED;
    }
    free(outputs.digest);
    html_destroy(outputs.page);
    join_destroy(join);
    return status;
}

static const struct command_option options[] = {
    {.name = "json", .help = "Print records, one JSON object a line."},
    {.name = "html",
     .value = "FILE",
     .help = "Also write a page that needs no network. One point is enough for it."},
    {.name = "flow", .value = "ID", .help = "Report on this flow alone."},
    {.name = "tunnel",
     .value = "NAME",
     .help = "Report on this tunnel alone, as the records of either proxy name it."},
    {.name = "since",
     .value = "TIME",
     .help = "Start here, as in 8h, yesterday or '2026-11-03 14:00'. Local time, unless a zone "
             "follows."},
    {.name = "until", .value = "TIME", .help = "End here."},
    {.name = "all", .help = "Print every flow in full, however many there are."},
    {.name = "decode",
     .value = "SPEC",
     .help = "Read marks from QUIC or TCP in captures too, as observe does.",
     .repeats = true},
    {0},
};

const struct command command_report = {
    .name = "report",
    .summary = "Join observation points, and name the segment at fault",
    .operands = "INPUT...",
    .operands_min = 1,
    .operands_max = SIZE_MAX,
    .options = options,
    .details = "Give the points in order from client to server. Each is a capture, or a file of\n"
               "records from 'observe --json' or from a proxy; - is stdin. Captures need no\n"
               "common time; the clocks of records must agree to well within half of\n"
               "altmark_period.\n\n"
               "Example:\n"
               "  marktun report ams.pcap transit.pcap fra.jsonl --html ticket.html\n",
    .run = report,
};

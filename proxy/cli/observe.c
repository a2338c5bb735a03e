#include <inttypes.h>
#include <stdio_ext.h>
#include <stdlib.h>
#include <string.h>

#include <sodium.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/units.h"
#include "observer-lite/capture/bytes/file_list.h"
#include "observer-lite/capture/point_name.h"
#include "observer-lite/output/exporter.h"
#include "observer-lite/output/grouping.h"
#include "observer-lite/output/incident_record.h"
#include "proxy/cli/commands.h"

#define INTERVAL_DEFAULT SECOND
#define INTERVAL_MIN MILLISECOND
#define UPKEEP_INTERVAL (100 * MILLISECOND)

/* Packets on stdin that are no older than this are taken to be live. */
#define LIVE_AGE (10 * SECOND)

/* So that a file is read without a look at the clock for each packet. */
enum { SIGHTINGS_PER_UPKEEP = 4096, OUTPUT_BUFFER_SIZE = 64 * 1024 };

struct observation {
    struct capture_settings input;
    struct file_list files;
    struct decode_rules rules;
    struct endpoint metrics; /* port 0: off */
    nanos interval;
    bool json, show_intervals, from_stdin;
    const char *flow_name; /* of the only flow to show; NULL for all */
    uint64_t flow;
    char file_point[CAPTURE_POINT_SIZE];

    struct record_writer records;
    struct text_writer text;
    struct grouping grouping;
    struct capture *capture;
    struct observer *observer;
    struct exporter *exporter;
    struct metrics_server *server;
    nanos next_upkeep;
    uint64_t drops_told;
    struct log_limit drops_limit;
};

static volatile sig_atomic_t stop_asked;

static void ask_to_stop(int number)
{
    (void)number;
    stop_asked = 1;
}

/* A second signal ends the process at once, should the output be stuck. */
static void catch_signals(void)
{
    struct sigaction action = {.sa_handler = ask_to_stop,
                               .sa_flags = (int)(SA_RESTART | SA_RESETHAND)};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

static enum exit_status read_values(struct observation *run, const struct arguments *arguments)
{
    const char *value = arguments_value(arguments, "interval");
    const char *error = value ? units_parse_duration(value, &run->interval) : NULL;
    if (!error && run->interval < INTERVAL_MIN)
        error = "is less than 1ms";
    if (error)
        return arguments_error(arguments, "--interval '%s' %s", value, error);

    for (size_t i = 0; (value = arguments_value_at(arguments, "decode", i)); i++) {
        error = decode_rules_add(&run->rules, value);
        if (error)
            return arguments_error(arguments, "--decode '%s' %s", value, error);
    }

    value = run->flow_name = arguments_value(arguments, "flow");
    if (value && (!*value || strlen(value) > 16 || value[strspn(value, "0123456789abcdefABCDEF")]))
        return arguments_error(arguments, "--flow '%s' is not a flow's id, such as 5eed0001",
                               value);
    run->flow = value ? strtoull(value, NULL, 16) : 0;

    value = arguments_value(arguments, "metrics");
    error = value ? endpoint_parse(&run->metrics, value) : NULL;
    return error ? arguments_error(arguments, "--metrics '%s': %s", value, error) : EXIT_DONE;
}

static enum exit_status read_arguments(struct observation *run, const struct arguments *arguments)
{
    const char *interface = arguments_value(arguments, "interface");
    if (!arguments->operand_count == !interface)
        return arguments_error(arguments, "give one input: FILE..., - for stdin, or -i IFACE");
    for (size_t i = 0; i < arguments->operand_count; i++) {
        bool is_stdin = strcmp(arguments->operands[i], "-") == 0;
        if (is_stdin && run->from_stdin)
            return arguments_error(arguments, "only one input can be stdin");
        run->from_stdin |= is_stdin;
    }
    if (run->from_stdin && terminal_is_interactive(stdin))
        return arguments_error(arguments, "stdin is a terminal; pipe a capture in, as in "
                                          "'tcpdump -U -w - | marktun observe -'");
    run->input.interface = interface;
    run->json = arguments_has(arguments, "json");
    run->show_intervals = run->json || interface || arguments_has(arguments, "interval");
    /* Rows that scroll by show progress already. */
    run->input.quiet = run->show_intervals && terminal_is_interactive(stdout);
    run->records.point = arguments_value(arguments, "point");
    if (!run->records.point && interface)
        run->records.point = interface;
    else if (!run->records.point)
        run->records.point = capture_point_name_of_all(arguments->operands,
                                                       arguments->operand_count, run->file_point);
    else if (!*run->records.point)
        return arguments_error(arguments, "--point needs a name");
    return read_values(run, arguments);
}

static void take_report(void *context, const struct flow_report *report)
{
    struct observation *run = context;
    if (run->exporter)
        exporter_add_report(run->exporter, report);
    if (run->json)
        record_write_report(&run->records, report);
    else if (report->type == REPORT_SUMMARY || run->show_intervals ||
             (run->from_stdin && llabs(clock_now().wall - report->end) < LIVE_AGE))
        grouping_add(&run->grouping, report);
}

static void take_block(void *context, const struct flow_identity *flow, const struct block *block)
{
    struct observation *run = context;
    record_write_block(&run->records, flow->name, block);
}

static void take_sample(void *context, const struct flow_identity *flow, struct figure_key key,
                        nanos value)
{
    struct observation *run = context;
    exporter_add_sample(run->exporter, flow, key, value);
}

static void count_incident(void *context, const struct flow_identity *flow,
                           const struct incident *incident)
{
    struct observation *run = context;
    exporter_add_incident(run->exporter, flow, incident);
}

static void take_incident(void *context, const struct flow_identity *flow,
                          const struct incident *incident)
{
    struct observation *run = context;
    nanos now = observer_now(run->observer);
    if (run->exporter)
        count_incident(run, flow, incident);
    if (run->json)
        record_write_incident(&run->records, now, flow->name, incident, NULL, NULL);
    else if (incident->tally.last || run->show_intervals ||
             (run->from_stdin && llabs(clock_now().wall - now) < LIVE_AGE))
        grouping_add_incident(&run->grouping, flow, incident, now);
}

/* Lets the outside see what has been found so far. */
static void keep_up(void *context)
{
    struct observation *run = context;
    if (run->grouping.count)
        grouping_keep_up(&run->grouping, observer_now(run->observer));
    if (run->capture && __fpending(stdout) && !run->json)
        capture_hide_progress(run->capture);
    if (fflush(stdout) != 0)
        stop_asked = 1;
    nanos now = clock_steady();
    if (!run->observer || now < run->next_upkeep)
        return;
    run->next_upkeep = now + UPKEEP_INTERVAL;
    struct capture_counters capture = capture_counters(run->capture);
    if (run->input.interface && capture.dropped > run->drops_told &&
        now >= run->drops_limit.quiet_until) {
        log_limited(&run->drops_limit, now, LOG_WARNING,
                    "the capture has dropped %" PRIu64 " frames so far", capture.dropped);
        run->drops_told = capture.dropped;
    }
    if (run->exporter) {
        struct observer_counters observer = observer_counters(run->observer);
        exporter_update(run->exporter, now, &capture, &observer);
    }
}

static bool start_metrics(struct observation *run)
{
    char error[METRICS_ERROR_SIZE] = "out of memory";
    run->exporter = exporter_create(run->records.point);
    if (run->exporter)
        run->server =
            metrics_server_start(&run->metrics, exporter_write_page, NULL, run->exporter, error);
    char text[ENDPOINT_TEXT_SIZE];
    if (run->server)
        log_message(LOG_INFO, "metrics are at http://%s/metrics",
                    endpoint_format(&run->metrics, text));
    else
        log_message(LOG_ERROR, "%s", error);
    return run->server != NULL;
}

static bool open_capture(struct observation *run, const struct arguments *arguments)
{
    char error[CAPTURE_ERROR_SIZE];
    bool listed = true;
    for (size_t i = 0; listed && i < arguments->operand_count; i++)
        listed = file_list_add(&run->files, arguments->operands[i], error);
    run->input.paths = run->files.paths;
    run->input.path_count = run->files.count;
    run->capture = listed ? capture_open(&run->input, error) : NULL;
    if (!run->capture)
        log_message(LOG_ERROR, "%s", error);
    return run->capture != NULL;
}

static bool start(struct observation *run, const struct arguments *arguments)
{
    if (run->metrics.port && !start_metrics(run))
        return false;
    if (!open_capture(run, arguments))
        return false;
    bool needs_intervals = run->show_intervals || run->exporter || run->from_stdin;
    struct observer_settings settings = {.interval = needs_intervals ? run->interval : 0,
                                         .tap = capture_quality(run->capture)};
    randombytes_buf(&settings.salt, sizeof settings.salt);
    struct observer_sink sink = {.context = run,
                                 .report = take_report,
                                 .block = run->json ? take_block : NULL,
                                 .sample = run->exporter ? take_sample : NULL,
                                 .incident = take_incident,
                                 .progress = run->exporter ? count_incident : NULL};
    run->observer = observer_create(&settings, &sink);
    if (!run->observer)
        log_message(LOG_ERROR, "out of memory");
    else if (run->input.interface)
        log_message(LOG_INFO, "listening on %s; Ctrl-C ends with a summary", run->input.interface);
    return run->observer != NULL;
}

static enum capture_result read_input(struct observation *run)
{
    struct sighting sighting;
    keep_up(run);
    for (unsigned count = 1;; count++) {
        enum capture_result result = capture_next(run->capture, &sighting);
        if (result >= CAPTURE_END)
            return result;
        observer_expect(run->observer, capture_coming(run->capture));
        if (result == CAPTURE_SIGHTING && (!run->flow_name || sighting.flow == run->flow))
            observer_see(run->observer, &sighting);
        else
            observer_advance(run->observer, sighting.time);
        if (run->input.interface || count % SIGHTINGS_PER_UPKEEP == 0)
            keep_up(run);
    }
}

static void warn(struct observation *run, nanos time, const struct flow_warning *warning)
{
    log_message(LOG_WARNING, "%s", warning->text);
    if (run->json)
        record_write_warning(&run->records, time, NULL, warning);
}

static void explain_no_flow(const struct observation *run, const struct capture_counters *counters,
                            enum log_level level)
{
    if (run->flow_name && counters->sightings) {
        log_message(level, "the input has no flow %s", run->flow_name);
        return;
    }
    const char *hint = "";
    if (counters->sightings)
        hint = "; some packets could be marked, but too few of them agree";
    else if (counters->frames)
        hint = run->rules.count ? "; check the port in --decode"
                                : "; for QUIC or TCP, name the port with --decode";
    log_message(level, "no marked flow in %" PRIu64 " frames%s", counters->frames, hint);
    char unread[CAPTURE_ERROR_SIZE];
    if (capture_list_unread(run->capture, unread))
        log_message(LOG_INFO, "marktun cannot look into %s", unread);
}

static enum exit_status conclude(struct observation *run, enum capture_result result)
{
    observer_finish(run->observer);
    grouping_flush(&run->grouping);
    fflush(stdout);
    struct capture_counters capture = capture_counters(run->capture);
    struct observer_counters observer = observer_counters(run->observer);
    struct flow_warning warnings[CAPTURE_WARNINGS_MAX];
    size_t count = capture_warnings(run->capture, warnings);
    for (size_t i = 0; i < count; i++)
        warn(run, capture.last, &warnings[i]);
    if (observer_warns_of_refusals(run->observer, &warnings[0]))
        warn(run, capture.last, &warnings[0]);
    if (run->input.interface)
        log_message(LOG_INFO, "%" PRIu64 " frames captured, %" PRIu64 " dropped", capture.frames,
                    capture.dropped);
    if (result == CAPTURE_FAILED) {
        log_message(LOG_ERROR, "%s", capture_error(run->capture));
        return EXIT_FAILED;
    }
    if (observer.flows == 0)
        explain_no_flow(run, &capture, stop_asked ? LOG_WARNING : LOG_ERROR);
    return observer.flows || stop_asked ? EXIT_DONE : EXIT_FAILED;
}

static enum exit_status observe(const struct arguments *arguments)
{
    static char output_buffer[OUTPUT_BUFFER_SIZE];
    struct observation run = {
        .input = {.rules = &run.rules, .stop = &stop_asked, .waiting = keep_up, .context = &run},
        .interval = INTERVAL_DEFAULT,
        .records = {.write = record_write_to_stream, .context = stdout},
        .text = text_writer_for(stdout),
        .grouping = {.writer = &run.text},
    };
    enum exit_status status = read_arguments(&run, arguments);
    if (status != EXIT_DONE)
        return status;
    setvbuf(stdout, output_buffer, _IOFBF, sizeof output_buffer);
    catch_signals();
    status = start(&run, arguments) ? conclude(&run, read_input(&run)) : EXIT_FAILED;

    observer_destroy(run.observer);
    capture_close(run.capture);
    file_list_clear(&run.files);
    metrics_server_stop(run.server);
    exporter_destroy(run.exporter);
    return status;
}

static const struct command_option options[] = {
    {.name = "interface",
     .letter = 'i',
     .value = "IFACE",
     .help = "Capture from this interface, or 'any', until stopped. Needs root or CAP_NET_RAW."},
    {.name = "json",
     .help = "Print records as JSON Lines: figures, incidents, blocks and warnings."},
    {.name = "point",
     .value = "NAME",
     .help = "Name this place in records and metrics. The default is the input's name."},
    {.name = "interval",
     .value = "TIME",
     .help = "Report for each such span of packet time. The default is 1s for records and live "
             "input; a file's text has only summaries unless this is given."},
    {.name = "flow", .value = "ID", .help = "Measure only this flow, such as one of a table."},
    {.name = "decode",
     .value = "SPEC",
     .repeats = true,
     .help = "Read marks from QUIC or TCP too: quic:PORT=XYZ or tcp:PORT=XYZ, with the server's "
             "port and one of S D T Q L R E - for each of three bits, or VV for the VEC."},
    {.name = "metrics", .value = "ADDR", .help = "Serve Prometheus metrics at this host:port."},
    {0},
};

const struct command command_observe = {
    .name = "observe",
    .summary = "Measure delay and loss from a capture or an interface, with no keys",
    .operands = "FILE... | - | -i IFACE",
    .operands_max = SIZE_MAX,
    .options = options,
    .details = "FILE is a pcap or pcapng capture, plain or compressed with gzip or zstd, and -\n"
               "reads one from stdin. Several files, or a folder, are one point: a rotated set,\n"
               "or one for each direction. Mirrors such as VXLAN and ERSPAN are unwrapped. The\n"
               "exit status is 1 if the input cannot be read or holds no marked flow.\n\n"
               "Examples:\n"
               "  tcpdump -i eth0 -w tap.pcap udp port 7000\n"
               "  marktun observe tap.pcap\n"
               "  marktun observe -i eth0 --point ams-edge --metrics 127.0.0.1:9507\n"
               "  marktun observe web.pcap --decode quic:443=S--\n",
    .run = observe,
};

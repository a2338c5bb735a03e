#include "proxy/demo/watch.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "common/log.h"
#include "common/prng.h"
#include "observer-lite/capture/pcap_writer.h"
#include "observer-lite/output/html.h"

enum { SNAP_LENGTH = 128, PLOT_STEPS = 16, CLIENT_PORT = 50000, SERVER_PORT = 7000 };

static const char *const point_names[POINT_COUNT] = {"client-site", "tap", "server-site"};

struct demo_watch {
    const struct scenario *scenario;
    struct prng misses;
    struct address ends[2]; /* from the range for examples; by the direction that each sends in */
    FILE *pcap, *html;
    struct join *join;
    struct join_point *tap_point;
    struct observer *observers[POINT_COUNT];
    struct html_page *page;
    const struct join_outcome *outcome;

    struct demo_findings findings;
    struct flow_identity flow;
    struct figure figures[JOIN_POINT_FIGURES_MAX];
    struct flow_warning warnings[JOIN_WARNINGS_MAX];
    struct incident worst;
};

static void keep_summary(void *context, const struct flow_report *report)
{
    struct demo_watch *watch = context;
    struct flow_report *kept = &watch->findings.tap;
    *kept = *report;
    watch->flow = *report->flow;
    kept->flow = &watch->flow;
    if (report->worst) {
        watch->worst = *report->worst;
        kept->worst = &watch->worst;
    }
    kept->misdated_count = 0;
    kept->figures = watch->figures;
    kept->figure_count = MIN(report->figure_count, COUNT_OF(watch->figures));
    for (size_t i = 0; i < kept->figure_count; i++)
        watch->figures[i] = report->figures[i];
    kept->warnings = watch->warnings;
    kept->warning_count = MIN(report->warning_count, COUNT_OF(watch->warnings));
    for (size_t i = 0; i < kept->warning_count; i++)
        watch->warnings[i] = report->warnings[i];
}

static void take_tap_report(void *context, const struct flow_report *report)
{
    struct demo_watch *watch = context;
    join_add_report(watch->tap_point, report);
    if (report->type == REPORT_SUMMARY)
        keep_summary(watch, report);
}

static void take_tap_block(void *context, const struct flow_identity *flow,
                           const struct block *block)
{
    join_add_block(((struct demo_watch *)context)->tap_point, flow->id, block);
}

static void take_joined_flow(void *context, const struct join_flow *flow)
{
    struct demo_watch *watch = context;
    html_add_flow(watch->page, flow);
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (leg->kind != LEG_SEGMENT || leg->direction == DIRECTION_BOTH)
            continue;
        bool behind_tap = leg->from == JOIN_CLIENT + 1 + POINT_TAP;
        enum direction way = leg->direction;
        watch->findings.legs[behind_tap ? leg_downstream(way) : leg_upstream(way)] = leg->result;
    }
}

static bool create_observers(struct demo_watch *watch)
{
    struct observer_settings settings = {
        .interval = MAX(watch->scenario->duration / PLOT_STEPS, 500 * MILLISECOND)};
    watch->join = join_create();
    watch->page = html_create();
    for (int index = 0; watch->join && watch->page && index < POINT_COUNT; index++) {
        struct join_point *point = join_add_point(watch->join, point_names[index]);
        struct observer_sink sink = join_sink(point);
        if (index == POINT_TAP) {
            watch->tap_point = point;
            sink = (struct observer_sink){
                .context = watch, .report = take_tap_report, .block = take_tap_block};
        }
        watch->observers[index] = point ? observer_create(&settings, &sink) : NULL;
        if (!watch->observers[index])
            break;
    }
    if (!watch->observers[POINT_COUNT - 1])
        log_message(LOG_ERROR, "out of memory");
    return watch->observers[POINT_COUNT - 1] != NULL;
}

static bool open_output(FILE **file, const char *path)
{
    *file = path ? fopen(path, "we") : NULL;
    if (path && !*file)
        log_message(LOG_ERROR, "cannot write %s: %s", path, strerror(errno));
    return !path || *file;
}

static bool close_output(FILE **file, const char *path)
{
    if (!*file)
        return true;
    bool failed = ferror(*file);
    failed |= fclose(*file) != 0;
    *file = NULL;
    if (failed)
        log_message(LOG_ERROR, "cannot write all of %s: %s", path, strerror(errno));
    return !failed;
}

struct demo_watch *watch_create(const struct scenario *scenario)
{
    struct demo_watch *watch = calloc(1, sizeof *watch);
    if (!watch) {
        log_message(LOG_ERROR, "out of memory");
        return NULL;
    }
    watch->scenario = scenario;
    watch->misses = prng_seeded(~scenario->seed);
    address_from_text(&watch->ends[DIRECTION_C2S], "192.0.2.1", CLIENT_PORT);
    address_from_text(&watch->ends[DIRECTION_S2C], "192.0.2.2", SERVER_PORT);
    if (!create_observers(watch) || !open_output(&watch->pcap, scenario->pcap_path) ||
        !open_output(&watch->html, scenario->html_path)) {
        watch_destroy(watch);
        return NULL;
    }
    if (watch->pcap)
        pcap_writer_begin(watch->pcap);
    return watch;
}

void watch_destroy(struct demo_watch *watch)
{
    if (!watch)
        return;
    close_output(&watch->pcap, watch->scenario->pcap_path);
    close_output(&watch->html, watch->scenario->html_path);
    for (int point = 0; point < POINT_COUNT; point++) {
        if (watch->observers[point])
            observer_destroy(watch->observers[point]);
    }
    if (watch->page)
        html_destroy(watch->page);
    if (watch->join)
        join_destroy(watch->join);
    free(watch);
}

void watch_see(void *context, enum demo_point point, nanos time,
               const struct network_packet *packet)
{
    struct demo_watch *watch = context;
    if (point == POINT_TAP && prng_unit(&watch->misses) < watch->scenario->tap_loss)
        return;
    const struct address *source = &watch->ends[packet->direction];
    const struct address *destination = &watch->ends[!packet->direction];
    if (point == POINT_TAP && watch->pcap) {
        pcap_writer_add(watch->pcap, &(struct pcap_datagram){
                                         time, source, destination, packet->ecn, packet->bytes,
                                         packet->size, MIN(packet->size, (size_t)SNAP_LENGTH)});
    }
    struct header header;
    if (!header_read(&header, packet->bytes, packet->size))
        return;
    struct sighting sighting;
    sighting_from_header(&sighting, &header, time, packet->ecn);
    sighting.source = source;
    sighting.destination = destination;
    observer_see(watch->observers[point], &sighting);
}

const struct demo_findings *watch_finish(struct demo_watch *watch)
{
    for (int point = 0; point < POINT_COUNT; point++)
        observer_finish(watch->observers[point]);
    watch->outcome = join_run(watch->join, take_joined_flow, watch);
    if (!watch->outcome)
        log_message(LOG_ERROR, "cannot join the observers' figures: %s", strerror(errno));
    return watch->outcome ? &watch->findings : NULL;
}

bool watch_save(struct demo_watch *watch, const char *subtitle)
{
    bool saved = close_output(&watch->pcap, watch->scenario->pcap_path);
    if (watch->html)
        html_write(watch->page, watch->outcome, subtitle, watch->html);
    return close_output(&watch->html, watch->scenario->html_path) && saved;
}

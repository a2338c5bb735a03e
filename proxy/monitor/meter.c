#include "proxy/monitor/meter.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "common/clock.h"
#include "common/log.h"
#include "proxy/transport/path_commands.h"

#define LATE_BLOCK (3 * SECOND / 2) /* beyond its period */

/* Each end is a point named after its role, and the source of the direction with this index. */
static const char *const point_names[] = {[DIRECTION_C2S] = "client", [DIRECTION_S2C] = "server"};

static void write_line(void *context, const char *line, size_t size)
{
    struct meter_outputs *outputs = context;
    line_writer_add(outputs->records, line, size);
}

static bool is_active(const struct meter *meter)
{
    return meter->slot == tunnel_active_slot(meter->site->tunnel);
}

static bool is_watched(const struct meter *meter)
{
    return meter->site->attachment && is_active(meter);
}

/* Only records show a spare path's distributions, which would take most of a hub's memory. */
static bool is_shown(const struct meter *meter)
{
    return meter->site->outputs->recording || is_active(meter);
}

static bool records(const struct meter *meter, enum report_type type)
{
    return meter_outputs_record(meter->site->outputs,
                                type == REPORT_SUMMARY ? RECORDS_EVENTS : RECORDS_ALL);
}

static void on_report(void *context, const struct flow_report *report)
{
    struct meter *meter = context;
    if (records(meter, report->type))
        record_write_report(&meter->site->writer, report);
    if (is_watched(meter) && meter->site->outputs->watcher.report)
        meter->site->outputs->watcher.report(meter->site->attachment, report);
}

static void on_sample(void *context, const struct flow_identity *flow, struct figure_key key,
                      nanos value)
{
    struct meter *meter = context;
    if (is_watched(meter) && meter->site->outputs->watcher.sample)
        meter->site->outputs->watcher.sample(meter->site->attachment, flow, key, value);
}

void meter_set_observing(struct meter *meter, bool allowed)
{
    bool observing = allowed && (is_active(meter) || records(meter, REPORT_INTERVAL));
    if (meter->observer && !observing) {
        observer_finish(meter->observer);
        observer_destroy(meter->observer);
        meter->observer = NULL;
    } else if (!meter->observer && observing) {
        struct observer_settings settings = {
            .interval = METER_INTERVAL, .authenticated = true, .at_an_end = true};
        /* Block records come from the exchange, which runs with or without an observer. */
        struct observer_sink sink = {.context = meter, .report = on_report, .sample = on_sample};
        meter->observer = observer_create(&settings, &sink);
        if (!meter->observer)
            log_message(LOG_ERROR, "tunnel %s: out of memory; it is not observed",
                        meter->site->name);
    }
}

size_t meter_figures(const struct meter *meter, struct figure figures[METER_FIGURES_MAX])
{
    if (!meter->flowing)
        return 0;
    size_t count = meter_acks_figures(&meter->acks, REPORT_SUMMARY, meter->site->outward, figures);
    for (size_t direction = 0; direction < COUNT_OF(meter->segments); direction++) {
        struct segment_result result;
        segment_get(&meter->segments[direction], REPORT_SUMMARY, &result);
        memcpy(figures + count, result.figures, result.figure_count * sizeof *figures);
        count += result.figure_count;
    }
    return count;
}

static void write_segment(const struct meter *meter, enum report_type type, nanos wall,
                          size_t direction)
{
    struct segment_result result;
    segment_get(&meter->segments[direction], type, &result);
    for (size_t i = 0; i < result.figure_count; i++) {
        struct record record;
        record_begin(&record, &meter->site->writer, type == REPORT_SUMMARY ? "summary" : "interval",
                     wall, meter->flow_name);
        record_add_text(&record, "from", point_names[direction]);
        record_add_text(&record, "to", point_names[!direction]);
        record_add_figure(&record, &result.figures[i]);
        if (result.figures[i].key.metric == METRIC_LOSS) {
            record_add_count(&record, "sent", result.sent);
            record_add_count(&record, "lost", result.lost);
        }
        record_end(&record);
    }
}

static void write_figures(const struct meter *meter, enum report_type type, nanos wall)
{
    if (!records(meter, type))
        return;
    struct figure figures[METER_ACKS_FIGURES_MAX];
    size_t count = meter_acks_figures(&meter->acks, type, meter->site->outward, figures);
    for (size_t i = 0; i < count; i++)
        record_write_figure(&meter->site->writer, type, wall, meter->flow_name, &figures[i]);
    write_segment(meter, type, wall, DIRECTION_C2S);
    write_segment(meter, type, wall, DIRECTION_S2C);
}

void meter_close_interval(struct meter *meter, nanos wall)
{
    if (!meter->flowing || !is_shown(meter))
        return;
    if (meter->observer)
        observer_advance(meter->observer, wall);
    write_figures(meter, REPORT_INTERVAL, wall);
    meter_acks_next_interval(&meter->acks);
    segment_next_interval(&meter->segments[DIRECTION_C2S]);
    segment_next_interval(&meter->segments[DIRECTION_S2C]);
}

void meter_start_flow(struct meter *meter, uint32_t flow)
{
    meter_end_flow(meter);
    struct path_status status;
    if (!tunnel_get_path(meter->site->tunnel, meter->slot, &status))
        return;
    meter->flowing = true;
    snprintf(meter->flow_name, sizeof meter->flow_name, "%08" PRIx32, flow);
    meter->ends[meter->site->outward] = status.route.local;
    meter->ends[!meter->site->outward] = status.route.remote;
    meter_acks_start(&meter->acks, meter->site->tunnel, meter->slot);
}

void meter_end_flow(struct meter *meter)
{
    if (!meter->flowing)
        return;
    meter->flowing = false;
    if (meter->observer)
        observer_finish(meter->observer);
    nanos wall = clock_now().wall;
    write_figures(meter, REPORT_INTERVAL, wall);
    write_figures(meter, REPORT_SUMMARY, wall);
    meter_acks_clear(&meter->acks);
    segment_clear(&meter->segments[DIRECTION_C2S]);
    segment_clear(&meter->segments[DIRECTION_S2C]);
}

void meter_add_rtt(struct meter *meter, nanos rtt)
{
    if (!meter->flowing || !is_shown(meter))
        return;
    meter_acks_add_rtt(&meter->acks, rtt, records(meter, REPORT_INTERVAL));
    if (is_watched(meter) && meter->site->outputs->watcher.rtt)
        meter->site->outputs->watcher.rtt(meter->site->attachment, rtt);
}

void meter_add_blocks(struct meter *meter, const struct block *sent, const struct block *received)
{
    if (!meter->flowing || !is_shown(meter))
        return;
    struct segment *segment = &meter->segments[sent->direction];
    /* The counts of an outage come after it, and belong to its time. */
    nanos end = (sent->number + 1) * sent->period;
    nanos wall = records(meter, REPORT_INTERVAL) ? clock_now().wall : 0;
    bool late = wall - end > sent->period + LATE_BLOCK;
    if (late) {
        write_segment(meter, REPORT_INTERVAL, wall, sent->direction);
        segment_next_interval(segment);
    }
    segment_add(segment, sent, received);
    if (late) {
        write_segment(meter, REPORT_INTERVAL, end, sent->direction);
        segment_next_interval(segment);
    }
    if (meter_outputs_record(meter->site->outputs, RECORDS_BLOCKS))
        record_write_block(&meter->site->writer, meter->flow_name,
                           sent->direction == meter->site->outward ? sent : received);
    if (is_watched(meter) && meter->site->outputs->watcher.blocks)
        meter->site->outputs->watcher.blocks(meter->site->attachment, sent, received);
}

void meter_clear(struct meter *meter)
{
    meter_end_flow(meter);
    meter_set_observing(meter, false);
}

void meter_site_init(struct meter_site *site, struct meter_outputs *outputs,
                     const struct tunnel *tunnel, const struct tunnel_settings *settings)
{
    enum direction outward = settings->server ? DIRECTION_S2C : DIRECTION_C2S;
    *site = (struct meter_site){.outputs = outputs,
                                .tunnel = tunnel,
                                .outward = outward,
                                .writer = {.write = write_line,
                                           .context = outputs,
                                           .point = point_names[outward],
                                           .tunnel = site->name}};
    memcpy(site->name, settings->name, sizeof site->name);
    if (outputs->watcher.attach)
        site->attachment = outputs->watcher.attach(outputs->watcher.context, site->name);
}

void meter_site_clear(struct meter_site *site)
{
    if (site->attachment && site->outputs->watcher.detach)
        site->outputs->watcher.detach(site->attachment);
    site->attachment = NULL;
}

/* Not inlined, so that other packets do not pay for its stack. */
__attribute__((noinline)) static void see_unusual(struct meter *meter, const struct header *header,
                                                  nanos wall, enum ecn ecn)
{
    if (!meter->flowing)
        return;
    struct sighting sighting;
    sighting_from_header(&sighting, header, wall, ecn);
    sighting.source = &meter->ends[sighting.direction];
    sighting.destination = &meter->ends[!sighting.direction];
    observer_see(meter->observer, &sighting);
}

void meter_see(struct meter *meter, const struct header *header, nanos wall, enum ecn ecn)
{
    if (meter->observer && !observer_see_usual(meter->observer, header, wall, ecn))
        see_unusual(meter, header, wall, ecn);
}

#include "observer-lite/output/join_json.h"

#include <math.h>

#include "observer-lite/output/incident_record.h"
#include "observer-lite/output/join_cells.h"

static void write_figure(const struct record_writer *writer, const struct join_flow *flow,
                         const struct join_leg *leg, const struct figure *figure)
{
    struct record record;
    record_begin(&record, writer, "summary", flow->end, flow->name);
    record_add_text(&record, "from", flow->points[leg->from].name);
    record_add_text(&record, "to", flow->points[leg->to].name);
    record_add_figure(&record, figure);
    if (figure->key.method == METHOD_ALTMARK) {
        record_add_count(&record, "sent", leg->result.sent);
        record_add_count(&record, "lost", leg->result.lost);
        record_add_count(&record, "blocks", leg->result.blocks);
    }
    if (figure->key.metric == METRIC_DELAY && leg->result.guard_band)
        record_add_seconds(&record, "guard_band", leg->result.guard_band);
    if (figure->key.metric == METRIC_DELAY && figure->key.method == METHOD_DOUBLE)
        record_add_number(&record, "if_symmetric", leg->corrected);
    if (leg->kind == LEG_MERGED)
        record_add_flag(&record, "bridge", true);
    record_end(&record);
}

static void write_clock(const struct record_writer *writer, const struct join_flow *flow,
                        const struct join_leg *leg)
{
    const struct clock_fit *clock = &leg->clock;
    for (size_t i = 0; clock->known && i <= clock->step_count; i++) {
        struct record record;
        record_begin(&record, writer, i ? "clock_step" : "clock",
                     i ? clock->steps[i - 1].before : flow->end, flow->name);
        record_add_text(&record, "from", flow->points[leg->from].name);
        record_add_text(&record, "to", flow->points[leg->to].name);
        if (i) {
            record_add_seconds(&record, "step", clock->steps[i - 1].size);
        } else {
            record_add_seconds(&record, "offset", clock->offset);
            record_add_seconds(&record, "error", clock->error);
            record_add_number(&record, "drift", clock->erratic ? NAN : clock->drift);
            record_add_count(&record, "steps", clock->step_count);
        }
        record_end(&record);
    }
}

static void write_warnings(const struct record_writer *writer, nanos time, const char *flow,
                           const struct join_warnings *warnings)
{
    for (size_t i = 0; i < warnings->count; i++) {
        struct record record;
        record_begin(&record, writer, "warning", time, flow);
        record_add_text(&record, "direction", direction_name(warnings->list[i].direction));
        record_add_text(&record, "code", warnings->list[i].code);
        record_add_text(&record, "text", warnings->list[i].text);
        record_end(&record);
    }
}

static void write_verdict(const struct record_writer *writer, const struct join_flow *flow)
{
    static const char *const codes[] = {
        [VERDICT_NONE] = "unmeasured",    [VERDICT_CLEAN] = "clean",
        [VERDICT_UNKNOWN] = "incomplete", [VERDICT_DELAY] = "delay",
        [VERDICT_TROUBLE] = "loss",       [VERDICT_DISORDER] = "wrong_order"};
    const struct join_verdict *verdict = &flow->verdict;
    struct record record;
    record_begin(&record, writer, "verdict", flow->end, flow->name);
    record_add_text(&record, "code", codes[verdict->kind]);
    record_add_text(&record, "from", verdict->from);
    record_add_text(&record, "to", verdict->to);
    record_add_text(&record, "direction",
                    verdict->from ? direction_name(verdict->direction) : NULL);
    record_add_number(&record, "value", verdict->loss > 0 ? verdict->loss : NAN);
    char text[JOIN_VERDICT_SIZE];
    if (verdict->has_incident)
        snprintf(text, sizeof text, "%u", (unsigned)verdict->incident.id);
    record_add_text(&record, "incident", verdict->has_incident ? text : NULL);
    record_add_text(&record, "caveat", verdict->caveat[0] ? verdict->caveat : NULL);
    record_add_text(&record, "text", join_describe_verdict(verdict, text));
    record_end(&record);
}

void join_json_write_flow(FILE *out, const struct join_flow *flow)
{
    const char *tunnel = flow->labels[LABEL_TUNNEL];
    struct record_writer writer = {record_write_to_stream, out, .tunnel = *tunnel ? tunnel : NULL};
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        for (size_t i = 0; join_leg_is_inside(leg) && i < leg->result.figure_count; i++)
            write_figure(&writer, flow, leg, &leg->result.figures[i]);
        write_clock(&writer, flow, leg);
    }
    for (size_t i = 0; i < flow->incident_count; i++) {
        const struct join_incident *incident = &flow->incidents[i];
        record_write_incident(&writer, incident->what.start + incident_length(&incident->what),
                              flow->name, &incident->what, flow->points[incident->from].name,
                              flow->points[incident->to].name);
    }
    write_warnings(&writer, flow->end, flow->name, &flow->warnings);
    write_verdict(&writer, flow);
}

void join_json_write_outcome(FILE *out, const struct join_outcome *outcome)
{
    struct record_writer writer = {.write = record_write_to_stream, .context = out};
    write_warnings(&writer, outcome->end, NULL, &outcome->warnings);
}

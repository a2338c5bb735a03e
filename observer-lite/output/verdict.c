#include "observer-lite/output/verdict.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "common/units.h"
#include "observer-lite/output/incident_record.h"

/* Below these, a figure is shown but not called trouble. */
#define LOSS_OF_NOTE 0.0001
#define CE_OF_NOTE 0.001
#define DELAY_RISE_OF_NOTE 0.01 /* seconds; the RTT must also double */

enum { LEG_COUNT = 4, SAMPLES_FOR_A_TAIL = 100 };

static const char *const side_names[] = {"the client's side", "the server's side"};
static const char *const ways[] = {"from the client to the server",
                                   "from the server to the client"};

static const struct figure *find(const struct flow_report *report, enum metric metric,
                                 enum span span, enum direction direction, enum method method)
{
    return figure_find(report->figures, report->figure_count,
                       (struct figure_key){metric, span, direction, method});
}

const struct figure *verdict_rtt(const struct flow_report *report, enum side side)
{
    if (side != SIDE_BOTH)
        return find(report, METRIC_RTT, side == SIDE_CLIENT ? SPAN_CLIENT_SIDE : SPAN_SERVER_SIDE,
                    DIRECTION_BOTH, METHOD_BEST);
    const struct figure *c2s =
        find(report, METRIC_RTT, SPAN_ROUND_TRIP, DIRECTION_C2S, METHOD_BEST);
    const struct figure *s2c =
        find(report, METRIC_RTT, SPAN_ROUND_TRIP, DIRECTION_S2C, METHOD_BEST);
    return !c2s || (s2c && s2c->n > c2s->n) ? s2c : c2s;
}

const struct figure *verdict_loss(const struct flow_report *report, enum direction direction,
                                  enum side side)
{
    bool near_sender = (direction == DIRECTION_C2S) == (side == SIDE_CLIENT);
    enum span span = near_sender ? SPAN_UPSTREAM : SPAN_DOWNSTREAM;
    return find(report, METRIC_LOSS, side == SIDE_BOTH ? SPAN_END_TO_END : span, direction,
                METHOD_BEST);
}

__attribute__((format(printf, 3, 4))) static bool
say(struct verdict *verdict, enum verdict_kind kind, const char *format, ...)
{
    verdict->kind = kind;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(verdict->sentence, sizeof verdict->sentence, format, arguments);
    va_end(arguments);
    return true;
}

static bool is_lossy(const struct figure *loss)
{
    return verdict_is_sure_loss(loss) && loss->value >= LOSS_OF_NOTE;
}

static bool has_warning(const struct flow_report *report, const char *code,
                        enum direction direction)
{
    for (size_t i = 0; i < report->warning_count; i++) {
        if (strcmp(report->warnings[i].code, code) == 0 &&
            report->warnings[i].direction == direction)
            return true;
    }
    return false;
}

/* A path loses at most twice what its worst leg does, unless a leg is unknown or uncertain. */
static bool hides_more_loss(const struct flow_report *report, const struct figure *worst_leg)
{
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        const struct figure *whole = verdict_loss(report, way, SIDE_BOTH);
        if (is_lossy(whole) && whole->low > 2 * worst_leg->value)
            return true;
    }
    return false;
}

static bool blame_leg(struct verdict *verdict, const struct flow_report *report)
{
    static const char *const legs[2][2] = {
        {"from the client to the observer", "from the observer to the server"},
        {"from the observer to the client", "from the server to the observer"}};
    static const char *const others[LEG_COUNT] = {"", ", and one other leg loses packets too",
                                                  ", and two other legs lose packets too",
                                                  ", and the other three legs lose packets too"};
    const struct figure *worst = NULL;
    size_t worst_leg = 0;
    size_t lossy = 0;
    for (size_t leg = 0; leg < LEG_COUNT; leg++) {
        const struct figure *loss =
            verdict_loss(report, (enum direction)(leg / 2), (enum side)(leg % 2));
        if (!is_lossy(loss))
            continue;
        lossy++;
        if (!worst || loss->value > worst->value) {
            worst = loss;
            worst_leg = leg;
        }
    }
    if (!worst || hides_more_loss(report, worst))
        return false;
    char ratio[UNITS_TEXT_SIZE];
    units_format_ratio(worst->value, ratio);
    const char *way = legs[worst_leg / 2][worst_leg % 2];
    if (worst->key.span == SPAN_UPSTREAM &&
        has_warning(report, "observer_loss", worst->key.direction))
        return say(verdict, VERDICT_UNKNOWN,
                   "%s of packets are missing %s, but the capture itself misses packets, so the "
                   "path may not be at fault.",
                   ratio, way);
    return say(verdict, VERDICT_TROUBLE, "The %s is on %s: %s of packets are lost %s%s.",
               lossy > 1 ? "worst trouble" : "trouble", side_names[worst_leg % 2], ratio, way,
               others[lossy - 1]);
}

/* Any other method may still show loss that no single leg does. */
static bool blame_path(struct verdict *verdict, const struct flow_report *report)
{
    char ratio[UNITS_TEXT_SIZE];
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        const struct figure *loss = verdict_loss(report, way, SIDE_BOTH);
        if (is_lossy(loss))
            return say(verdict, VERDICT_TROUBLE,
                       "%s of packets are lost %s; the marks do not tell on which side.",
                       units_format_ratio(loss->value, ratio), ways[way]);
        if (loss)
            continue;
        loss = find(report, METRIC_LOSS, SPAN_ROUND_TRIP, way, METHOD_T);
        if (is_lossy(loss))
            return say(verdict, VERDICT_TROUBLE, "%s of packets are lost over the round trip.",
                       units_format_ratio(loss->value, ratio));
    }
    return false;
}

static bool blame_congestion(struct verdict *verdict, const struct flow_report *report)
{
    const struct figure *worst = NULL;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        const struct figure *legs[] = {find(report, METRIC_CE, SPAN_UPSTREAM, way, METHOD_IP),
                                       find(report, METRIC_CE, SPAN_DOWNSTREAM, way, METHOD_E)};
        for (size_t i = 0; i < COUNT_OF(legs); i++) {
            if (legs[i] && legs[i]->low > 0 && legs[i]->value > (worst ? worst->value : CE_OF_NOTE))
                worst = legs[i];
        }
    }
    if (!worst)
        return false;
    bool near_client =
        (worst->key.direction == DIRECTION_C2S) == (worst->key.span == SPAN_UPSTREAM);
    char ratio[UNITS_TEXT_SIZE];
    return say(verdict, VERDICT_TROUBLE, "There is congestion on %s: it marks %s of packets %s CE.",
               side_names[near_client ? SIDE_CLIENT : SIDE_SERVER],
               units_format_ratio(worst->value, ratio), ways[worst->key.direction]);
}

static bool blame_delay(struct verdict *verdict, const struct flow_report *report)
{
    const struct figure *worst = NULL;
    for (enum side side = SIDE_CLIENT; side <= SIDE_SERVER; side++) {
        const struct figure *rtt = verdict_rtt(report, side);
        if (rtt && rtt->n >= SAMPLES_FOR_A_TAIL &&
            rtt->p99 - rtt->min > MAX(DELAY_RISE_OF_NOTE, rtt->min) &&
            (!worst || rtt->p99 - rtt->min > worst->p99 - worst->min))
            worst = rtt;
    }
    if (!worst)
        return false;
    char least[UNITS_TEXT_SIZE];
    char tail[UNITS_TEXT_SIZE];
    return say(verdict, VERDICT_TROUBLE,
               "No loss stands out, but delay varies on %s: its RTT rises from %s to %s (p99).",
               side_names[worst->key.span == SPAN_CLIENT_SIDE ? SIDE_CLIENT : SIDE_SERVER],
               units_format_time(worst->min, least), units_format_time(worst->p99, tail));
}

static void find_no_fault(struct verdict *verdict, const struct flow_report *report)
{
    size_t legs = 0;
    size_t ends = 0;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        legs += verdict_loss(report, way, SIDE_CLIENT) != NULL;
        legs += verdict_loss(report, way, SIDE_SERVER) != NULL;
        ends += verdict_loss(report, way, SIDE_BOTH) != NULL;
    }
    if (has_warning(report, "sampled", DIRECTION_BOTH) ||
        has_warning(report, "out_of_order", DIRECTION_BOTH))
        say(verdict, VERDICT_UNKNOWN,
            "No loss stands out, but this capture cannot clear the path.");
    else if (report->unanswered)
        say(verdict, VERDICT_UNKNOWN,
            "The last packets went unanswered; an outage may have begun.");
    else if (legs == LEG_COUNT || ends == 2)
        say(verdict, VERDICT_CLEAN, "No trouble: no leg shows significant loss.");
    else if (legs || ends)
        say(verdict, VERDICT_CLEAN, "No trouble seen, but not every leg's loss could be measured.");
    else if (verdict_rtt(report, SIDE_BOTH))
        say(verdict, VERDICT_UNKNOWN, "No trouble seen, but loss could not be measured.");
    else
        say(verdict, VERDICT_UNKNOWN, "The marks seen are too few to tell RTT or loss.");
}

struct verdict verdict_of(const struct flow_report *report)
{
    struct verdict verdict;
    const struct incident *worst = report->worst;
    /* Such an incident shows that the capture misses packets, which would shift the blame. */
    bool legs_known =
        !worst || worst->span != SPAN_END_TO_END || report->flow->protocol != PROTOCOL_TUNNEL;
    /* An outage would make a sound leg read as faulty over the flow's life. */
    bool lossy = !(worst && worst->kind == INCIDENT_OUTAGE) &&
                 ((legs_known && blame_leg(&verdict, report)) || blame_path(&verdict, report) ||
                  blame_congestion(&verdict, report));
    if (!worst) {
        if (!lossy && !blame_delay(&verdict, report))
            find_no_fault(&verdict, report);
        return verdict;
    }
    char text[INCIDENT_TEXT_SIZE];
    incident_text(worst, NULL, NULL, text);
    if (lossy) {
        verdict_say(verdict.sentence, " The worst incident: %s", text);
        verdict.kind = VERDICT_TROUBLE;
    } else {
        say(&verdict, VERDICT_TROUBLE, "%s", text);
    }
    return verdict;
}

enum look verdict_look(enum verdict_kind kind)
{
    if (kind == VERDICT_CLEAN)
        return LOOK_CLEAN;
    return kind == VERDICT_TROUBLE ? LOOK_SEVERE : LOOK_SLIGHT;
}

const char *verdict_colour(const struct terminal_colours *colours, enum verdict_kind kind)
{
    if (kind == VERDICT_CLEAN)
        return colours->good;
    return kind == VERDICT_TROUBLE ? colours->bad : colours->warning;
}

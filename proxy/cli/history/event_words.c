#include <string.h>

#include "common/units.h"
#include "proxy/cli/history/words.h"

enum { TUNNELS_NAMED_MAX = 6 };

static void say_tunnels(const struct history_report *report, const struct past_fault *past,
                        char *text)
{
    for (size_t i = 0; i < MIN(past->pair_count, TUNNELS_NAMED_MAX); i++)
        words_append(text, "%s%s", i ? ", " : "", report->archive.pairs[past->pairs[i]].name);
    if (past->pair_count > TUNNELS_NAMED_MAX)
        words_append(text, " and %zu more", past->pair_count - TUNNELS_NAMED_MAX);
}

static void say_what(const struct history_report *report, const struct past_fault *past, char *text)
{
    const struct fault *fault = past->fault;
    char figure[UNITS_TEXT_SIZE];
    if (fault->kind == INCIDENT_OUTAGE)
        words_append(text, "outage");
    else if (fault->kind == INCIDENT_DELAY)
        words_append(text, "%s more delay",
                     units_format_time(nanos_to_seconds(fault->added_delay), figure));
    else if (fault->sent)
        words_append(text, "%s loss", units_format_ratio(fault_loss(fault), figure));
    else
        words_append(text, "loss");
    bool outward = fault->direction == FAULT_OUT;
    if (fault->direction != FAULT_BOTH && past->pair_count == 1)
        words_append(text, " to the %s", outward == past->outward_is_c2s ? "server" : "client");
    else if (fault->direction != FAULT_BOTH)
        words_append(text, " %s %s", outward ? "from" : "to",
                     report->archive.files[past->file].site);
    if (fault->path_count > 1)
        words_append(text, " on %u of %u paths", fault->affected_paths, fault->path_count);
    if (fault->episodes > 1)
        words_append(text, ", %u times", fault->episodes);
}

/* With the names that the config gave them at the time. */
static void say_links(const struct past_fault *past, char *text)
{
    const struct place *place = &past->fault->place;
    const json_t *names = json_object_get(past->record, "link_names");
    for (size_t i = 0; i < place->link_count; i++) {
        const struct link *link = &place->links[i];
        const char *name = json_string_value(json_array_get(names, i));
        char address[ADDRESS_TEXT_SIZE];
        if (i == 0 || !hop_equal(&link->from, &link[-1].to))
            words_append(text, "%s%s", i ? ", or " : "", hop_format(&link->from, address));
        words_append(text, " -> %s", hop_format(&link->to, address));
        if (name)
            words_append(text, " (%s)", name);
    }
}

static void say_where(const struct past_fault *past, char *text)
{
    static const char *const causes[CAUSE_COUNT] = {[CAUSE_UNKNOWN] = "cause unknown",
                                                    [CAUSE_OWN_LOAD] = "the tunnels' own load",
                                                    [CAUSE_PACKET_SIZE] = "large packets only",
                                                    [CAUSE_HOST] = "a host, not the network",
                                                    [CAUSE_PATH] = "in the network, not placed"};
    static const char *const findings[FINDING_COUNT] = {
        [FINDING_HIDDEN_MEMBER] = "one member of a bundle on ",
        [FINDING_LOOP] = "a loop: ",
        [FINDING_REJECTED] = "rejected at the end of ",
        [FINDING_UNSTABLE_ROUTES] = "in the network, on unstable routes"};
    const struct fault *fault = past->fault;
    const char *finding = findings[fault->place.finding];
    if (!fault->place.link_count) {
        words_append(text, "%s",
                     fault->place.finding == FINDING_UNSTABLE_ROUTES ? finding
                                                                     : causes[fault->cause]);
        return;
    }
    words_append(text, "%s",
                 finding                       ? finding
                 : fault->place.link_count > 1 ? "one of the links "
                                               : "link ");
    say_links(past, text);
    if (fault->cause == CAUSE_PACKET_SIZE)
        words_append(text, "; %s", causes[fault->cause]);
}

void words_for_fault(const struct history_report *report, const struct past_fault *past,
                     char cells[FAULT_CELLS][WORDS_SIZE])
{
    const struct fault *fault = past->fault;
    char length[UNITS_TEXT_SIZE];
    for (size_t i = 0; i < FAULT_CELLS; i++)
        cells[i][0] = '\0';
    calendar_format(fault->start, HISTORY_TIME_FORMAT, cells[CELL_START]);
    if (fault->end)
        words_append(cells[CELL_LENGTH], "%s%s", fault->interrupted ? "at least " : "",
                     units_format_elapsed(past_fault_end(past) - fault->start, length));
    else
        words_append(cells[CELL_LENGTH], "not over");
    say_tunnels(report, past, cells[CELL_TUNNELS]);
    say_what(report, past, cells[CELL_WHAT]);
    say_where(past, cells[CELL_WHERE]);
    bool had_refuge = fault->affected_paths < fault->path_count;
    if (had_refuge && fault->hit_traffic && !fault->on_traffic && fault->left_after)
        words_append(cells[CELL_TRAFFIC], "moved away after %s",
                     units_format_elapsed(fault->left_after, length));
    else
        words_append(cells[CELL_TRAFFIC], past->hit_traffic ? "was hit" : "was not hit");
}

const char *words_for_route(const struct history_report *report, const struct past_route *route,
                            char text[WORDS_SIZE])
{
    const struct route_change *change = &route->change;
    text[0] = '\0';
    words_append(text, "%s: ", report->archive.pairs[route->pair].name);
    if (change->direction == DIRECTION_BOTH)
        words_append(text, "the traffic moved from path %u to path %u.", change->from_path,
                     change->to_path);
    else
        words_append(text, "the route to the %s is now %s, and was %s.",
                     change->direction == DIRECTION_C2S ? "server" : "client", change->after,
                     change->before);
    return text;
}

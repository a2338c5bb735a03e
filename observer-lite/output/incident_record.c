#include "observer-lite/output/incident_record.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/sentence.h"
#include "common/units.h"

static void say_where(struct sentence *sentence, const struct incident *incident, const char *from,
                      const char *to)
{
    static const char *const ways[] = {" from the client to the server",
                                       " from the server to the client", ""};
    static const char *const legs[2][2] = {{"client's side, from the client to the observer,",
                                            "server's side, from the observer to the server,"},
                                           {"server's side, from the server to the observer,",
                                            "client's side, from the observer to the client,"}};
    enum span span = incident->span;
    bool both = incident->direction == DIRECTION_BOTH;
    if (from && to)
        sentence_add(sentence, both ? " between %.64s and %.64s" : " from %.64s to %.64s", from,
                     to);
    else if (span == SPAN_CLIENT_SIDE || span == SPAN_SERVER_SIDE)
        sentence_add(sentence, " on the %s's side", span == SPAN_CLIENT_SIDE ? "client" : "server");
    else if (!both && (span == SPAN_UPSTREAM || span == SPAN_DOWNSTREAM))
        sentence_add(sentence, " on the %s", legs[incident->direction][span == SPAN_DOWNSTREAM]);
    else
        sentence_add(sentence, "%s", ways[incident->direction]);
}

static void say_what(struct sentence *sentence, const struct incident *incident)
{
    char first[UNITS_TEXT_SIZE];
    char second[UNITS_TEXT_SIZE];
    char share[UNITS_TEXT_SIZE];
    if (incident->kind == INCIDENT_DELAY) {
        sentence_add(sentence, ": the RTT went from %s to %s",
                     units_format_time(nanos_to_seconds(incident->rtt_before), first),
                     units_format_time(nanos_to_seconds(incident->rtt), second));
        return;
    }
    units_format_count(incident->lost, first);
    if (incident->kind == INCIDENT_OUTAGE) {
        if (incident->lost)
            sentence_add(sentence, ": %s packets were lost%s", first,
                         incident->end ? "" : " or unanswered");
        return;
    }
    double lost = (double)incident->lost;
    bool large = incident->cause == CAUSE_PACKET_SIZE && incident->large_sent >= incident->lost;
    uint64_t sent = large ? incident->large_sent : incident->sent;
    sentence_add(sentence, ": %s of %s %spackets (%s) were lost", first,
                 units_format_count(sent, second), large ? "large " : "",
                 units_format_ratio(lost / (double)MAX(sent, 1), share));
    enum loss_profile profile = incident_profile(incident);
    if (profile == PROFILE_RANDOM)
        sentence_add(sentence, ", at random");
    else if (profile == PROFILE_BURSTS && incident->bursts == 1)
        sentence_add(sentence, ", in one burst");
    else if (profile == PROFILE_BURSTS)
        sentence_add(sentence, ", in bursts of %.1f on average", lost / (double)incident->bursts);
}

const char *incident_text(const struct incident *incident, const char *from, const char *to,
                          char text[INCIDENT_TEXT_SIZE])
{
    static const char *const kinds[INCIDENT_KIND_COUNT] = {"A change of delay", "Loss",
                                                           "An outage"};
    static const char *const causes[CAUSE_COUNT] = {
        [CAUSE_UNKNOWN] = "",
        [CAUSE_OWN_LOAD] = " The proxy's own traffic filled a link or met a policer.",
        [CAUSE_PACKET_SIZE] = " Only large packets were lost.",
        [CAUSE_HOST] = " One of the two hosts is the cause, not the network.",
        [CAUSE_PATH] = " The network is the cause."};
    struct sentence sentence = sentence_begin(text, INCIDENT_TEXT_SIZE);
    char date[UNITS_TEXT_SIZE];
    char length[UNITS_TEXT_SIZE];
    sentence_add(&sentence, "%s", kinds[incident->kind]);
    say_where(&sentence, incident, from, to);
    sentence_add(&sentence, incident->end ? " at %s, for %s" : " since %s, not over after %s",
                 units_format_date(incident->start, date),
                 units_format_elapsed(incident_length(incident), length));
    say_what(&sentence, incident);
    sentence_add(&sentence, ".%s", causes[incident->cause]);
    return text;
}

void record_add_incident(struct record *record, const struct incident *incident, const char *from,
                         const char *to)
{
    char text[INCIDENT_TEXT_SIZE];
    snprintf(text, sizeof text, "%" PRIu32, incident->id);
    record_add_text(record, "id", text);
    record_add_text(record, "kind", incident_kind_name(incident->kind));
    record_add_text(record, "direction", direction_name(incident->direction));
    record_add_text(record, "span", span_name(incident->span));
    record_add_text(record, "from", from);
    record_add_text(record, "to", to);
    record_add_seconds(record, "start", incident->start);
    if (incident->end)
        record_add_seconds(record, "end", incident->end);
    if (incident->kind == INCIDENT_DELAY) {
        record_add_seconds(record, "rtt_before", incident->rtt_before);
        record_add_seconds(record, "rtt", incident->rtt);
    } else {
        record_add_count(record, "sent", incident->sent);
        record_add_count(record, "lost", incident->lost);
    }
    enum loss_profile profile = incident_profile(incident);
    if (profile != PROFILE_UNKNOWN) {
        record_add_text(record, "profile", profile == PROFILE_RANDOM ? "random" : "bursts");
        record_add_number(record, "burst", (double)incident->lost / (double)incident->bursts);
    }
    record_add_text(record, "cause", cause_name(incident->cause));
    record_add_text(record, "text", incident_text(incident, from, to, text));
}

void record_write_incident(const struct record_writer *writer, nanos time, const char *flow,
                           const struct incident *incident, const char *from, const char *to)
{
    struct record record;
    record_begin(&record, writer, "incident", time, flow);
    record_add_incident(&record, incident, from, to);
    record_end(&record);
}

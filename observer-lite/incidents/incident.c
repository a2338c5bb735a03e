#include "observer-lite/incidents/incident.h"

#include <math.h>

#define COUNT_AFTER (5 * SECOND)

enum { PROFILE_LOST_MIN = 8 };

void incident_update(struct incident *known, const struct incident *latest, bool last,
                     struct incident_sink *sink)
{
    bool news = last || !known->id || known->cause != latest->cause ||
                known->direction != latest->direction || known->span != latest->span ||
                known->end != latest->end;
    struct incident before = known->id ? *known : (struct incident){.id = ++sink->last_id};
    *known = *latest;
    known->id = before.id;
    nanos length = incident_length(known);
    known->tally.counted =
        before.tally.counted || last || known->cause != CAUSE_UNKNOWN || length >= COUNT_AFTER;
    known->tally.last = last;
    known->tally.counts_now = known->tally.counted && !before.tally.counted;
    known->tally.length = MAX(length, before.tally.length);
    known->tally.grown = known->tally.length - before.tally.length;
    void (*tell)(void *, const struct incident *) = news ? sink->news : sink->progress;
    if (tell)
        tell(sink->context, known);
}

const char *incident_kind_name(enum incident_kind kind)
{
    static const char *const names[INCIDENT_KIND_COUNT] = {"delay", "loss", "outage"};
    return names[kind];
}

const char *cause_name(enum cause cause)
{
    static const char *const names[CAUSE_COUNT] = {"unknown", "own_load", "packet_size", "host",
                                                   "path"};
    return names[cause];
}

/* Comparable within a kind. */
static double harm(const struct incident *incident)
{
    double seconds = nanos_to_seconds(incident_length(incident));
    if (incident->kind == INCIDENT_LOSS)
        return (double)incident->lost;
    if (incident->kind == INCIDENT_DELAY)
        return seconds * nanos_to_seconds(incident->rtt - incident->rtt_before);
    return seconds;
}

bool incident_is_worse(const struct incident *a, const struct incident *b)
{
    if ((a->cause == CAUSE_OWN_LOAD) != (b->cause == CAUSE_OWN_LOAD))
        return b->cause == CAUSE_OWN_LOAD;
    return a->kind != b->kind ? a->kind > b->kind : harm(a) > harm(b);
}

enum loss_profile incident_profile(const struct incident *incident)
{
    if (incident->kind != INCIDENT_LOSS || !incident->bursts || incident->lost < PROFILE_LOST_MIN ||
        incident->sent < incident->lost)
        return PROFILE_UNKNOWN;
    /* By chance, a lost packet follows another as often as any packet is lost. */
    double lost = (double)incident->lost;
    double share = lost / (double)incident->sent;
    double followers = lost - (double)incident->bursts;
    double margin = MAX(3 * sqrt(lost * share * (1 - share)) + 1, lost / 8);
    return followers > lost * share + margin ||
                   incident->bursts * PROFILE_LOST_MIN <= incident->lost
               ? PROFILE_BURSTS
               : PROFILE_RANDOM;
}

/* Judges each gap in what one point saw: did the path lose those packets, or may the point have
 * missed them? Where both are possible they are doubted, and their loss goes to a wider stretch. */
#include <math.h>

#include "observer-lite/join/trace/survey.h"

#define REPORT_WINDOW 0.7 /* seconds in which a mark may pay for a packet */
#define CHANCE_LOG 11.5   /* a chance of 1 in 100,000 */
#define CONFIRMED_LOG 5.0

enum {
    SLIGHT = 20, /* one in this many */
    FLOOD = 4,   /* likewise */
    FEW = 4,
};

/* The most packets that the point may have missed and the path have lost further on. */
static double most_hidden(const struct survey *survey, const struct reference *reference)
{
    double share = survey->missed ? survey->worst_share : reference->worst_share;
    /* Even with no known miss, the first point may have missed just those few that were lost. */
    double later =
        survey->lost_later / (double)(survey->table->position[survey->position].seen + 1);
    if (!survey->missed && survey->previous == POSITION_SENDER && later > 0 &&
        -(double)survey->checked * log(later) < CHANCE_LOG)
        return (double)survey->checked;
    if (!survey->missed && (share <= 0 || later <= 0))
        return 0;
    double odds = share / (1 - share);
    double mean = (survey->lost_later + 1) * odds;
    return mean + SURVEY_DEVIATIONS * sqrt(mean * (1 + odds)) - CHANCE_LOG / log(share);
}

/* Whether the marks would have shown it, had the last point missed the packets that it lacks. They
 * cannot where they also report much loss beyond it. */
static bool is_confirmed(const struct survey *survey)
{
    struct packet_table *table = survey->table;
    double suspects = (double)(survey->clear + survey->shadowed);
    double surplus = fmax(table->surplus, 0);
    if (!table->has_reports || survey->edges_arrived * SLIGHT > survey->edges)
        return false;
    if (surplus * SLIGHT <= suspects)
        return true;
    nanos length = packet_table_at(table, packet_table_count(table) - 1)->time -
                   packet_table_at(table, 0)->time;
    double unnoticed = 1 - exp(-surplus * REPORT_WINDOW / nanos_to_seconds(MAX(length, SECOND)));
    double edge_unnoticed = 1 - (double)table->edges_proven / (double)(table->edges + 1);
    return -suspects * log(fmax(unnoticed, 1e-9)) - (double)survey->edges * log(edge_unnoticed) >
           CONFIRMED_LOG;
}

/* Where only the marks vouch for the first point, those for other losses may do so by chance: if it
 * lacks few packets, or the marks come in a flood. */
static bool may_be_paid_by_others(const struct survey *survey, double suspects)
{
    const struct packet_table *table = survey->table;
    const struct table_point *position = &table->position[survey->position];
    /* A hole hides how many marks were to spare. */
    double others = survey->episodes ? 2 * FEW : CLAMP(table->surplus, 0, 2 * FEW);
    bool flood =
        FLOOD * position->marked > position->seen && (double)position->marked > 2 * suspects;
    return table->enabled & MARK_L && (flood || suspects < FEW + others);
}

/* Which suspects of the short gaps are doubted. */
struct policy {
    bool wary;    /* those at the last point that the sender has not reported lost */
    bool at_last; /* all at the last point */
    bool shadowed;
    double share, due; /* of the others */
};

static struct policy choose_policy(const struct survey *survey, const struct reference *reference)
{
    enum repute repute = reference->repute;
    struct packet_table *table = survey->table;
    struct table_point *position = &table->position[survey->position];
    bool first = survey->previous == POSITION_SENDER;
    double suspects = (double)(survey->clear + survey->shadowed);
    double checked = (double)survey->checked;
    double hidden = most_hidden(survey, reference);
    position->missed = survey->missed + survey->unreported;
    position->sampled = survey_is_sampled(survey) ||
                        (repute == REPUTE_SAMPLES && 4 * survey->gaps >= position->seen);
    position->drops = position->missed || position->sampled;
    bool wary = repute != REPUTE_GOOD || position->drops || survey->episodes > 1;
    struct policy policy = {.wary = wary,
                            .at_last = wary || (table->enabled & MARK_L && !table->has_reports),
                            .shadowed = wary || first || survey->shadowed > 4 * survey->clear};
    policy.at_last |= first && may_be_paid_by_others(survey, suspects);
    if (hidden > 0 || survey->unreported)
        policy.share = survey->unreported || checked <= 2 * hidden ? 1 : hidden / checked;
    if (survey->position == last_position(table->present) && !first) {
        position->unconfirmed = !wary && !is_confirmed(survey) && table->surplus > suspects;
        policy.at_last = position->unconfirmed || wary;
        policy.share = 0;
        position->hides_loss = policy.at_last && suspects > 0;
    }
    return policy;
}

static void set_absent(struct survey *survey, uint64_t begin, uint64_t end)
{
    for (uint64_t i = begin; i < end; i++) {
        struct packet_record *packet = packet_table_at(survey->table, i);
        packet->absent |= position_bit(survey->position) & (uint16_t)~packet->seen;
        packet->doubted |= position_bit(survey->position) & (uint16_t)~packet->seen;
    }
}

/* At the first or last point, only the marks tell an outage from a route that has left it. */
static bool is_unprovable(const struct survey *survey, const struct gap *gap)
{
    const struct packet_record *packet = packet_table_at(survey->table, gap->end - 1);
    /* The table may end before the sender has reported all of a long outage. */
    double since = (double)(packet_table_count(survey->table) - gap->end);
    bool reporting =
        gap->all.due <= 0 && gap->reported > fmax(since * REPORTED_SHARE, EPISODE_PACKETS);
    if (survey->previous == POSITION_SENDER)
        return survey->table->enabled & MARK_L && !reporting &&
               (survey_is_last(survey, packet) || gap->finish - gap->start >= EPISODE_MIN) &&
               gap->reported + gap->leeway < REPORTED_SHARE * (double)gap->packets;
    if (!survey_is_last(survey, packet) || gap->finish - gap->start < EPISODE_MIN)
        return false;
    return !(survey->table->enabled & MARK_SPIN) && !(packet->flags & PACKET_SETTLED);
}

static bool is_reported(const struct packet_table *table, const struct packet_record *packet)
{
    return !(table->enabled & MARK_L) || packet->reported >= REPORTED_SHARE * packet->count;
}

static bool is_doubted(const struct survey *survey, const struct packet_record *packet,
                       struct policy *policy)
{
    bool last = survey_is_last(survey, packet);
    bool needs_report = policy->wary || !(packet->flags & PACKET_SETTLED);
    if (last && (policy->at_last || (needs_report && !is_reported(survey->table, packet))))
        return true;
    /* This matters only if the points before it are doubted too. */
    if (last_position(packet->seen) != survey->previous)
        return policy->wary || ((last || !packet->seen) && !is_reported(survey->table, packet));
    if (last && survey->previous != POSITION_SENDER)
        return false;
    policy->due += policy->share * packet->count;
    bool doubted = policy->due > 0;
    policy->due -= doubted ? packet->count : 0;
    return doubted;
}

/* An outage on one side of a point leaves the packets from the other side passing it. So a gap in
 * both directions at once is the capture's own. */
static bool is_hole(const struct survey *survey, const struct gap *gap,
                    const struct reference *reference)
{
    nanos lead = survey->table->position[survey->position].lead;
    return blind_overlap(&reference->gaps, gap->start + lead, gap->finish + lead) > 0;
}

/* Round trips show in the other direction too, even while no point saw this one. Gaps must come in
 * order. */
static bool was_answered(const struct survey *survey, const struct gap *gap,
                         struct reference *reference)
{
    nanos shift = survey->table->position[survey->position].lead - reference->lead;
    unsigned edges = 0;
    for (; reference->table && reference->next < packet_table_count(reference->table);
         reference->next++) {
        const struct packet_record *packet = packet_table_at(reference->table, reference->next);
        if (packet->time >= gap->finish + shift - EPISODE_MIN)
            break;
        edges += packet->flags & PACKET_EDGE && packet->time > gap->start + shift + EPISODE_MIN;
    }
    return edges >= FEW;
}

/* Until a late capture has seen a packet, nothing shows that the route passes it. */
static bool precedes_first_packet(const struct survey *survey, const struct gap *gap)
{
    return survey->begin && gap->end == survey->first_seen;
}

static void judge_gap(struct survey *survey, const struct gap *gap, bool hole,
                      struct policy *policy)
{
    struct table_point *position = &survey->table->position[survey->position];
    bool disproved = gap_is_disproved(gap);
    bool shadowed = survey_is_shadowed(survey, gap);
    if (position->sampled ||
        (gap->is_episode && (disproved || shadowed || hole || is_unprovable(survey, gap)))) {
        set_absent(survey, gap->begin, gap->end);
        enum blind_kind kind = gap_has_mostly_gone_on(gap) ? BLIND_MISSED : BLIND_UNSURE;
        /* A burst of drops is no episode to tell of. */
        bool lasts = !position->drops || gap->finish - gap->start >= EPISODE_MIN;
        bool alone =
            gap->begin && first_position(packet_table_at(survey->table, gap->begin - 1)->seen) ==
                              survey->position;
        if (!position->sampled && (disproved || gap->suspects || (shadowed && alone)) && lasts)
            blind_add(&position->blind, (struct blind_spell){kind, gap->start, gap->finish});
        return;
    }
    /* Drops do not come in such runs, but a burst of them may adjoin one. */
    bool outage = gap->finish - gap->start >= EPISODE_MIN && gap->packets >= EPISODE_PACKETS;
    uint64_t passed = 0;
    for (uint64_t i = gap->begin; i < gap->end; i++) {
        struct packet_record *packet = packet_table_at(survey->table, i);
        bool own = last_position(packet->seen) == survey->previous;
        bool fringe = outage && (policy->wary || survey->episodes) && own && packet->count == 1 &&
                      (passed < EPISODE_PACKETS ||
                       (gap->end < survey->end && gap->packets - passed <= EPISODE_PACKETS));
        passed += packet->count;
        if (outage && !fringe &&
            (own ? gap->suspects >= EPISODE_PACKETS || !policy->wary
                 : (packet->seen ? !policy->wary : is_reported(survey->table, packet))))
            continue;
        if (disproved || hole || fringe || (shadowed && policy->shadowed) ||
            is_doubted(survey, packet, policy))
            packet->doubted |= position_bit(survey->position);
    }
}

void trail_judge_position(struct packet_table *table, int position, struct reference *reference)
{
    struct survey survey = survey_take(table, position);
    struct policy policy = choose_policy(&survey, reference);
    uint64_t count = packet_table_count(table);
    struct blind_spells *blind = &table->position[position].blind;
    set_absent(&survey, 0, survey.begin);
    if (survey.begin)
        blind_add(blind, (struct blind_spell){BLIND_EARLY, packet_table_at(table, 0)->time,
                                              packet_table_at(table, survey.begin)->time});
    for (uint64_t i = survey.begin; i < survey.end; i++) {
        if (packet_table_at(table, i)->seen & position_bit(position))
            continue;
        struct gap gap = survey_read_gap(&survey, i);
        bool hole = was_answered(&survey, &gap, reference) || is_hole(&survey, &gap, reference) ||
                    precedes_first_packet(&survey, &gap);
        judge_gap(&survey, &gap, hole, &policy);
        i = gap.end;
    }
    set_absent(&survey, survey.end, count);
    if (survey.end < count)
        blind_add(blind,
                  (struct blind_spell){BLIND_LATE, packet_table_at(table, survey.end - 1)->time,
                                       packet_table_at(table, count - 1)->time});
}

/* Says what each point missed, and what that means for the figures. */
#include <stdio.h>

#include "common/units.h"
#include "observer-lite/join/join_work.h"
#include "observer-lite/join/trust.h"

enum { MISTIMING_SHARE = 10 /* a point that misses one packet in this many misses spin edges */ };

static const char *const ways[] = {"to the server", "to the client"};

static void take_flaws(struct flow_work *work, struct block_table *table, enum direction direction,
                       int position, const struct point_flaws *flaws)
{
    unsigned point = join_point_at(work, direction, position);
    struct point_work *state = &work->points[point];
    uint64_t seen = 0;
    double spare = 0;
    for (uint64_t i = 0; i < table->rows.count; i++) {
        seen += block_table_at(table, i)->points[position].seen;
        spare += block_table_at(table, i)->points[position].spare;
    }
    state->missed[direction] = MAX(state->missed[direction], flaws->missed);
    state->drops[direction] |= flaws->drops || flaws->missed;
    state->samples[direction] |= flaws->sampled;
    state->mistimes |= flaws->sampled || flaws->missed * MISTIMING_SHARE > seen;
    /* With the points in the wrong order, what it seems to miss is loss, and is reported. */
    state->may_be_later |= table->by_packet && flaws->missed && !flaws->sampled &&
                           (!table->has_l || 2 * spare >= (double)flaws->missed);
    for (size_t i = 0; i < flaws->blind.count; i++)
        blind_add(&work->flow.points[point].blind[direction], flaws->blind.list[i]);
}

void join_flaws_find(struct flow_work *work, struct block_table tables[2])
{
    struct point_flaws flaws[2][POSITIONS_MAX];
    trust_decide(tables, flaws);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        FOR_EACH_POSITION (position, tables[way].present)
            take_flaws(work, &tables[way], way, position, &flaws[way][position]);
    }
}

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

/* Of the episodes in which the capture ran, the longest, and how many are of its kind. */
static size_t longest_episode(const struct blind_episodes *episodes, enum blind_kind kind,
                              struct blind_episode *longest)
{
    size_t count = 0;
    for (const struct blind_episode *at = episodes->list; at < episodes->list + episodes->count;
         at++) {
        if (at->kind == kind && (!count++ || at->end - at->start > longest->end - longest->start))
            *longest = *at;
    }
    return count;
}

static const char *describe_episode(struct blind_episode episode, size_t count,
                                    char text[JOIN_TEXT_SIZE / 4])
{
    char length[UNITS_TEXT_SIZE];
    char date[UNITS_TEXT_SIZE];
    snprintf(text, JOIN_TEXT_SIZE / 4, "for %s from %s%s",
             units_format_elapsed(episode.end - episode.start, length),
             units_format_date(episode.start, date), count > 1 ? ", and at other times" : "");
    return text;
}

static void warn_of_episodes(struct flow_work *work, unsigned index, enum direction direction)
{
    const struct flow_point *point = &work->flow.points[index];
    struct join_warnings *warnings = &work->flow.warnings;
    struct blind_episode episode = {0};
    char when[JOIN_TEXT_SIZE / 4];
    size_t count = longest_episode(&point->blind[direction], BLIND_UNSURE, &episode);
    if (count)
        join_warn(warnings, "unplaced_loss", direction,
                  "%s saw no packet %s %s. Either the path or the capture may be at fault, so the "
                  "segments on both sides of it are merged for that time.",
                  point->name, ways[direction], describe_episode(episode, count, when));
    count = longest_episode(&point->blind[direction], BLIND_MISSED, &episode);
    if (!count)
        return;
    describe_episode(episode, count, when);
    nanos shared = blind_overlap(&point->blind[!direction], episode.start, episode.end);
    if (!point->saw[!direction])
        join_warn(warnings, "point_missed_packets", direction,
                  "%s missed the packets %s %s: its capture has a hole, or they took another "
                  "route. They are not counted as lost.",
                  point->name, ways[direction], when);
    else if (2 * shared < episode.end - episode.start)
        join_warn(warnings, "route_left", direction,
                  "The route %s left %s %s: the packets went on, but not past that point. They are "
                  "not counted as lost.",
                  ways[direction], point->name, when);
    else if (direction == DIRECTION_C2S ||
             !longest_episode(&point->blind[DIRECTION_C2S], BLIND_MISSED, &episode))
        join_warn(warnings, "point_missed_packets", DIRECTION_BOTH,
                  "%s missed all packets %s: its capture has a hole, or both routes left it. They "
                  "are not counted as lost.",
                  point->name, when);
}

static void warn_of_drops(struct flow_work *work, unsigned index, enum direction direction)
{
    const struct point_work *state = &work->points[index];
    const char *name = work->flow.points[index].name;
    struct join_warnings *warnings = &work->flow.warnings;
    char count[UNITS_TEXT_SIZE];
    if (state->samples[direction])
        join_warn(warnings, "sampled", direction,
                  "%s saw only a sample of the packets %s: its capture samples or drops them, or "
                  "they are spread over several routes. It cannot count the loss before it.",
                  name, ways[direction]);
    else if (state->missed[direction])
        join_warn(warnings, "point_missed_packets", direction,
                  "%s missed %s packet%s %s that the path did carry: its capture drops packets, or "
                  "some take another route. They are not counted as lost.",
                  name, units_format_count(state->missed[direction], count),
                  plural(state->missed[direction]), ways[direction]);
    else if (state->hides_loss[direction])
        join_warn(warnings, "unplaced_loss", direction,
                  "Some packets %s are missing at %s, and nothing shows whether the path or the "
                  "capture dropped them. A capture further along the path would tell.",
                  ways[direction], name);
}

static void warn_of_conflicts(struct flow_work *work, unsigned index)
{
    const struct links *links = work->points[index].links;
    uint64_t conflicts = links[DIRECTION_C2S].conflicts + links[DIRECTION_S2C].conflicts;
    char count[UNITS_TEXT_SIZE];
    if (conflicts)
        join_warn(&work->flow.warnings, "conflicting_blocks", DIRECTION_BOTH,
                  "%s gave two different counts for %s block%s, which were left out: does its "
                  "input hold more than one point?",
                  work->flow.points[index].name, units_format_count(conflicts, count),
                  plural(conflicts));
}

void join_flaws_write(struct flow_work *work, bool counts_trusted)
{
    for (unsigned index = 1; index <= work->inputs; index++) {
        const struct flow_point *point = &work->flow.points[index];
        if (point->saw[DIRECTION_C2S] != point->saw[DIRECTION_S2C]) {
            enum direction unseen = point->saw[DIRECTION_C2S] ? DIRECTION_S2C : DIRECTION_C2S;
            join_warn(&work->flow.warnings, "one_direction", unseen,
                      "%s saw one direction only, so it has no part in the %s figures.",
                      point->name, direction_name(unseen));
        }
        warn_of_conflicts(work, index);
        if (work->flow.verdict.kind == VERDICT_DISORDER ||
            (!counts_trusted && !work->points[index].captured))
            continue;
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            warn_of_drops(work, index, way);
            warn_of_episodes(work, index, way);
        }
    }
}

/* Says what each point missed, and what that means for the figures. */
#include <stdio.h>

#include "common/units.h"
#include "observer-lite/join/join_work.h"

static const char *const ways[] = {"to the server", "to the client"};

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

/* Of the episodes in which the capture ran, the longest, and how many are of its kind. */
static size_t longest_episode(const struct blind_spells *episodes, enum blind_kind kind,
                              struct blind_spell *longest)
{
    size_t count = 0;
    for (const struct blind_spell *at = episodes->list; at < episodes->list + episodes->count;
         at++) {
        if (at->kind == kind && (!count++ || at->end - at->start > longest->end - longest->start))
            *longest = *at;
    }
    return count;
}

static const char *describe_episode(struct blind_spell episode, size_t count,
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
    const struct join_stop *stop = &work->flow.stops[index];
    struct join_warnings *warnings = &work->flow.warnings;
    struct blind_spell episode = {0};
    char when[JOIN_TEXT_SIZE / 4];
    size_t count = longest_episode(&stop->blind[direction], BLIND_UNSURE, &episode);
    if (count)
        join_warn(warnings, "unplaced_loss", direction,
                  "%s saw no packet %s %s. Nothing shows whether the path lost them before it or "
                  "its capture missed them, so no segment next to it is charged with them.",
                  stop->name, ways[direction], describe_episode(episode, count, when));
    count = longest_episode(&stop->blind[direction], BLIND_MISSED, &episode);
    if (!count)
        return;
    describe_episode(episode, count, when);
    nanos shared = blind_overlap(&stop->blind[!direction], episode.start, episode.end);
    if (!stop->saw[!direction] ||
        (2 * shared < episode.end - episode.start && !work->stops[index].captured &&
         !work->stops[index].rerouted[direction]))
        join_warn(warnings, "point_missed_packets", direction,
                  "%s missed the packets %s %s: its capture has a hole, or they took another "
                  "route. They are not counted as lost.",
                  stop->name, ways[direction], when);
    else if (2 * shared < episode.end - episode.start)
        join_warn(warnings, "route_left", direction,
                  "The route %s left %s %s: the packets went on, but not past that point. They are "
                  "not counted as lost.",
                  ways[direction], stop->name, when);
    else if (direction == DIRECTION_C2S ||
             !longest_episode(&stop->blind[DIRECTION_C2S], BLIND_MISSED, &episode))
        join_warn(warnings, "point_missed_packets", DIRECTION_BOTH,
                  "%s missed all packets %s: its capture has a hole, or both routes left it. They "
                  "are not counted as lost.",
                  stop->name, when);
}

static void warn_of_capture(struct flow_work *work, const struct packet_table *table,
                            unsigned index, enum direction direction)
{
    const struct table_point *position =
        &table->position[join_position_of(table, direction, index)];
    const char *name = work->flow.stops[index].name;
    struct join_warnings *warnings = &work->flow.warnings;
    char count[UNITS_TEXT_SIZE];
    if (position->sampled)
        join_warn(warnings, "sampled", direction,
                  "%s saw only a sample of the packets %s: its capture samples or drops them, or "
                  "they are spread over several routes. It cannot count the loss before it.",
                  name, ways[direction]);
    else if (position->missed)
        join_warn(warnings, "point_missed_packets", direction,
                  "%s missed %s packet%s %s that went on: its capture drops packets. They are not "
                  "counted as lost, and loss that may be more of the same goes to a wider stretch.",
                  name, units_format_count(position->missed, count), plural(position->missed),
                  ways[direction]);
    else if (position->hides_loss)
        join_warn(warnings, "unplaced_loss", direction,
                  "%s lacks packets %s, but %s. So the segment before it is not charged with them.",
                  name, ways[direction],
                  position->unconfirmed ? "so many are lost beyond it that the marks cannot tell "
                                          "whether its capture dropped these"
                                        : "its capture is known to drop some");
}

static void warn_of_records(struct flow_work *work, unsigned index, bool counts_trusted)
{
    const struct stop_work *state = &work->stops[index];
    const char *name = work->flow.stops[index].name;
    struct join_warnings *warnings = &work->flow.warnings;
    char count[UNITS_TEXT_SIZE];
    if (state->short_of && counts_trusted)
        join_warn(warnings, "point_missed_packets", DIRECTION_BOTH,
                  "%s missed packets that a later point saw in %s period%s, which were left out: "
                  "its capture dropped them, or they took another route.",
                  name, units_format_count(state->short_of, count), plural(state->short_of));
    if (state->conflicts)
        join_warn(warnings, "conflicting_blocks", DIRECTION_BOTH,
                  "%s gave two different counts for %s block%s, which were left out: does its "
                  "input hold more than one point?",
                  name, units_format_count(state->conflicts, count), plural(state->conflicts));
}

void join_faults_write(struct flow_work *work, const struct packet_store *store,
                       bool counts_trusted)
{
    for (unsigned index = 1; index < JOIN_SERVER; index++) {
        const struct join_stop *stop = &work->flow.stops[index];
        const struct stop_work *state = &work->stops[index];
        if (stop->saw[DIRECTION_C2S] != stop->saw[DIRECTION_S2C]) {
            enum direction unseen = stop->saw[DIRECTION_C2S] ? DIRECTION_S2C : DIRECTION_C2S;
            join_warn(&work->flow.warnings, "one_direction", unseen,
                      "%s saw one direction only, so it has no part in the %s figures.", stop->name,
                      direction_name(unseen));
        }
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            if (work->flow.verdict.kind == VERDICT_DISORDER)
                break;
            if (state->captured)
                warn_of_capture(work, &store->tables[way], index, way);
            if ((state->captured && !state->short_of) || (state->rerouted[way] && !state->short_of))
                warn_of_episodes(work, index, way);
        }
        warn_of_records(work, index, counts_trusted);
    }
}

/* What is said of the inputs themselves: the points' own warnings, and what was left out. */
#include <string.h>

#include "common/units.h"
#include "observer-lite/join/join_state.h"

/* What a point alone makes of packets that it missed, once the join has said what they were. */
static bool is_moot(const struct join *join, size_t input, const struct point_warning *held)
{
    enum direction direction = held->warning.direction;
    const struct point_work *state = &join->work.points[input + 1];
    if (state->parallel)
        return true;
    if (direction == DIRECTION_BOTH || !state->captured ||
        (strcmp(held->warning.code, "long_bursts") != 0 &&
         strcmp(held->warning.code, "observer_loss") != 0))
        return false;
    return state->drops[direction] ||
           blind_missed_in(&join->work.flow.points[input + 1].blind[direction], 0, NEVER);
}

void join_pass_on_warnings(const struct join *join, const uint64_t *flow,
                           struct join_warnings *warnings)
{
    for (size_t index = 0; index < join->outcome.points; index++) {
        const struct join_point *point = &join->points[index];
        for (size_t i = 0; i < point->warning_count; i++) {
            const struct point_warning *held = &point->warnings[i];
            if (flow ? held->of_flow && held->flow == *flow && !is_moot(join, index, held)
                     : !held->of_flow)
                join_warn(warnings, held->warning.code, held->warning.direction, "At %s: %s",
                          point->name, held->warning.text);
        }
    }
}

static const char *why_no_flow(const struct join *join)
{
    if (join->outcome.lonely_flows)
        return "The points share no flow: each must watch the same tunnel at the same time.";
    if (join->choice.tunnel && !join->named_tunnels)
        return "No input names its tunnels: only a proxy's records do. Use --flow with captures.";
    if (join->choice.has_flow)
        return "No input holds the flow that was asked for.";
    if (join->choice.tunnel)
        return join->choice.has_range ? "No input holds the tunnel that was asked for in that time."
                                      : "No input holds the tunnel that was asked for.";
    return join->choice.has_range ? "No input holds a marked flow in that time."
                                  : "No input holds a marked flow.";
}

static void explain_no_flow(struct join *join)
{
    struct join_outcome *outcome = &join->outcome;
    join_warn(&outcome->warnings, outcome->lonely_flows ? "no_shared_flow" : "no_flow",
              DIRECTION_BOTH, "%s", why_no_flow(join));
    verdict_say(outcome->verdict.text, "%s", why_no_flow(join));
}

/* The flows that were reported cannot speak for those that were not. */
static void name_what_is_left_out(struct join *join)
{
    struct join_outcome *outcome = &join->outcome;
    struct join_verdict *verdict = &outcome->verdict;
    uint64_t unmeasured =
        join->choice.has_flow || join->choice.tunnel ? 0 : join->store.flows_skipped;
    char count[UNITS_TEXT_SIZE];
    outcome->unmeasured_flows = unmeasured;
    if (unmeasured)
        join_warn(&outcome->warnings, "flow_table_full", DIRECTION_BOTH,
                  "Flows in the captures that no point had room to measure: %s.",
                  units_format_count(unmeasured, count));
    if (!outcome->flows || (!unmeasured && !outcome->lonely_flows))
        return;
    if (verdict->kind == VERDICT_CLEAN) {
        *verdict = (struct join_verdict){.kind = VERDICT_UNKNOWN};
        verdict_say(verdict->text, "No loss was found where it could be measured.");
    }
    size_t used = strlen(verdict->caveat);
    verdict_say(verdict->caveat, "%sFlows left out: %s.",
                used && verdict->caveat[used - 1] != ' ' ? " " : "",
                units_format_count(unmeasured + outcome->lonely_flows, count));
}

void join_conclude(struct join *join)
{
    struct join_outcome *outcome = &join->outcome;
    if (!outcome->flows)
        explain_no_flow(join);
    name_what_is_left_out(join);
    for (size_t i = 0; outcome->flows && i < outcome->points; i++) {
        if (!join->points[i].shares_flow)
            join_warn(&outcome->warnings, "no_shared_flow", DIRECTION_BOTH,
                      "%s shares no flow with the other points, and was left out.",
                      join->points[i].name);
    }
    join_pass_on_warnings(join, NULL, &outcome->warnings);
}

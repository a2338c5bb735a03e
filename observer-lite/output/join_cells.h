/* The words that the text and the HTML of a join share. */
#ifndef MARKTUN_OUTPUT_JOIN_CELLS_H
#define MARKTUN_OUTPUT_JOIN_CELLS_H

#include "common/units.h"
#include "observer-lite/join/join.h"

#define JOIN_CLOCK_NOTE                                                                            \
    "One-way delay includes the offset between the two points' clocks, and so can be negative. "   \
    "Round trips, jitter and loss do not depend on it."

#define JOIN_SYMMETRY_NOTE                                                                         \
    "Delays with * have the clocks' offset taken out, which assumes that the segment is as quick " \
    "one way as the other."

#define JOIN_MERGED_NOTE                                                                           \
    "A row with + merges the segments around a point that may have missed packets itself. It "     \
    "holds only the loss that could not be placed on either side."

#define JOIN_OUTER_NOTE "Figures with ~ are estimates, not exact counts."

enum { CELL_SIZE = 2 * UNITS_TEXT_SIZE + 8 };

enum path_column { PATH_LOSS, PATH_LOST, PATH_SENT, PATH_DELAY, PATH_JITTER, PATH_COLUMNS };

/* A leg in brief. The delay of both directions is their round trip. Unknown cells are empty. */
void join_cells_of_leg(const struct join_leg *leg, char cells[PATH_COLUMNS][CELL_SIZE]);

enum method_column {
    FIGURE_METRIC,
    FIGURE_METHOD,
    FIGURE_VALUE,
    FIGURE_MIN,
    FIGURE_P99,
    FIGURE_P999,
    FIGURE_BOUNDS,
    FIGURE_N,
    FIGURE_COLUMNS
};

void join_cells_of_figure(const struct figure *figure, char cells[FIGURE_COLUMNS][CELL_SIZE]);

/* The tunnel, the addresses and the time, as far as known. Returns `text`. */
const char *join_describe_flow(const struct join_flow *flow, char text[JOIN_TEXT_SIZE]);

/* The leg's name, with a + if it is a merged segment. Returns `text`. */
const char *join_row_name(const struct join_flow *flow, const struct join_leg *leg,
                          char text[JOIN_LEG_NAME_SIZE]);

/* The notes that the flow's cells need, one for each `index` from 0; NULL beyond the last. */
const char *join_note(const struct join_flow *flow, size_t index);

/* How the clock at the leg's far point runs against the near one's; NULL if that is unknown. */
const char *join_describe_clock(const struct join_flow *flow, const struct join_leg *leg,
                                char text[JOIN_TEXT_SIZE]);

const char *join_describe_incident(const struct join_flow *flow,
                                   const struct join_incident *incident, char text[JOIN_TEXT_SIZE]);

/* How many of the flow's incidents come before this one, the worst first. */
size_t join_incident_rank(const struct join_flow *flow, size_t index);

enum { JOIN_VERDICT_SIZE = 3 * JOIN_TEXT_SIZE };

/* The verdict's own text, then its worst incident and what was not measured. Returns `text`. */
const char *join_describe_verdict(const struct join_verdict *verdict, char text[JOIN_VERDICT_SIZE]);

/* How many flows were left out for being at one point only; NULL if none were, or all. */
const char *join_describe_lonely(const struct join_outcome *outcome, char text[JOIN_TEXT_SIZE]);

#endif

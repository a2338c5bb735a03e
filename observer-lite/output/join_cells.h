/* The words that the text and the HTML of a join share. */
#ifndef MARKTUN_OUTPUT_JOIN_CELLS_H
#define MARKTUN_OUTPUT_JOIN_CELLS_H

#include "common/units.h"
#include "observer-lite/join/join.h"

#define JOIN_CLOCK_NOTE                                                                            \
    "One-way delay includes the offset between the two points' clocks, and so can be negative. "   \
    "Round trips, jitter and loss do not depend on it."

#define JOIN_OUTER_NOTE "Figures with ~ are estimates, not exact counts."

enum { CELL_SIZE = 2 * UNITS_TEXT_SIZE + 8 };

enum path_column { PATH_LOSS, PATH_LOST, PATH_SENT, PATH_DELAY, PATH_JITTER, PATH_COLUMNS };
extern const char *const path_headings[PATH_COLUMNS];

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
extern const char *const figure_headings[FIGURE_COLUMNS];

void join_cells_of_figure(const struct figure *figure, char cells[FIGURE_COLUMNS][CELL_SIZE]);

/* The tunnel, the addresses and the time, as far as known. Returns `text`. */
const char *join_describe_flow(const struct join_flow *flow, char text[JOIN_TEXT_SIZE]);

/* How many flows were left out for being at one point only; NULL if none were, or all. */
const char *join_describe_lonely(const struct join_outcome *outcome, char text[JOIN_TEXT_SIZE]);

#endif

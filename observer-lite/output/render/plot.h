/* Values over time, as a figure in a page (see page.h for the style classes). It is as wide as the
 * page, and its size in bytes follows the number of points, so a few hundred are best. */
#ifndef MARKTUN_OUTPUT_RENDER_PLOT_H
#define MARKTUN_OUTPUT_RENDER_PLOT_H

#include <stdio.h>

#include "common/basics.h"

/* Times are Unix times. A value stands for all the time from `start` to `end`. */
struct plot_point {
    nanos start, end;
    double value;
};

/* Time without a point stays blank, since unknown is not zero. */
struct plot_series {
    const char *name;
    const char *note;                /* follows the name in the key, or NULL */
    const char *classes;             /* a colour, and perhaps "dotted" or "thin" */
    nanos widest_gap;                /* between two points that are still joined by a line */
    const struct plot_point *points; /* in the order of time */
    size_t count;
};

struct plot_interval {
    nanos start, end;
    const char *title; /* shown under the pointer, or NULL */
};

/* Intervals of one kind, shaded behind the lines. They may overlap and lie outside the plot. */
struct plot_shading {
    const char *name;
    const char *classes;
    const struct plot_interval *intervals;
    size_t count;
};

enum plot_unit { PLOT_SECONDS, PLOT_RATIO };

/* All text is outside text. Later series are drawn over earlier ones. */
struct plot {
    const char *title;
    const char *note; /* beside the title, or NULL */
    enum plot_unit unit;
    nanos start, end;
    bool local_time; /* the axis is in the process's time zone, and not in UTC */
    const struct plot_series *series;
    size_t series_count;
    const struct plot_shading *shadings;
    size_t shading_count;
};

void plot_write(FILE *out, const struct plot *given);

#endif

/* Follows each packet of a flow through the captures by its number, and finds where a point's
 * silence is no proof of loss. docs/report.md gives the rules.
 *
 * A place is a point's position in one direction: place 0 is the first that the traffic passes. */
#ifndef MARKTUN_TRACE_TRACE_H
#define MARKTUN_TRACE_TRACE_H

#include "observer-lite/join/store/spool.h"
#include "observer-lite/join/trace/trail.h"
#include "observer-lite/measure/observer.h"

struct trace {
    struct trail trails[2]; /* by direction */
    struct spool *passings;
    struct coverage coverage[TRAIL_PLACES]; /* by point, from the client's side */
};

/* False if out of memory. Either way, trace_clear frees what it holds. */
bool trace_init(struct trace *trace);
void trace_clear(struct trace *trace);

/* Takes a tunnel's packet, and ignores any other. */
void trace_add(struct trace *trace, size_t point, const struct sighting *sighting);

/* Call it once, after all has been added. False if out of memory. */
bool trace_sort(struct trace *trace, size_t points);

/* Fills the trails with this flow, and judges them. Flows must come in rising order. */
void trace_follow(struct trace *trace, uint64_t flow);

/* The errno of the first failure of a temporary file, or 0. */
int trace_error(const struct trace *trace);

#endif

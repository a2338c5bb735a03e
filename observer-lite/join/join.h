/* Joins what several points saw of the same flows. Their records may come in any order: they are
 * sorted through a temporary file, so memory does not grow with them. */
#ifndef MARKTUN_JOIN_JOIN_H
#define MARKTUN_JOIN_JOIN_H

#include "common/calendar.h"
#include "observer-lite/join/join_flow.h"

struct join;
struct join_point;

/* NULL if out of memory. */
struct join *join_create(void);
void join_destroy(struct join *join);

/* What to report on. Zeroed, that is everything. */
struct join_choice {
    bool has_flow;
    uint64_t flow;
    const char *tunnel; /* as the records of any point name it, or NULL; must outlive the join */
    bool has_range;
    struct time_range range; /* on each point's own clock */
};

/* Call it before anything is added. */
void join_choose(struct join *join, const struct join_choice *choice);

/* Add them in order from client to server. The join owns the point and copies the name. NULL
 * beyond JOIN_POINTS_MAX. */
struct join_point *join_add_point(struct join *join, const char *name);
void join_rename_point(struct join_point *point, const char *name);

/* Names the place that counted the blocks to come. A point may hold several, on parallel links. */
void join_set_link(struct join_point *point, const char *name);

/* Whether this time lies within the chosen range. Readers leave out what does not, and so all
 * summaries that were made without regard to the range. Incidents need no check. */
bool join_covers(const struct join_point *point, nanos start, nanos end);

/* What a point saw. Times must lie from 0 to SEGMENT_TIME_MAX. A failure shows in join_run. */
void join_add_block(struct join_point *point, uint64_t flow, const struct block *block);
void join_add_figure(struct join_point *point, uint64_t flow, enum report_type type, nanos time,
                     const struct figure *figure);
void join_add_label(struct join_point *point, uint64_t flow, enum join_label label,
                    const char *text);
void join_add_report(struct join_point *point, const struct flow_report *report);

/* The news with the latest `time` holds for each id. */
void join_add_incident(struct join_point *point, uint64_t flow, nanos time,
                       const struct incident *incident);

/* A capture's packets, and the times of its other frames, in the order of the file. They are
 * followed by number, in the flows that the point's observer also reports. */
void join_add_sighting(struct join_point *point, const struct sighting *sighting);
void join_add_time(struct join_point *point, nanos time);
void join_set_quality(struct join_point *point, const struct tap_quality *quality);

/* `flow` is NULL for a warning about the whole input. */
void join_add_warning(struct join_point *point, const uint64_t *flow,
                      const struct flow_warning *warning);

/* A sink that adds an observer's blocks, reports and incidents. */
struct observer_sink join_sink(struct join_point *point);

/* Visits each flow. Call it once, after all has been added. NULL, with errno set, if the temporary
 * file or memory failed. The join owns the result. */
const struct join_outcome *join_run(struct join *join, join_visitor *visit, void *context);

#endif

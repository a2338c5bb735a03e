/* The faults and the changes of route of an archive's chosen pairs. What several sites saw appears
 * once. */
#ifndef MARKTUN_HISTORY_READ_EVENTS_H
#define MARKTUN_HISTORY_READ_EVENTS_H

#include <jansson.h>

#include "common/calendar.h"
#include "proxy/faults/fault.h"
#include "proxy/history/read/archive.h"

struct past_fault {
    /* Both are as the site that knew most saw it. The record has an id that no other has, and the
     * names of all the pairs. */
    json_t *record;
    struct fault *fault;
    size_t file;

    size_t *pairs; /* all that it touched, at any site */
    size_t pair_count;
    bool outward_is_c2s; /* of the first of those, at that site */
    bool hit_traffic;    /* at any site */
    uint64_t files;      /* a bit for each that saw it */
};

struct past_route {
    size_t pair, file;
    struct route_change change; /* it owns the strings */
    bool repeats;               /* another site's file has told of it */
};

/* Zeroed, it is empty. Both lists are in the order of time. */
struct events {
    struct past_fault *faults;
    size_t fault_count;
    struct past_route *routes;
    size_t route_count;
};

/* These are false, with the archive's `error`, on failure. A fault is read if any of it lies in the
 * range. */
bool events_read_faults(struct events *events, struct archive *archive, struct time_range range);
bool events_read_routes(struct events *events, struct archive *archive, struct time_range range);

void events_clear(struct events *events);

bool past_fault_touches(const struct past_fault *past, size_t pair);

/* Whether it counts against the network: our own load and the hosts are not known to explain it. */
static inline bool past_fault_degrades(const struct past_fault *past)
{
    const struct fault *fault = past->fault;
    return fault->cause != CAUSE_OWN_LOAD && fault->cause != CAUSE_HOST &&
           (fault->kind != INCIDENT_DELAY || fault->added_delay > 0);
}

/* NEVER while it lasts. */
static inline nanos past_fault_end(const struct past_fault *past)
{
    return past->fault->end ? MAX(past->fault->end, past->fault->start) : NEVER;
}

/* For the other files of this folder: makes room for one more item in a list that only this grows.
 * NULL, with the list as it was, without memory. */
void *events_grow(void *items, size_t count, size_t item_size);

#endif

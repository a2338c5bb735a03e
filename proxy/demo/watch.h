/* The demo's observers. They see what a capture would hold, and nothing of the network's truth. The
 * one at the tap gives every figure but those of Alternate Marking, which needs the outer two. */
#ifndef MARKTUN_DEMO_WATCH_H
#define MARKTUN_DEMO_WATCH_H

#include "observer-lite/join/segment.h"
#include "proxy/demo/scenario.h"

struct demo_findings {
    struct flow_report tap; /* its summary; `flow` is NULL if it saw none */
    struct segment_result legs[LEG_COUNT];
};

struct demo_watch;

/* Opens the scenario's output files. Logs and gives NULL on failure. */
struct demo_watch *watch_create(const struct scenario *scenario);
void watch_destroy(struct demo_watch *watch);

/* A relay_watcher. */
void watch_see(void *context, enum demo_point point, nanos time,
               const struct network_packet *packet);

/* Ends the observation. The watch owns the result. Logs and gives NULL on failure. */
const struct demo_findings *watch_finish(struct demo_watch *watch);

/* Completes the output files, after watch_finish. Logs and gives false on failure. */
bool watch_save(struct demo_watch *watch, const char *subtitle);

#endif

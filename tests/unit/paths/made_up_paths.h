/* A set of paths that no tunnel stands behind, for the tests of the policies in proxy/paths. */
#ifndef MARKTUN_TESTS_MADE_UP_PATHS_H
#define MARKTUN_TESTS_MADE_UP_PATHS_H

#include "proxy/paths/path_set.h"

enum { MADE_UP_PATHS = 4 };

#define MADE_UP_RTT (40 * MILLISECOND)
#define MADE_UP_START (100 * SECOND)

/* A client's paths, all up since long before MADE_UP_START, with the traffic on slot 0. They last
 * until the next call. */
struct path_set made_up_paths(void);

void made_up_fall_silent(struct managed_path *path);

/* Fills the path's series: `rate` packets a second each way, of which the share `loss` is lost on
 * the way to the server. */
struct made_up_traffic {
    double rate, loss;
    nanos rtt;
    unsigned flags;
};
void made_up_run(struct managed_path *path, nanos since, nanos until,
                 struct made_up_traffic traffic);

#endif

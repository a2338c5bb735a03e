/* From the sites' summaries to a view's sites, pairs and gaps. */
#ifndef MARKTUN_MESH_MATRIX_H
#define MARKTUN_MESH_MATRIX_H

#include "proxy/mesh/summary.h"
#include "proxy/mesh/view.h"

/* The first summary is this site's, and no two are of one site. A pair with this site is taken from
 * its own summary alone, and any other from the sender's, or else the receiver's. The view has no
 * faults yet. NULL without memory. */
struct mesh_view *matrix_make(const struct summary *summaries, size_t count, bool is_mesh,
                              nanos wall);

/* Whether one of the two is known to lack the other. */
bool matrix_has_gap(const struct mesh_view *view, size_t a, size_t b);

#endif

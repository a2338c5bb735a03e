/* The view of the mesh, for a terminal. */
#ifndef MARKTUN_CLI_MESH_TEXT_H
#define MARKTUN_CLI_MESH_TEXT_H

#include <stdio.h>

#include "proxy/mesh/view.h"

/* A matrix wider than `width` is cut into parts. If those are many, it shows only each pair's
 * state, unless `all_figures` is set. */
void mesh_write_text(FILE *out, const struct mesh_view *view, size_t width, bool all_figures);

#endif

/* The control socket's readers that want the view of the mesh, as one line of JSON. */
#ifndef MARKTUN_MONITOR_CONTROL_MESH_H
#define MARKTUN_MONITOR_CONTROL_MESH_H

#include "proxy/monitor/facts.h"

/* The socket takes no request, so a reader that wants the view says so by the name to which it
 * binds its own end: this, and anything after it. */
#define CONTROL_MESH_READER "@marktun-mesh-"

struct mesh_readers;

/* NULL on failure. */
struct mesh_readers *mesh_readers_create(const struct facts_source *source);

/* Takes NULL. */
void mesh_readers_destroy(struct mesh_readers *readers);

/* If the connection is such a reader's, this answers on a copy of the descriptor and returns true.
 */
bool mesh_readers_take(struct mesh_readers *readers, int descriptor);

#endif

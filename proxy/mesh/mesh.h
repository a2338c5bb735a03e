/* A running proxy's part in the mesh: it answers its peers, and gathers their summaries into a
 * view. A proxy with no mesh has one too, which only makes views of its own tunnels. All of this
 * belongs to the loop's thread. */
#ifndef MARKTUN_MESH_MESH_H
#define MARKTUN_MESH_MESH_H

#include "proxy/config/config.h"
#include "proxy/io/loop.h"
#include "proxy/mesh/own_site.h"
#include "proxy/mesh/view.h"
#include "proxy/transport/tunnel.h"

struct mesh;
struct mesh_link;

/* The faults and the names must outlive it. NULL without memory. */
struct mesh *mesh_create(struct loop *loop, const struct faults *faults,
                         const struct link_names *names);

/* Its links must have been destroyed. Waiters are not called. Takes NULL. */
void mesh_destroy(struct mesh *mesh);

/* Copies what it needs. Without memory for that it shows no site. */
void mesh_configure(struct mesh *mesh, const struct config *config);

/* Call it once a second. */
void mesh_keep_house(struct mesh *mesh, nanos now);

struct mesh_waiter {
    /* The view is NULL without memory. Else it is the waiter's, for mesh_view_free. */
    void (*done)(struct mesh_waiter *waiter, struct mesh_view *view);
    struct list link; /* zeroed, or as mesh_ask left it */
};

/* Calls `done` in a later turn, within 3 s unless the host is overloaded. Waiters share a view. */
void mesh_ask(struct mesh *mesh, struct mesh_waiter *waiter);

/* Does nothing unless it waits. */
void mesh_cancel(struct mesh_waiter *waiter);

/* Which sites are known to lack which, this one included. Valid until the next turn. */
size_t mesh_get_gaps(const struct mesh *mesh, const struct named_gap **gaps);

/* What a link needs of a tunnel. All of it must outlive the link. */
struct mesh_tunnel {
    struct tunnel *tunnel;
    struct task *driver;
    struct path_source source;
    const struct fault_tunnel *faults;
};

/* Of two links to one site, the later is used. NULL without memory, which the rest accept. */
struct mesh_link *mesh_link_create(struct mesh *mesh, const struct mesh_tunnel *tunnel);
void mesh_link_configure(struct mesh_link *link, const struct config_tunnel *config);
void mesh_link_destroy(struct mesh_link *link);

/* False if the event is not of the reserved stream, and so is the services'. */
bool mesh_link_handle(struct mesh_link *link, const struct stream_event *event);

#endif

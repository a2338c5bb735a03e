/* A site's answers to its peers' requests. */
#ifndef MARKTUN_MESH_ANSWERS_H
#define MARKTUN_MESH_ANSWERS_H

#include "proxy/mesh/peers.h"

/* Takes a reserved stream that the peer has opened. */
void answers_accept(struct mesh_link *link, struct stream *stream);

#endif

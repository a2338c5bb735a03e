/* Who lacks whom. Each site tells each peer which sites it lists, and which of its other peers do
 * not list that one, whenever either changes. So a site learns even of one that refuses it. */
#ifndef MARKTUN_MESH_ROSTERS_H
#define MARKTUN_MESH_ROSTERS_H

#include "proxy/mesh/peers.h"

/* Takes what the roster points to. */
void rosters_take(struct mesh_link *link, struct site_roster *roster, nanos now);

/* Renews the gaps after a change, and tells the peers. */
void rosters_review(struct mesh *mesh);

#endif

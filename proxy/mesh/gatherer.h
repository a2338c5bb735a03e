/* Makes views, one at a time, in up to three rounds of requests:
 *
 * 1. Every peer that is up is asked for its summary.
 * 2. A site that gave none, but that another reaches, is asked through that one.
 * 3. If the merger has questions, those that answered the first round are asked them.
 *
 * The loop only copies and decodes. Merging is done on a thread. */
#ifndef MARKTUN_MESH_GATHERER_H
#define MARKTUN_MESH_GATHERER_H

#include "proxy/mesh/peers.h"

/* NULL without memory. */
struct gatherer *gatherer_create(struct mesh *mesh);

/* The links must be gone. Its memory is freed as the loop runs. Takes NULL. */
void gatherer_destroy(struct gatherer *gatherer);

/* The waiter may be NULL, for the questions' sake alone. */
void gatherer_ask(struct gatherer *gatherer, struct mesh_waiter *waiter);

#endif

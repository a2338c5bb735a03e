/* Sorts the captures' packets by flow and number, and gives each flow as two packet tables. */
#ifndef MARKTUN_PACKETS_PACKET_STORE_H
#define MARKTUN_PACKETS_PACKET_STORE_H

#include "observer-lite/join/packets/packet_table.h"
#include "observer-lite/join/store/spool.h"
#include "observer-lite/measure/observer.h"

struct packet_store {
    struct packet_table tables[2]; /* by direction */
    struct spool *passings;
    struct coverage coverage[POSITIONS_MAX]; /* by point, from the client's side */
    uint64_t flows_skipped;                  /* that are surely real, and were never asked for */
};

/* False if out of memory. Either way, packet_store_clear frees what it holds. */
bool packet_store_init(struct packet_store *store);
void packet_store_clear(struct packet_store *store);

/* Takes a tunnel's packet, and ignores any other. */
void packet_store_add(struct packet_store *store, size_t point, const struct sighting *sighting);

/* Call it once, after all has been added. False if out of memory. */
bool packet_store_sort(struct packet_store *store, size_t points);

/* Passes over the flows before this one. */
void packet_store_skip_to(struct packet_store *store, uint64_t flow);

/* Fills the tables with this flow. Flows must come in rising order. */
void packet_store_follow(struct packet_store *store, uint64_t flow);

/* The errno of the first failure of a temporary file, or 0. */
int packet_store_error(const struct packet_store *store);

#endif

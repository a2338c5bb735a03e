/* Turns what happens to one tunnel into entries for the history. It reads no clock. */
#ifndef MARKTUN_HISTORY_FEED_H
#define MARKTUN_HISTORY_FEED_H

#include "proxy/faults/fault.h"
#include "proxy/history/entry.h"

struct tunnel;
struct history_feed;

/* Takes the entry, which is NULL if memory ran out. */
typedef void entry_sink(void *context, struct history_entry *entry);

/* Becomes the tunnel's follower. NULL without memory. */
struct history_feed *history_feed_create(struct tunnel *tunnel, struct instant now,
                                         entry_sink *sink, void *context);

/* Gives out what it still holds. Call it before the tunnel is shut down. Takes NULL. */
void history_feed_destroy(struct history_feed *feed, struct instant now);

/* Call it once a second. `hops` are those of the path that carries the traffic, by direction, or
 * NULL. */
void history_feed_tick(struct history_feed *feed, struct instant now, const struct hops hops[2]);

/* Valid until the next call. */
const struct history_tunnel *history_feed_tunnel(const struct history_feed *feed);

/* Tells it how a tunnel in the file was left, which may be another one. */
void history_feed_recall(struct history_feed *feed, const struct history_tunnel *stored, nanos now);

#endif

/* Which of the tunnels that the points' records name have a flow at more than one point. A site's
 * records hold all its tunnels, and a report on two sites is about the one between them. */
#ifndef MARKTUN_JOIN_SHARED_TUNNELS_H
#define MARKTUN_JOIN_SHARED_TUNNELS_H

#include "observer-lite/join/join_entry.h"
#include "observer-lite/join/store/spool.h"

enum { SHARED_TUNNELS_MAX = 1024 };

/* Zeroed, it knows of none. Each end has its own name for a tunnel, so a name goes with its point.
 */
struct shared_tunnels {
    struct shared_tunnel {
        uint8_t point;
        char name[JOIN_LABEL_SIZE];
    } list[SHARED_TUNNELS_MAX];
    size_t count;
};

/* Uses up a sorted spool of ENTRY_SEEN and of the tunnels' ENTRY_LABEL. */
void shared_tunnels_find(struct shared_tunnels *shared, struct spool *index);

/* Whether the points share some tunnels, and this is surely none of them. */
bool shared_tunnels_exclude(const struct shared_tunnels *shared, unsigned point, const char *name);

#endif

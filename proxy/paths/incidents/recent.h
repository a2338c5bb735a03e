/* What `status` says of a tunnel's traffic lately. The last seconds come from the series of the
 * path in use. The last minutes reach back further than a series, and across paths and sessions, so
 * they are summed here from the same counts. */
#ifndef MARKTUN_PATHS_INCIDENTS_RECENT_H
#define MARKTUN_PATHS_INCIDENTS_RECENT_H

#include "observer-lite/incidents/incident.h"
#include "observer-lite/incidents/series.h"

enum recent_window { RECENT_10_SECONDS, RECENT_15_MINUTES, RECENT_WINDOWS };
enum { RECENT_MINUTES = 15 };

struct recent_figures {
    nanos rtt;                 /* a mean; 0 if unknown */
    uint64_t sent[2], lost[2]; /* by direction; `sent` is 0 if unknown */
};

/* Zeroed, it is empty. */
struct recent_minutes {
    struct recent_minute {
        int64_t number;
        uint64_t sent[2], lost[2];
        float rtt_sum;
        uint32_t rtt_count;
    } minutes[RECENT_MINUTES + 1];
};

void recent_add_packets(struct recent_minutes *recent, enum direction direction, uint64_t sent,
                        uint64_t lost, nanos now);
void recent_add_rtt(struct recent_minutes *recent, nanos rtt, nanos now);

/* The present minute and the 15 before it. */
struct recent_figures recent_read(const struct recent_minutes *recent, nanos now);

/* Sets the last seconds. While the path is `silent` they are unknown, unless an open `outage`,
 * which may be NULL, is of this end's direction alone. Its packets are then added to both windows,
 * and their number is returned. */
uint64_t recent_read_path(const struct series *series, bool silent, const struct incident *outage,
                          nanos now, struct recent_figures figures[RECENT_WINDOWS]);

#endif

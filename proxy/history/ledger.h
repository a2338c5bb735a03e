/* Sorts one tunnel's seconds into available, unavailable and unmeasured, and gathers them in
 * minutes. It reads no clock, and counts no packets: it takes differences of the tunnel's totals.
 */
#ifndef MARKTUN_HISTORY_LEDGER_H
#define MARKTUN_HISTORY_LEDGER_H

#include "proxy/history/minute.h"

/* No second waits longer before it is given out. */
enum { LEDGER_FLUSH_SECONDS = 30 };

/* What a tunnel says of itself. Times are steady ones. */
struct ledger_reading {
    bool measured; /* false while the peer is stopped on purpose, or has not yet been heard of */
    /* The latest time in which nothing got through. The start is 0 if there was none, and the end
     * is 0 while it lasts. */
    nanos outage_start, outage_end;
    /* Totals of the packets whose fate is known, by direction. They may fall as it is corrected. */
    uint64_t delivered[2], lost[2];
    bool lost_over_half; /* in one direction, since the last reading */
    nanos rtt;           /* one sample since the last reading, or 0 */
};

/* Takes each part of a minute for the length of the call. Parts may come for earlier minutes, and
 * may be empty. */
typedef void minute_sink(void *context, const struct minute *part);

struct ledger {
    minute_sink *give;
    void *context;

    nanos last_tick;
    nanos measured_since; /* 0 while it is not measured */
    nanos to_wall;        /* what to add to a steady time */
    int64_t next_second;  /* the first Unix second that has not been sorted */
    int64_t first_second; /* of those that have been sorted without a break */
    int64_t next_flush;
    struct minute part;

    struct ledger_outage {
        bool open;
        nanos start, end;
        int64_t first, count; /* the seconds that stand for it */
    } outage;

    struct ledger_reading last;
    uint64_t delivered[2], lost[2]; /* as far as they are in minutes */
    bool holds_losses;              /* of an outage, until their number is known */
};

/* What the first reading has counted is left out. */
void ledger_init(struct ledger *ledger, struct instant now, const struct ledger_reading *first,
                 minute_sink *give, void *context);

/* Call it once a second. A pause of several seconds is time in which this proxy did not run. */
void ledger_tick(struct ledger *ledger, struct instant now, const struct ledger_reading *reading);

/* Gives out all that it holds, when the tunnel stops. */
void ledger_finish(struct ledger *ledger);

#endif

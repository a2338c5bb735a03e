/* What an end tells its peer about one path. docs/protocol.md gives the format. */
#ifndef MARKTUN_TRACE_PATH_REPORT_H
#define MARKTUN_TRACE_PATH_REPORT_H

#include <net/if.h>

#include "proxy/faults/hops.h"

/* Times are steady, on the clock of the end that holds it, and 0 for never. */
struct path_report {
    uint32_t version; /* from 1; a report replaces one with a lower version */
    unsigned slot;
    bool hears;            /* the other end's packets arrive on the path */
    bool sends;            /* its address is proven */
    bool loads, overloads; /* its traffic fills the path, and loses packets by that; for 0.2.0 */
    struct hops hops;      /* of its own direction */

    bool extended; /* it has what follows, which 0.2.0 neither writes nor reads */
    bool traces;
    nanos traced_at, changed_at;
    uint32_t request;    /* counts the times that it has asked for new traces */
    nanos retrace_since; /* the last of them is for those that began before this */
    struct address source, destination;
    uint32_t flow_label;
    char device[IF_NAMESIZE];
};

/* Returns its size. What does not fit in `room`, which is 417 or more, is left out. */
size_t path_report_encode(const struct path_report *report, nanos now, uint8_t *out, size_t room);

/* False if it is malformed. */
bool path_report_decode(struct path_report *report, const uint8_t *bytes, size_t size, nanos now);

#endif

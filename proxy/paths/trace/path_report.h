/* What an end tells its peer about one path. On the wire, a hop is its size (a byte: 0 if silent, 4
 * or 16) and its address. A report is:
 *
 *   4 bytes  The version, which counts from 1 in each session.
 *   1 byte   The slot that it is about.
 *   1 byte   0x01 `hears`, 0x02 `sends`, 0x04 `loads`, 0x08 the trace reached the receiver,
 *            0x10 `overloads`, 0x20 `traces`, 0x40 the trace met a black hole, 0x80 the routes are
 *            unstable.
 *   2 bytes  In a black hole, the farthest hop that still answers, and the first after it that used
 *            to; 0 where there is none.
 *   1 byte   The number of routers, 0 to 24. Their hops follow, the nearest first.
 *
 * An extension follows if it fits. Its times are varints: the age in milliseconds plus one, or 0
 * for never. It has `traced_at`, `changed_at`, `request` (a varint) and `retrace_since`; a varint
 * with a bit for each hop that quoted an MPLS label; the enum refusal (a byte) and the hop that
 * refused; `source` and `destination` (each a hop and a 2-byte port); `flow_label` (a varint);
 * `device` (a length byte and the name); and a count byte with up to 8 other routers, each a TTL
 * byte and a hop. */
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

/* The bytes on a mesh's reserved stream: one request, and at most one reply. A tunnel outside a
 * mesh resets the stream, as for an unknown service.
 *
 * Every number is a varint. A name is its length and its bytes, a list is its count and its items,
 * and a hop is its size (0, 4 or 16) and its address. Times are ages or durations in nanoseconds,
 * so clocks need not agree. A request begins with its kind:
 *
 *   0 roster    Two sorted lists of names: the other sites in the sender's file, and those of its
 *               peers whose files lack the receiver. It is sent on each new session and each
 *               change. The reply is empty.
 *   1 summary   The site that is wanted, and the site that asks. A request for another site is
 *               passed on to that one if the asker is the sender. A site replies only if it lists
 *               the asker: with its name, and lists of rows, claims, parts and gaps.
 *   2 evidence  A list of up to 4 questions. The reply is a list of up to 256 routes.
 *
 * The items have these fields, in order:
 *
 *   row       One for each other site, sorted; up to 1024. Name; state (0 no tunnel, 1 up,
 *             2 silent, 3 stopped); time down; RTT; usual RTT; packets sent and lost outward, then
 *             inward; paths.
 *   claim     One direction of an open fault; up to 32. Id; kind (0 delay, 1 loss, 2 outage); cause
 *             (0 unknown, 1 own load, 2 packet size, 3 host, 4 path); direction (0 out, 1 in,
 *             2 unknown); age; added delay; episodes; whether it hit the traffic, and still does;
 *             place.
 *   place     Finding and detail, numbered as in proxy/faults/fault.h; a list of up to 32 links,
 *             each two hops.
 *   part      Up to 2048. Index of a claim, and of a row; a bit for each affected path, as the high
 *             and the low 32; packets sent and lost.
 *   gap       Up to 128. A site's name, and that of one which it lacks.
 *   question  Kind; age; added delay; loss in millionths; place.
 *   route     An outward path, traced since the fault began. Index of a question; the peer's name;
 *             1 if affected and 0 if clear; source and destination hops; the trace, and that of the
 *             way back.
 *   trace     A list of up to 24 hops; whether it reached the end; a bit for each hop with an MPLS
 *             label; whether it ended in a black hole; the last hop that answered then, and the
 *             first that no longer did. */
#ifndef MARKTUN_MESH_MESSAGES_H
#define MARKTUN_MESH_MESSAGES_H

#include "proxy/mesh/summary.h"

/* No service can have this name, since theirs begin with a letter or a digit. */
#define MESH_STREAM_NAME ".mesh"

enum { MESSAGE_SIZE_MAX = 128 * 1024 };

/* The values are on the wire. */
enum request_kind { REQUEST_ROSTER, REQUEST_SUMMARY, REQUEST_EVIDENCE, REQUEST_KIND_COUNT };

struct request {
    enum request_kind kind;
    struct site_roster roster;
    /* Whose summary is wanted, and by whom. The receiver passes on a request for another's. */
    char site[NAME_SIZE], asker[NAME_SIZE];
    struct question questions[QUESTIONS_MAX];
    size_t question_count;
};

/* The bytes are for free(). They are NULL without memory, or if the message would be too large. */
struct message {
    uint8_t *bytes;
    size_t size;
};

/* A figure beyond what the wire can hold is lowered, in the argument too. */
struct message message_of_request(struct request *request);
struct message message_of_summary(struct summary *summary);
struct message message_of_evidence(struct site_evidence *evidence);

/* The bytes may be hostile. These give false, and leave nothing to free, unless every count, index,
 * name and figure is within its bounds. Bytes after the end are ignored, for later additions. */
bool message_read_request(struct message message, struct request *request);
bool message_read_summary(struct message message, struct summary *summary);
bool message_read_evidence(struct message message, struct site_evidence *evidence);

#endif

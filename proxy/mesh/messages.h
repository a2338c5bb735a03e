/* The bytes on a mesh's reserved stream: one request, and at most one reply. */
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

/* The packets that path_commands.h has asked for, until they are sent. Private to the transport. */
#ifndef MARKTUN_TRANSPORT_PROBES_H
#define MARKTUN_TRANSPORT_PROBES_H

#include "common/containers/list.h"
#include "proxy/transport/path/path.h"
#include "proxy/transport/tunnel.h"

struct probe_request {
    enum { PROBE_PING, PROBE_PORT, PROBE_PAIR, PROBE_TRACE, PROBE_PATH_REPORT } kind;
    uint64_t value;     /* a pair, or a TTL */
    struct route route; /* of a port probe or a pair's */
};

struct probes {
    struct list queue;
    size_t count;
    struct route route; /* of the last that left */
};

/* Copies the bytes, which only a path report has. Does nothing if too many wait. */
void probes_queue(struct path *path, struct probe_request request, const uint8_t *bytes,
                  size_t size);

bool probes_send(struct session *session, struct instant now, uint8_t *out,
                 struct departure *departure);
void probes_clear(struct probes *probes);

#endif

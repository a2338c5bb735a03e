#include "proxy/transport/tunnel_state.h"

#include <stdlib.h>

enum { QUEUED_MAX = 4 * PATHS_MAX };

struct queued_probe {
    struct list link;
    struct path *path;
    struct probe_request request;
    size_t size;
    uint8_t bytes[];
};

void probes_queue(struct path *path, struct probe_request request, const uint8_t *bytes,
                  size_t size)
{
    struct probes *probes = &path->session->probes;
    struct queued_probe *probe = probes->count < QUEUED_MAX ? malloc(sizeof *probe + size) : NULL;
    if (!probe)
        return;
    *probe = (struct queued_probe){.path = path, .request = request, .size = size};
    if (size > 0)
        memcpy(probe->bytes, bytes, size);
    list_init(&probe->link);
    list_append(&probes->queue, &probe->link);
    probes->count++;
    path->session->aside_due = 0;
}

static void discard(struct probes *probes, struct list *link)
{
    list_remove(link);
    probes->count--;
    free(CONTAINER_OF(link, struct queued_probe, link));
}

void probes_clear(struct probes *probes)
{
    LIST_FOR_EACH (link, &probes->queue)
        discard(probes, link);
}

static void send_port_probe(struct path *path, const struct route *route, struct instant now,
                            uint8_t *out, struct departure *departure)
{
    path_send_ping(path, route, now, out, departure);
    memmove(path->port_probes + 1, path->port_probes,
            sizeof path->port_probes - sizeof *path->port_probes);
    path->port_probes[0] = recovery_next_number(&path->recovery);
}

static bool send_one(const struct queued_probe *probe, struct instant now, uint8_t *out,
                     struct departure *departure)
{
    struct path *path = probe->path;
    struct route *route = &path->session->probes.route;
    if (path->parked || !path->proven)
        return false;
    *route = probe->request.route;
    switch (probe->request.kind) {
    case PROBE_PING:
        path_send_ping(path, &path->route, now, out, departure);
        break;
    case PROBE_PORT:
        send_port_probe(path, route, now, out, departure);
        break;
    case PROBE_PAIR:
        side_send_pair_probe(path, route, probe->request.value, out, departure);
        break;
    case PROBE_TRACE:
        side_send_trace(path, (uint8_t)probe->request.value, out, departure);
        break;
    case PROBE_PATH_REPORT:
        side_send_path_report(path, probe->bytes, probe->size, out, departure);
        break;
    }
    return true;
}

bool probes_send(struct session *session, struct instant now, uint8_t *out,
                 struct departure *departure)
{
    LIST_FOR_EACH (link, &session->probes.queue) {
        bool sent = send_one(CONTAINER_OF(link, struct queued_probe, link), now, out, departure);
        discard(&session->probes, link);
        if (sent)
            return true;
    }
    return false;
}

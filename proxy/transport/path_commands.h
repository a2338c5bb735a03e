/* What a tunnel can be asked about its paths, and told to do with them. A command for a slot that
 * has no path does nothing. */
#ifndef MARKTUN_TRANSPORT_PATH_COMMANDS_H
#define MARKTUN_TRANSPORT_PATH_COMMANDS_H

#include "proxy/transport/path_events.h"
#include "proxy/transport/settings.h"

/* Questions */

/* False if the slot has no path. */
bool tunnel_get_path(const struct tunnel *tunnel, unsigned slot, struct path_status *status);
struct path_load tunnel_get_load(const struct tunnel *tunnel, unsigned slot, nanos now);
struct path_terms tunnel_get_terms(const struct tunnel *tunnel);
const struct tunnel_settings *tunnel_get_settings(const struct tunnel *tunnel);

/* A client's pairs: all that it has, and those known to reach the session's server. */
uint64_t tunnel_pairs(const struct tunnel *tunnel);
uint64_t tunnel_reaching_pairs(const struct tunnel *tunnel);

/* These ask for packets, which the next calls of tunnel_send give. They may be called from an
 * event. As if the network had lost it, a packet is left out when too many wait. */

/* A small packet that the peer acknowledges at once. */
void tunnel_ping(struct tunnel *tunnel, unsigned slot);

/* A packet of the full size, from `when` on, in place of any asked for before; none for NEVER. On
 * the path that carries the traffic it waits for another packet, and follows that. */
void tunnel_send_padded_probe(struct tunnel *tunnel, unsigned slot, nanos when);

/* Lowers the path's `probe_rate`, which must stay above 0. The session's own rate lifts the limit.
 */
void tunnel_limit_probes(struct tunnel *tunnel, unsigned slot, uint32_t rate, nanos now);

/* Whether to follow every third large packet with a small one. */
void tunnel_send_small_probes(struct tunnel *tunnel, unsigned slot, bool on);

/* Nothing acknowledges these two, so the caller repeats them. A path report has 8 to
 * PATH_REPORT_SIZE_MAX bytes, and takes the path that carries the traffic. */
enum { PATH_REPORT_SIZE_MAX = 480 };
void tunnel_send_host_report(struct tunnel *tunnel, unsigned slot, const struct host_report *report,
                             unsigned copies);
void tunnel_send_path_report(struct tunnel *tunnel, const uint8_t *bytes, size_t size);

/* For PATH_EVENT_HOP or PATH_EVENT_TRACE_REACHED. Some routers quote too little to tell two probes
 * apart, so only a path's latest counts. */
void tunnel_send_trace_probe(struct tunnel *tunnel, unsigned slot, uint8_t ttl);

/* A client's. Pings the path from its own port, and then from a fresh one on that pair, for
 * PATH_EVENT_PORT_ANSWERED. False if there is no port to spare. */
bool tunnel_probe_port(struct tunnel *tunnel, unsigned slot, unsigned pair, nanos now);

/* A client's. If the session's server answers, the pair joins tunnel_reaching_pairs. With `fresh`
 * it takes a fresh port if there is one to spare, and else the one that it took before. */
void tunnel_probe_pair(struct tunnel *tunnel, unsigned pair, bool fresh, nanos now);

/* These change the paths, and may not be called from an event. All but the first are a client's. */

/* Moves the traffic, and has the peer do the same. */
void tunnel_use_path(struct tunnel *tunnel, unsigned slot, enum move_reason reason, nanos now);

/* Gives a slot that has no path one on that pair. False without a socket or memory. */
bool tunnel_open_path(struct tunnel *tunnel, unsigned slot, unsigned pair, nanos now);

/* Gives the path a fresh port on that pair. False if there is none to spare. */
bool tunnel_reroute_path(struct tunnel *tunnel, unsigned slot, unsigned pair, nanos now);

/* Gives it the port of an PATH_EVENT_PORT_ANSWERED, and has the server follow. */
void tunnel_adopt_port(struct tunnel *tunnel, unsigned slot, const struct route *route,
                       uint64_t token, nanos now);

#endif

#include "proxy/monitor/counters.h"

#include "proxy/monitor/snapshot.h"

#define PROXY(member) offsetof(struct snapshot, proxy.member)
#define TUNNEL(member) offsetof(struct tunnel_snapshot, member)
#define TRANSPORT(member) TUNNEL(facts.status.counters.member)
#define SERVICE(member) offsetof(struct service_facts, counters.member)

const struct counter counters_of_proxy[] = {
    {"reloads", PROXY(reloads), "Configs reloaded."},
    {"refused_reloads", PROXY(reloads_refused), "Configs refused at a reload."},
    {"overloaded_seconds", PROXY(overloaded_seconds), "Time spent short of processor."},
    {"dropped_records", PROXY(records_dropped), "Records that could not be written."},
    {"dropped_log_lines", PROXY(log_lines_dropped), "Log lines that could not be written."},
    {"overflowed_packets", PROXY(socket_drops), "Dropped by a listening port's full buffer."},
    {"malformed_packets", PROXY(listeners.malformed), "Garbage at a listening port."},
    {"unknown_flow_packets", PROXY(listeners.unknown_flow), "Packets for no flow that is here."},
    {"refused_handshakes", PROXY(listeners.handshakes_refused), "Handshakes with wrong keys."},
    {"limited_handshakes", PROXY(listeners.handshakes_limited), "Handshakes over the rate limit."},
    {"sent_cookies", PROXY(listeners.cookies_sent), "Cookies sent under load."},
    {0},
};

const struct counter counters_of_tunnel[] = {
    {"sent_packets", TRANSPORT(packets_sent), "Data packets sent."},
    {"settled_packets", TRANSPORT(packets_settled), "Sent, and known to be delivered or lost."},
    {"lost_packets", TUNNEL(totals.most_lost), "Sent and lost, local drops included."},
    {"locally_dropped_packets", TRANSPORT(local_drops), "Refused by this host's own socket."},
    {"received_packets", TRANSPORT(packets_received), "Data packets received."},
    {"expected_packets", TRANSPORT(packets_expected), "Sent by the peer, by its packet numbers."},
    {"overflowed_packets", TUNNEL(facts.socket_drops),
     "Of this tunnel, dropped by this host's full receive buffer."},
    {"memory_dropped_packets", TRANSPORT(memory_drops), "Received with no memory to hold them."},
    {"sent_bytes", TRANSPORT(bytes_sent), "Bytes of data packets sent."},
    {"received_bytes", TRANSPORT(bytes_received), "Bytes of data packets received."},
    {"retransmitted_bytes", TRANSPORT(bytes_retransmitted), "Bytes of streams sent again."},
    {"ce_received_packets", TRANSPORT(ce_received), "Received with the CE mark."},
    {"ce_echoed_packets", TRANSPORT(ce_echoed), "Sent, and received by the peer with CE."},
    {"sent_datagrams", TRANSPORT(datagrams_sent), "Applications' datagrams sent."},
    {"received_datagrams", TRANSPORT(datagrams_received), "Applications' datagrams received."},
    {"dropped_datagrams", TRANSPORT(datagrams_dropped), "Dropped from the queue, or incomplete."},
    {"malformed_packets", TRANSPORT(malformed), "Dropped as malformed."},
    {"unauthentic_packets", TRANSPORT(unauthentic), "Dropped as forged or damaged."},
    {"replayed_packets", TRANSPORT(replayed), "Dropped as duplicates or replays."},
    {"protocol_errors", TRANSPORT(protocol_errors), "Times that the peer broke the protocol."},
    {"unknown_services", TUNNEL(facts.unknown_services), "Requests for a service not here."},
    {"flows", TRANSPORT(flows), "Times that the tunnel started afresh."},
    {"handshakes", TRANSPORT(handshakes), "Handshakes completed, rekeys included."},
    {"migrations", TRANSPORT(migrations), "Times that the peer's address changed."},
    {"moves", TRANSPORT(moves), "Times that the traffic moved to another path."},
    {"fresh_ports", TRANSPORT(redraws), "Times that a dead path took a fresh port."},
    {"mtu_fallbacks", TRANSPORT(mtu_fallbacks), "Times that the path's MTU shrank."},
    {0},
};

const struct counter counters_of_service[] = {
    {"connections", SERVICE(connections), "TCP connections or UDP senders served."},
    {"refusals", SERVICE(refusals), "Refused at a limit, or outside what the config allows."},
    {"errors", SERVICE(errors), "Connections that failed or were reset."},
    {"read_bytes", SERVICE(bytes_in), "Read from applications at this end."},
    {"written_bytes", SERVICE(bytes_out), "Written to applications at this end."},
    {"read_datagrams", SERVICE(datagrams_in), "Read from applications at this end."},
    {"written_datagrams", SERVICE(datagrams_out), "Written to applications at this end."},
    {"dropped_datagrams", SERVICE(datagrams_dropped),
     "Dropped by this end's sockets, or at max_rate."},
    {0},
};

#include "proxy/transport/tunnel_state.h"

enum { GRO_MERGED_MAX = 128 };

static bool deliver(struct tunnel *tunnel, const uint8_t *body, size_t size)
{
    struct datagram datagram;
    char service[NAME_SIZE];
    if (!datagram_decode(&datagram, service, body, size))
        return false;
    tunnel->counters.datagrams_received++;
    if (tunnel->hooks.datagram)
        tunnel->hooks.datagram(tunnel->hooks.context, &datagram);
    return true;
}

/* The handlers that frame_table.h names. */

struct received_frame {
    struct frame frame;
    struct ack ack;
    const struct instant *time;
};

static enum frame_verdict taken_if(bool legal)
{
    return legal ? FRAME_TAKEN : FRAME_ILLEGAL;
}

static enum frame_verdict take_nothing(struct path *path, const struct received_frame *in)
{
    (void)path, (void)in;
    return FRAME_TAKEN;
}

static enum frame_verdict take_ack(struct path *path, const struct received_frame *in)
{
    return taken_if(path_on_ack(path, &in->ack, in->time->steady));
}

static enum frame_verdict take_close(struct path *path, const struct received_frame *in)
{
    (void)path, (void)in;
    return FRAME_CLOSES;
}

static enum frame_verdict take_rekey(struct path *path, const struct received_frame *in)
{
    (void)in;
    path->session->keys.asked |= !path->tunnel->settings.server && path->session->keys.confirmed;
    path->session->keys.stale |= path->session->keys.asked;
    return FRAME_TAKEN;
}

static enum frame_verdict take_for_streams(struct path *path, const struct received_frame *in)
{
    return streams_on_frame(&path->tunnel->streams, &in->frame);
}

static enum frame_verdict take_note(struct path *path, const struct received_frame *in)
{
    return taken_if(
        exchange_on_note(path->exchange, in->time->wall, in->frame.bytes, in->frame.size));
}

static enum frame_verdict take_datagram(struct path *path, const struct received_frame *in)
{
    return taken_if(deliver(path->tunnel, in->frame.bytes, in->frame.size));
}

/* Not inlined, so that other packets do not pay for its stack. */
__attribute__((noinline)) static enum frame_verdict take_fragment(struct path *path,
                                                                  const struct received_frame *in)
{
    uint8_t body[DATAGRAM_BODY_MAX];
    ptrdiff_t size = reassembly_add(&path->session->reassembly, &in->frame, in->time->steady, body);
    return taken_if(size == 0 || (size > 0 && deliver(path->tunnel, body, (size_t)size)));
}

static enum frame_verdict take_use(struct path *path, const struct received_frame *in)
{
    return taken_if(moves_follow(path, in->frame.value, in->time->steady));
}

static enum frame_verdict take_notice(struct path *path, const struct received_frame *in)
{
    if (notices_on_frame(&path->tunnel->notices, &in->frame))
        drain_on_notice(path->tunnel);
    return FRAME_TAKEN;
}

static enum frame_verdict take_host_report(struct path *path, const struct received_frame *in)
{
    extra_packets_on_host_report(path, &in->frame, in->time->steady);
    return FRAME_TAKEN;
}

static enum frame_verdict take_final_counters(struct path *path, const struct received_frame *in)
{
    final_counters_on_frame(path->tunnel, &in->frame, in->time->steady);
    return FRAME_TAKEN;
}

static enum frame_verdict take_pause(struct path *path, const struct received_frame *in)
{
    bbr_join_pause(path->bbr, in->time->steady);
    return FRAME_TAKEN;
}

static enum frame_verdict take_clock(struct path *path, const struct received_frame *in)
{
    const struct frame *frame = &in->frame;
    path->peer_loads_until = in->time->steady + SECOND;
    bbr_on_peers_clock(path->bbr, frame->size >= sizeof(uint32_t) ? bytes_load32(frame->bytes) : 0);
    return FRAME_TAKEN;
}

static enum frame_verdict take_frame(struct path *path, const struct received_frame *in)
{
    switch (in->frame.type) {
#define ROW(name, type, fields, ack, owner, handler)                                               \
    case FRAME_##name:                                                                             \
        return handler(path, in);
        FRAME_TABLE(ROW) /* NOLINT(bugprone-branch-clone): frames may share a handler */
#undef ROW
    }
    return FRAME_ILLEGAL;
}

static const char *close_text(uint64_t reason)
{
    switch (reason) {
    case CLOSE_SHUTDOWN:
        return "the peer shut down";
    case CLOSE_TIMEOUT:
        return "the peer gave up waiting for this end";
    case CLOSE_PROTOCOL:
        return "the peer says that this end broke the protocol";
    case CLOSE_INTERNAL:
        return "the peer ended the flow after an error of its own";
    default:
        return "the peer ended the flow";
    }
}

/* Enters a packet whose frames were all taken. */
static void record(struct path *path, const struct arrival *arrival,
                   const struct opened_packet *packet, enum ack_weight weight)
{
    struct tunnel *tunnel = path->tunnel;
    nanos now = arrival->time.steady;
    uint64_t end = path->acks.end;
    bool latest = packet->number >= end;

    acks_on_packet(&path->acks, packet->number, arrival->ecn, weight, now);
    uint16_t marks = packet->header.marks & packet->header.enabled;
    marking_on_receive(path->marking, now, packet->number, marks, latest);
    exchange_on_received(path->exchange, arrival->time.wall, marks, packet->number);
    if (latest && tunnel->settings.server)
        side_notice_route(path, arrival->route, now);

    path->counters.packets_expected += path->acks.end - end;
    path->counters.packets_received++;
    path->counters.bytes_received += arrival->size;
    path->counters.ce_received += arrival->ecn == ECN_CE;
    if (tunnel->hooks.tap)
        tunnel->hooks.tap(path->context, &packet->header, arrival->time.wall, arrival->ecn);
}

static void report_arrival(struct path *path, const struct arrival *arrival, uint64_t number)
{
    nanos now = arrival->time.steady;
    path_mind_interval(path, now);
    path->arrivals_interval_end = path->interval_end;
    /* The host picks a client's source address, and only the answers show which. */
    if (path->route.socket && arrival->route->socket == path->route.socket &&
        arrival->route->local.any.sa_family)
        path->route.local = arrival->route->local;
    int32_t overflows = (int32_t)(arrival->overflows - path->overflows);
    path->overflows = arrival->overflows;
    uint64_t missing = number - MIN(MAX(path->acks.end, path->gaps_end), number);
    path->gaps_end = MAX(path->gaps_end, number);
    /* The kernel counts a batch that it had merged as one drop. The gap says what it held. */
    uint64_t dropped = overflows > 0 ? MIN(missing, (uint64_t)overflows * GRO_MERGED_MAX) : 0;
    path->tunnel->counters.socket_drops += dropped;
    if (dropped)
        path_raise(path, &(struct path_event){PATH_EVENT_DROPPED, .time = now, .dropped = dropped});
    path_raise(path, &(struct path_event){PATH_EVENT_ARRIVAL, .time = now,
                                          .arrival = {missing, number < path->acks.end}});
}

/* Acts on a packet that is authentic and new. */
static void path_receive(struct path *path, const struct arrival *arrival,
                         const struct opened_packet *packet)
{
    struct tunnel *tunnel = path->tunnel;
    replay_accept(&path->replay, packet->number);
    if (packet->number != path->acks.end || arrival->time.steady >= path->arrivals_interval_end)
        report_arrival(path, arrival, packet->number);
    path->last_heard = MAX(path->last_heard, arrival->time.steady);
    path->session->last_heard = MAX(path->session->last_heard, path->last_heard);
    path->session->keys.volume += arrival->size;
    path->session->keys.confirmed |=
        !!(packet->header.marks & MARK_KEY_PHASE) == path->session->terms.key_phase;

    struct reader reader = {packet->text, packet->text + arrival->size - PACKET_OVERHEAD, false};
    enum ack_weight weight = ACK_WEIGHT_NONE;
    enum frame_verdict verdict = FRAME_TAKEN;
    struct received_frame in;
    in.time = &arrival->time;
    while (reader.at < reader.end && verdict == FRAME_TAKEN) {
        verdict = frame_read(&reader, &in.frame, &in.ack) ? take_frame(path, &in) : FRAME_ILLEGAL;
        if (verdict == FRAME_CLOSES) {
            record(path, arrival, packet, ACK_WEIGHT_NONE);
            tunnel->peer_shut_down = in.frame.value == CLOSE_SHUTDOWN;
            if (tunnel->peer_shut_down)
                tunnel_raise(tunnel, &(struct path_event){PATH_EVENT_PEER_SHUT_DOWN,
                                                          .time = arrival->time.steady});
            tunnel_end_session(tunnel, close_text(in.frame.value), arrival->time.steady);
            return;
        }
        weight = MAX(weight, frame_kinds[in.frame.type].ack_weight);
    }
    if (verdict == FRAME_TAKEN) {
        record(path, arrival, packet, weight);
        if (path != path->session->active)
            spares_note_change(path, arrival->time);
    } else if (verdict == FRAME_NO_ROOM) {
        path_raise(path, &(struct path_event){PATH_EVENT_DROPPED, .time = arrival->time.steady,
                                              .dropped = 1});
        tunnel_drop(tunnel, &tunnel->counters.memory_drops, arrival,
                    "a packet for which there is no memory; see memory_limit");
    } else {
        tunnel->counters.protocol_errors++;
        tunnel_close_session(tunnel, CLOSE_PROTOCOL, "the peer broke the protocol", arrival->time);
    }
}

static bool open_under_session(const struct tunnel *tunnel, const struct arrival *arrival,
                               struct opened_packet *packet)
{
    const struct session *session = tunnel->session;
    uint32_t slot = session ? packet->header.flow ^ session->terms.flow : PATHS_MAX;
    return slot < PATHS_MAX &&
           packet_open(tunnel, session->paths[slot], slot,
                       session->keys.open[!!(packet->header.marks & MARK_KEY_PHASE)], arrival,
                       packet);
}

static void take_opened(struct tunnel *tunnel, const struct arrival *arrival,
                        const struct opened_packet *packet)
{
    struct path *path = tunnel->session->paths[packet->slot];
    if (packet->number < tunnel->settings.first_number ||
        (path && !replay_is_new(&path->replay, packet->number))) {
        tunnel->counters.replayed++;
        return;
    }
    if (!path || path->parked)
        path = spares_accept(tunnel->session, packet->slot, arrival);
    if (path)
        path_receive(path, arrival, packet);
}

void tunnel_receive_sealed(struct tunnel *tunnel, const struct arrival *arrival)
{
    struct tunnel_counters *counters = &tunnel->counters;
    struct opened_packet packet;
    if (arrival->size > 0 && arrival->bytes[0] == PACKET_SIDE) {
        if (tunnel->session)
            side_receive(tunnel->session, arrival);
        else
            counters->unauthentic++;
    } else if (!packet_read_header(&packet.header, arrival, tunnel->settings.server)) {
        tunnel_drop(tunnel, &counters->malformed, arrival, "a malformed packet");
    } else if (open_under_session(tunnel, arrival, &packet) ||
               responder_open(tunnel, arrival, &packet)) {
        take_opened(tunnel, arrival, &packet);
    } else if (tunnel->session &&
               flow_group(tunnel->session->terms.flow) == flow_group(packet.header.flow)) {
        tunnel_drop(tunnel, &counters->unauthentic, arrival, "a packet that is not authentic");
    } else {
        counters->unauthentic++; /* most likely a late one of the last session */
    }
}

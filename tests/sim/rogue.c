#include "tests/sim/rogue.h"

#include "proxy/transport/tunnel_state.h"

/* A slot for which the site has no path takes its numbers from the time. */
static uint64_t improvised_number(const struct world *world)
{
    return (uint64_t)(world->now / MICROSECOND);
}

static uint16_t role_bits(const struct session *session, enum role role)
{
    return (uint16_t)((role == SERVER ? MARK_SERVER : 0) |
                      (session->terms.key_phase ? MARK_KEY_PHASE : 0));
}

static void hand_over(struct world *world, struct rogue_way way, const uint8_t *bytes, size_t size)
{
    const struct session *session = world->sites[way.role].tunnel->session;
    const struct route *route =
        &(session->paths[way.slot] ? session->paths[way.slot] : session->active)->route;
    uint16_t own = address_port(way.role == CLIENT ? &route->local : &route->remote);
    uint16_t ports[] = {[CLIENT] = way.port ? way.port : own, [SERVER] = world->sites[SERVER].port};
    uint64_t tag = world_tag(ports[way.role], ports[!way.role]);
    world_inject(world,
                 &(struct network_packet){(enum direction)way.role, ECN_NOT_ECT, tag, bytes, size});
}

void rogue_send_by(struct world *world, struct rogue_way way, uint16_t marks, const uint8_t *text,
                   size_t size)
{
    struct session *session = world->sites[way.role].tunnel->session;
    if (!session)
        return;
    struct path *path = session->paths[way.slot];
    uint8_t bytes[PACKET_OVERHEAD + ROGUE_TEXT_MAX] = {0};
    memcpy(bytes + HEADER_SIZE, text, size);
    size = MAX(size + PACKET_OVERHEAD, PACKET_SIZE_MIN);
    uint64_t number =
        way.leap + (path ? recovery_next_number(&path->recovery) : improvised_number(world));
    marks = (uint16_t)((marks & MARKS_ALL) | role_bits(session, way.role));
    header_write(bytes, &(struct header){session->terms.q_log2, session->terms.period_index, marks,
                                         session->terms.marks, (uint16_t)size,
                                         session->terms.flow ^ way.slot, (uint32_t)number});
    cipher_seal(session->keys.seal, packet_nonce(way.slot, number), bytes, HEADER_SIZE, size);
    if (path) {
        static const struct packet_draft empty;
        struct sent_packet *packet = recovery_prepare(&path->recovery);
        *packet = (struct sent_packet){.time = world->now, .size = (uint16_t)size};
        recovery_on_sent(&path->recovery, packet, &empty);
    }
    hand_over(world, way, bytes, size);
}

void rogue_send_side(struct world *world, struct rogue_way way, uint8_t kind, const uint8_t *text,
                     size_t size)
{
    struct session *session = world->sites[way.role].tunnel->session;
    if (!session)
        return;
    struct path *path = session->paths[way.slot];
    uint8_t bytes[PACKET_OVERHEAD + ROGUE_TEXT_MAX] = {PACKET_SIDE, kind};
    memcpy(bytes + HEADER_SIZE, text, size);
    size = MAX(size + PACKET_OVERHEAD, PACKET_SIZE_MIN);
    uint64_t number = path ? path->side.next_number++ : improvised_number(world) + kind;
    bytes_store16(bytes + 2, role_bits(session, way.role));
    bytes_store16(bytes + 6, (uint16_t)size);
    bytes_store32(bytes + 8, session->terms.flow ^ way.slot);
    bytes_store32(bytes + 12, (uint32_t)number);
    cipher_seal(session->keys.seal, UINT64_C(1) << 63 | packet_nonce(way.slot, number), bytes,
                HEADER_SIZE, size);
    hand_over(world, way, bytes, size);
}

void rogue_send(struct world *world, enum role role, uint16_t marks, const uint8_t *text,
                size_t size)
{
    unsigned slot = tunnel_active_slot(world->sites[role].tunnel);
    rogue_send_by(world, (struct rogue_way){role, slot, 0, 0}, marks, text, size);
}

void rogue_send_frame(struct world *world, enum role role, const struct frame *frame)
{
    uint8_t text[ROGUE_TEXT_MAX] = {0};
    struct writer writer = writer_over(text, sizeof text);
    frame_write(&writer, frame);
    rogue_send(world, role, 0, text, (size_t)(writer.at - text) + (frame->bytes ? 0 : frame->size));
}

void rogue_send_ack(struct world *world, enum role role, const struct ack *ack)
{
    uint8_t text[ROGUE_TEXT_MAX];
    struct writer writer = writer_over(text, sizeof text);
    frame_write_ack(&writer, ack);
    rogue_send(world, role, 0, text, (size_t)(writer.at - text));
}

#include "tests/sim/rogue.h"

#include "proxy/transport/tunnel_state.h"

void rogue_send(struct world *world, enum role role, uint16_t marks, const uint8_t *text,
                size_t size)
{
    struct run *run = world->sites[role].tunnel->run;
    if (!run)
        return;
    struct path *path = run->active;
    uint8_t bytes[PACKET_OVERHEAD + ROGUE_TEXT_MAX] = {0};
    memcpy(bytes + HEADER_SIZE, text, size);
    size = MAX(size + PACKET_OVERHEAD, PACKET_SIZE_MIN);
    uint64_t number = recovery_next_number(&path->recovery);
    marks = (uint16_t)((marks & MARKS_ALL) | (role == SERVER ? MARK_SERVER : 0) |
                       (path->run->terms.key_phase ? MARK_KEY_PHASE : 0));
    header_write(bytes, &(struct header){path->run->terms.q_log2, path->run->terms.period_index,
                                         marks, path->run->terms.marks, (uint16_t)size, path->flow,
                                         (uint32_t)number});
    cipher_seal(path->run->keys.seal, packet_nonce(path->slot, number), bytes, HEADER_SIZE, size);

    static const struct packet_draft empty;
    struct sent_packet *packet = recovery_prepare(&path->recovery);
    *packet = (struct sent_packet){.time = world->now, .size = (uint16_t)size};
    recovery_on_sent(&path->recovery, packet, &empty);
    uint64_t tag = world_tag(world->sites[role].port, world->sites[!role].port);
    world_inject(world,
                 &(struct network_packet){(enum direction)role, ECN_NOT_ECT, tag, bytes, size});
}

void rogue_send_frame(struct world *world, enum role role, const struct frame *frame)
{
    uint8_t text[ROGUE_TEXT_MAX] = {0};
    struct writer writer = {text, text + sizeof text};
    frame_write(&writer, frame);
    rogue_send(world, role, 0, text, (size_t)(writer.at - text) + (frame->bytes ? 0 : frame->size));
}

void rogue_send_ack(struct world *world, enum role role, const struct ack *ack)
{
    uint8_t text[ROGUE_TEXT_MAX];
    struct writer writer = {text, text + sizeof text};
    frame_write_ack(&writer, ack);
    rogue_send(world, role, 0, text, (size_t)(writer.at - text));
}

#include "proxy/transport/tunnel_state.h"

#include <sodium.h>

enum side_kind { SIDE_PROBE, SIDE_ECHO };

/* Side packets share the data keys, so their nonces come from the other half of the range. */
#define NONCE_BIT (UINT64_C(1) << 63)

/* The token of an MTU probe is its size; that of a challenge is random, with this bit set. */
#define CHALLENGE_BIT (UINT64_C(1) << 63)

#define PROBE_TIMEOUT_MIN (20 * MILLISECOND)

nanos side_deadline(const struct path *path)
{
    const struct side_channel *side = &path->side;
    if (side->echo_count > 0 || side->challenge_due)
        return 0;
    /* Until the server has the keys, it could not answer. */
    return path->run->keys.confirmed ? path->pmtu.deadline : NEVER;
}

static size_t write_packet(struct path *path, enum side_kind kind, uint64_t token, size_t size,
                           uint8_t *out)
{
    uint64_t number = path->side.next_number++;
    memset(out, 0, size);
    out[0] = PACKET_SIDE;
    out[1] = (uint8_t)kind;
    bytes_store16(out + 2, (uint16_t)((path->tunnel->settings.server ? MARK_SERVER : 0) |
                                      (path->run->terms.key_phase ? MARK_KEY_PHASE : 0)));
    bytes_store16(out + 6, (uint16_t)size);
    bytes_store32(out + 8, path->flow);
    bytes_store32(out + 12, (uint32_t)number);
    bytes_store64(out + HEADER_SIZE, token);
    cipher_seal(path->run->keys.seal, NONCE_BIT | number, out, HEADER_SIZE, size);
    path->run->keys.volume += size;
    return size;
}

bool side_send(struct path *path, nanos now, uint8_t *out, struct departure *departure)
{
    struct side_channel *side = &path->side;
    *departure = (struct departure){.route = &path->route};
    if (side->echo_count > 0) {
        departure->size =
            write_packet(path, SIDE_ECHO, side->echoes[--side->echo_count], PACKET_SIZE_MIN, out);
    } else if (side->challenge_due) {
        side->challenge_due = false;
        departure->size = write_packet(path, SIDE_PROBE, side->challenge, PACKET_SIZE_MIN, out);
        departure->route = &side->candidate;
    } else {
        nanos timeout = rtt_timeout(&path->recovery.rtt);
        size_t size =
            pmtu_next_probe(&path->pmtu, now, MAX(timeout, PROBE_TIMEOUT_MIN), PACKET_SIZE_MIN);
        if (size > 0)
            departure->size = write_packet(path, SIDE_PROBE, size, size, out);
    }
    return departure->size > 0;
}

void side_notice_route(struct path *path, const struct route *route, nanos now)
{
    struct side_channel *side = &path->side;
    if (address_equal(&route->remote, &path->route.remote)) {
        path->route.local = route->local;
        return;
    }
    if (!side->challenge || !address_equal(&route->remote, &side->candidate.remote)) {
        randombytes_buf(&side->challenge, sizeof side->challenge);
        side->challenge |= CHALLENGE_BIT;
        side->next_challenge = now;
    }
    side->candidate = *route;
    if (now >= side->next_challenge) {
        side->challenge_due = true;
        side->next_challenge = now + rtt_timeout(&path->recovery.rtt);
    }
}

static void take_token(struct path *path, uint8_t kind, uint64_t token, nanos now)
{
    struct side_channel *side = &path->side;
    if (kind == SIDE_PROBE && side->echo_count < ECHOES_MAX)
        side->echoes[side->echo_count++] = token;
    else if (kind == SIDE_ECHO && token <= PACKET_SIZE_MAX)
        pmtu_on_echo(&path->pmtu, (size_t)token, now);
    else if (kind == SIDE_ECHO && token == side->challenge)
        path_move(path, &side->candidate, now);
}

void side_receive(struct path *path, const struct arrival *arrival)
{
    struct tunnel *tunnel = path->tunnel;
    const uint8_t *bytes = arrival->bytes;
    if (arrival->size < PACKET_SIZE_MIN || arrival->size > PACKET_SIZE_MAX) {
        tunnel_drop(tunnel, &tunnel->counters.malformed, arrival, "a malformed packet");
        return;
    }
    struct cipher *cipher = path->run->keys.open[!!(bytes_load16(bytes + 2) & MARK_KEY_PHASE)];
    uint64_t number = header_expand_number(bytes_load32(bytes + 12), path->side.replay.next);
    uint8_t text[PACKET_SIZE_MAX];
    if (!cipher ||
        !cipher_open(cipher, NONCE_BIT | number, bytes, HEADER_SIZE, arrival->size, text)) {
        tunnel->counters.unauthentic++;
    } else if (!replay_is_new(&path->side.replay, number)) {
        tunnel->counters.replayed++;
    } else {
        replay_accept(&path->side.replay, number);
        take_token(path, bytes[1], bytes_load64(text), arrival->time.steady);
    }
}

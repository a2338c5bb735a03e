#include "observer-lite/capture/decode/decoder.h"

#include <string.h>

#include "observer-lite/capture/decode/hash.h"
#include "observer-lite/capture/decode/quic.h"

enum {
    TUNNEL_TYPE_MASK = 0xf8,
    TUNNEL_PACKET_MIN = HEADER_SIZE + HEADER_TAG_SIZE,
    UNMERGED_SIZE_MAX = 1500,
    QUIC_FIRST_BIT = 0x20,
    QUIC_FINGERPRINT_END = 25, /* four bytes beyond the longest connection id */
    TCP_FIRST_BIT = 0x08,
    TCP_FIN = 0x01,
    TCP_SYN_OR_RESET = 0x06,
    INTERFACE_BITS = 12,
};

#define FOREIGN_FLOW (UINT64_C(1) << 63)

static bool is_tunnel_type(uint8_t type)
{
    return (type & TUNNEL_TYPE_MASK) == (HEADER_TYPE_DATA & TUNNEL_TYPE_MASK);
}

/* GRO may put data packets behind a handshake packet or probe, whose length is not ours to read.
 * The next packet is then as long as the first, or is the last. */
static size_t find_stride_behind_control(const struct excerpt *payload)
{
    struct header header;
    for (size_t at = TUNNEL_PACKET_MIN; at < payload->kept; at++) {
        if (header_read(&header, payload->bytes + at, payload->kept - at) &&
            header.length == MIN(at, payload->size - at))
            return at;
    }
    return 0;
}

static size_t find_tunnel_stride(struct decoder *decoder)
{
    const struct excerpt *payload = &decoder->packet.descent.rest;
    struct header header;
    if (header_read(&header, payload->bytes, payload->kept))
        return header.length;
    if (payload->kept < HEADER_SIZE && payload->size >= TUNNEL_PACKET_MIN &&
        (payload->kept == 0 || payload->bytes[0] == HEADER_TYPE_DATA))
        decoder->counters->headers_cut++;
    if (payload->kept == 0 || !is_tunnel_type(payload->bytes[0]))
        return 0;
    return find_stride_behind_control(payload);
}

/* Takes the first of the merged packets off the frame. */
static struct excerpt take_segment(struct decoder *decoder)
{
    struct excerpt *rest = &decoder->packet.descent.rest;
    struct excerpt segment = {rest->bytes, MIN(rest->kept, decoder->stride),
                              MIN(rest->size, decoder->stride)};
    if (rest->kept <= decoder->stride || !excerpt_skip(rest, decoder->stride))
        decoder->stride = 0;
    return segment;
}

/* The packets behind the first in `payload`, if the next one's header was not kept. */
static uint16_t count_unseen(const struct excerpt *payload, size_t stride)
{
    if (payload->size <= stride || payload->kept >= stride + HEADER_SIZE)
        return 0;
    size_t behind = payload->size - stride;
    size_t count = behind / stride + (behind % stride >= TUNNEL_PACKET_MIN);
    return (uint16_t)MIN(count, (size_t)UINT16_MAX);
}

static bool decode_tunnel(struct decoder *decoder, struct decoded_packet *decoded)
{
    decoded->unseen = count_unseen(&decoder->packet.descent.rest, decoder->stride);
    struct excerpt segment = take_segment(decoder);
    if (!header_read(&decoded->header, segment.bytes, segment.kept) ||
        decoded->header.length != segment.size)
        return false;
    decoded->protocol = PROTOCOL_TUNNEL;
    decoded->flow = decoded->header.flow;
    decoded->fingerprint = 0;
    return true;
}

static bool is_from_server(const struct packet *packet, uint16_t port)
{
    /* With one port at both ends, all that matters is to choose the same way each time. */
    if (packet->source_port == packet->destination_port)
        return memcmp(packet->hosts, packet->hosts + packet->host_size, packet->host_size) > 0;
    return packet->source_port == port;
}

/* `bits` holds the rule's three bits, from `first_bit` down. */
static void apply_rule(const struct decoder *decoder, struct decoded_packet *decoded, uint8_t bits,
                       int first_bit)
{
    const struct packet *packet = &decoder->packet;
    const struct decode_rule *rule = decoder->rule;
    bool from_server = is_from_server(packet, rule->port);
    size_t size = packet->host_size;
    uint64_t ends[2] = {hash_bytes(packet->source_port, packet->hosts, size),
                        hash_bytes(packet->destination_port, packet->hosts + size, size)};
    decoded->flow =
        hash_word(hash_word(rule->protocol, ends[from_server]), ends[!from_server]) | FOREIGN_FLOW;
    decoded->protocol = (uint8_t)rule->protocol;
    decoded->rule = (uint8_t)(rule - decoder->rules->rules);
    decoded->header = (struct header){.marks = from_server ? MARK_SERVER : 0};
    for (int bit = 0; bit < DECODE_BIT_COUNT; bit++) {
        decoded->header.enabled |= rule->marks[bit];
        if (bits & first_bit >> bit)
            decoded->header.marks |= rule->marks[bit];
    }
}

static bool decode_quic(struct decoder *decoder, struct decoded_packet *decoded)
{
    size_t remaining = decoder->packet.descent.rest.size;
    struct excerpt datagram = take_segment(decoder);
    if (datagram.size > UNMERGED_SIZE_MAX || (!decoder->stride && remaining > datagram.size))
        decoded->flags |= DECODED_MAYBE_MERGED;
    if (!quic_find_short_header(&datagram))
        return false;
    apply_rule(decoder, decoded, datagram.bytes[0], QUIC_FIRST_BIT);
    size_t end = MIN(datagram.size, (size_t)QUIC_FINGERPRINT_END);
    decoded->flags |= datagram.kept >= end ? DECODED_FINGERPRINTED : 0;
    decoded->fingerprint = (uint32_t)hash_bytes(0, datagram.bytes + 1, MIN(datagram.kept, end) - 1);
    return true;
}

static bool decode_tcp(struct decoder *decoder, struct decoded_packet *decoded)
{
    struct excerpt segment = take_segment(decoder);
    const uint8_t *header = segment.bytes;
    size_t header_size = (size_t)header[12] / 16 * 4;
    if (header_size < TCP_HEADER_SIZE)
        return false;
    apply_rule(decoder, decoded, header[12], TCP_FIRST_BIT);
    decoded->header.number = bytes_load32(header + 4);
    decoded->acknowledged = bytes_load32(header + 8);
    /* Only IPv4's id tells a duplicate acknowledgement from a copy. */
    uint16_t id = decoder->packet.id;
    decoded->fingerprint = (uint32_t)hash_bytes((uint64_t)id << 8 | header[13], header + 4, 8);
    decoded->flags |= DECODED_FINGERPRINTED | (id ? 0 : DECODED_MAY_RECUR);
    if (header[13] & TCP_SYN_OR_RESET)
        decoded->flags |= DECODED_RESTART;
    if (segment.size <= header_size && !(header[13] & TCP_FIN))
        decoded->flags |= DECODED_PURE_ACK;
    if (segment.size > UNMERGED_SIZE_MAX)
        decoded->flags |= DECODED_MAYBE_MERGED;
    return true;
}

static const struct decode_rule *find_rule(const struct decoder *decoder)
{
    const struct packet *packet = &decoder->packet;
    enum protocol protocol = packet->protocol == IPPROTO_TCP ? PROTOCOL_TCP : PROTOCOL_QUIC;
    for (size_t i = 0; decoder->rules && i < decoder->rules->count; i++) {
        const struct decode_rule *rule = &decoder->rules->rules[i];
        if (rule->protocol == protocol &&
            (rule->port == packet->source_port || rule->port == packet->destination_port))
            return rule;
    }
    return NULL;
}

static size_t find_stride(struct decoder *decoder)
{
    const struct packet *packet = &decoder->packet;
    decoder->rule = find_rule(decoder);
    if (packet->protocol == IPPROTO_TCP)
        return decoder->rule ? packet->descent.rest.size : 0;
    return decoder->rule ? quic_datagram_size(&packet->descent.rest) : find_tunnel_stride(decoder);
}

void decoder_start(struct decoder *decoder, const struct captured_frame *frame)
{
    decoder->stride = packet_read(&decoder->packet, frame) ? find_stride(decoder) : 0;
    if (!decoder->stride && decoder->packet.descent.obstacle.kind)
        unread_count(&decoder->counters->unread, decoder->packet.descent.obstacle);
    decoder->time = decoder->packet.descent.time;
    decoder->place = (decoder->file << INTERFACE_BITS) + frame->interface;
    decoder->flags = frame->link == LINK_COOKED_V1 ? DECODED_VAGUE_VANTAGE : 0;
}

static void copy_frame_fields(const struct decoder *decoder, struct decoded_packet *decoded)
{
    const struct packet *packet = &decoder->packet;
    decoded->time = decoder->time;
    decoded->place = decoder->place;
    decoded->vantage = packet->descent.vantage;
    decoded->ecn = (uint8_t)packet->ecn;
    decoded->source_port = packet->source_port;
    decoded->destination_port = packet->destination_port;
    decoded->host_size = (uint8_t)packet->host_size;
    if (packet->host_size == sizeof(struct in_addr))
        memcpy(decoded->hosts, packet->hosts, 2 * sizeof(struct in_addr));
    else
        memcpy(decoded->hosts, packet->hosts, sizeof decoded->hosts);
}

bool decoder_next(struct decoder *decoder, struct decoded_packet *decoded)
{
    while (decoder->stride) {
        decoded->flags = decoder->flags;
        bool found;
        if (!decoder->rule)
            found = decode_tunnel(decoder, decoded);
        else if (decoder->rule->protocol == PROTOCOL_QUIC)
            found = decode_quic(decoder, decoded);
        else
            found = decode_tcp(decoder, decoded);
        if (found) {
            copy_frame_fields(decoder, decoded);
            decoder->flags |= DECODED_BEHIND;
            return true;
        }
    }
    return false;
}

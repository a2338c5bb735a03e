#include "observer-lite/capture/decoder.h"

#include <stdlib.h>
#include <string.h>

#include "observer-lite/capture/hash.h"
#include "observer-lite/capture/quic.h"
#include "observer-lite/capture/wire.h"

enum {
    RECENT_PACKETS = 1 << 16,
    RECENT_FLOWS = 1 << 10,
    TCP_SENDERS = 1 << 14,
    TUNNEL_TYPE_MASK = 0xf8,
    TUNNEL_PACKET_MIN = HEADER_SIZE + HEADER_TAG_SIZE,
    FINGERPRINT_SIZE =
        14, /* of QUIC or TCP; ends before TCP's checksum, which offloading changes */
    UNMERGED_SIZE_MAX = 1500,
    QUIC_FIRST_BIT = 0x20,
    TCP_FIRST_BIT = 0x08,
    TCP_SYN_OR_RESET = 0x06,
    COUNTED_MARKS = MARK_T | MARK_Q | MARK_R | MARK_L | MARK_E,
};

#define FOREIGN_FLOW (UINT64_C(1) << 63)

struct recent_packet {
    uint64_t fingerprint;
    uint32_t vantage;
    uint32_t time; /* its low bits */
};

struct tcp_sender {
    uint64_t key;
    uint32_t sequence, acknowledged;
};

/* Its tables forget an entry when another takes the slot. Pages never used cost no memory. */
struct decoder {
    int link;
    struct decode_rules rules;
    bool uncountable[DECODE_RULES_MAX];
    struct decoder_counters counters;

    nanos time;
    struct packet packet; /* its content shrinks as it is decoded */
    struct address source, destination;
    const struct decode_rule *rule; /* NULL for the tunnel */
    size_t stride;                  /* of packets merged into this one; 0 once it is used up */

    uint32_t flows[RECENT_FLOWS];
    struct tcp_sender senders[TCP_SENDERS];
    struct recent_packet recent[RECENT_PACKETS];
};

struct decoder *decoder_create(int link, const struct decode_rules *rules)
{
    struct decoder *decoder = calloc(1, sizeof *decoder);
    if (!decoder)
        return NULL;
    decoder->link = link;
    if (rules)
        decoder->rules = *rules;
    return decoder;
}

void decoder_destroy(struct decoder *decoder)
{
    free(decoder);
}

const struct decoder_counters *decoder_counters(const struct decoder *decoder)
{
    return &decoder->counters;
}

/* `-i any` shows a packet at each interface that it passes. A duplicate made by the path comes
 * again at the same vantage, and must be counted. Version 1 gives a bridge and its port one
 * vantage, but also one time. */
static bool is_copy(struct decoder *decoder, uint64_t fingerprint)
{
    struct recent_packet seen = {fingerprint, decoder->packet.vantage, (uint32_t)decoder->time};
    if (!seen.vantage)
        return false;
    struct recent_packet *slot = &decoder->recent[fingerprint % RECENT_PACKETS];
    if (slot->fingerprint == fingerprint && slot->vantage &&
        (slot->vantage != seen.vantage ||
         (decoder->link == LINK_COOKED_V1 && slot->time == seen.time))) {
        decoder->counters.copies++;
        return true;
    }
    *slot = seen;
    return false;
}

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
    const struct excerpt *payload = &decoder->packet.content;
    struct header header;
    if (header_read(&header, payload->bytes, payload->kept))
        return header.length;
    if (payload->kept < HEADER_SIZE && payload->size >= TUNNEL_PACKET_MIN &&
        (payload->kept == 0 || payload->bytes[0] == HEADER_TYPE_DATA))
        decoder->counters.headers_cut++;
    if (payload->kept == 0 || !is_tunnel_type(payload->bytes[0]))
        return 0;
    return find_stride_behind_control(payload);
}

/* Takes the first of the merged packets off the frame. */
static struct excerpt take_segment(struct decoder *decoder)
{
    struct excerpt *rest = &decoder->packet.content;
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

static bool is_tunnel_copy(struct decoder *decoder, const struct sighting *sighting)
{
    if (!decoder->packet.vantage)
        return false;
    /* Consecutive numbers take consecutive slots, so a flow does not push out its own packets. */
    uint64_t first = hash_word(sighting->flow << 1, sighting->direction) + sighting->number;
    if (is_copy(decoder, first))
        return true;
    for (uint64_t i = 1; i <= sighting->unseen; i++)
        is_copy(decoder, first + i);
    return false;
}

static bool decode_tunnel(struct decoder *decoder, struct sighting *sighting)
{
    uint16_t unseen = count_unseen(&decoder->packet.content, decoder->stride);
    struct excerpt segment = take_segment(decoder);
    struct header header;
    if (!header_read(&header, segment.bytes, segment.kept) || header.length != segment.size)
        return false;
    *sighting = sighting_from_header(&header, decoder->time, decoder->packet.ecn);
    sighting->unseen = unseen;
    if (is_tunnel_copy(decoder, sighting))
        return false;
    /* Stray UDP that looks like a cut header names a new flow each time, and earns no warning. */
    uint32_t *known = &decoder->flows[header.flow % RECENT_FLOWS];
    if (*known == header.flow)
        decoder->counters.unseen += unseen;
    *known = header.flow;
    return true;
}

static bool is_from_server(const struct packet *packet, uint16_t port)
{
    /* With one port at both ends, all that matters is to choose the same way each time. */
    if (packet->source_port == packet->destination_port)
        return memcmp(packet->source, packet->destination, packet->host_size) > 0;
    return packet->source_port == port;
}

/* `bits` holds the rule's three bits, from `first_bit` down. */
static struct sighting sight_by_rule(const struct decoder *decoder, uint8_t bits, int first_bit)
{
    const struct packet *packet = &decoder->packet;
    const struct decode_rule *rule = decoder->rule;
    bool from_server = is_from_server(packet, rule->port);
    uint64_t ends[2] = {
        hash_bytes(packet->source_port, packet->source, packet->host_size),
        hash_bytes(packet->destination_port, packet->destination, packet->host_size)};
    uint64_t flow = hash_word(hash_word(rule->protocol, ends[from_server]), ends[!from_server]);
    struct sighting sighting = {.time = decoder->time,
                                .flow = flow | FOREIGN_FLOW,
                                .protocol = rule->protocol,
                                .direction = from_server ? DIRECTION_S2C : DIRECTION_C2S,
                                .ecn = packet->ecn,
                                .marks = from_server ? MARK_SERVER : 0};
    for (int bit = 0; bit < DECODE_BIT_COUNT; bit++) {
        sighting.enabled |= rule->marks[bit];
        if (bits & first_bit >> bit)
            sighting.marks |= rule->marks[bit];
    }
    return sighting;
}

/* Packets that cannot be told apart would read as loss, so their rule gives only delay from then.
 */
static void guard_counting(struct decoder *decoder, struct sighting *sighting, bool maybe_merged)
{
    bool *uncountable = &decoder->uncountable[decoder->rule - decoder->rules.rules];
    if (maybe_merged && sighting->enabled & COUNTED_MARKS) {
        *uncountable = true;
        decoder->counters.unsplit++;
    }
    if (*uncountable)
        sighting->enabled &= (uint16_t)~COUNTED_MARKS;
}

static bool is_foreign_copy(struct decoder *decoder, uint64_t flow, const struct excerpt *content)
{
    return decoder->packet.vantage &&
           is_copy(decoder,
                   hash_bytes(flow, content->bytes, MIN(content->kept, (size_t)FINGERPRINT_SIZE)));
}

static bool decode_quic(struct decoder *decoder, struct sighting *sighting)
{
    size_t remaining = decoder->packet.content.size;
    struct excerpt datagram = take_segment(decoder);
    bool maybe_merged =
        datagram.size > UNMERGED_SIZE_MAX || (!decoder->stride && remaining > datagram.size);
    if (!quic_find_short_header(&datagram))
        return false;
    *sighting = sight_by_rule(decoder, datagram.bytes[0], QUIC_FIRST_BIT);
    guard_counting(decoder, sighting, maybe_merged);
    return !is_foreign_copy(decoder, sighting->flow, &datagram);
}

/* A sender's acknowledgement number never goes back; between its steps, nor does new data. */
static bool is_stale(struct tcp_sender *latest, const struct tcp_sender *seen)
{
    int32_t acknowledged = (int32_t)(seen->acknowledged - latest->acknowledged);
    if (latest->key == seen->key &&
        (acknowledged < 0 ||
         (acknowledged == 0 && (int32_t)(seen->sequence - latest->sequence) < 0)))
        return true;
    *latest = *seen;
    return false;
}

static bool decode_tcp(struct decoder *decoder, struct sighting *sighting)
{
    struct excerpt segment = take_segment(decoder);
    const uint8_t *header = segment.bytes;
    if (header[12] / 16 * 4 < TCP_HEADER_SIZE)
        return false;
    *sighting = sight_by_rule(decoder, header[12], TCP_FIRST_BIT);
    if (is_foreign_copy(decoder, sighting->flow, &segment))
        return false;
    struct tcp_sender seen = {sighting->flow ^ sighting->direction, bytes_load32(header + 4),
                              bytes_load32(header + 8)};
    struct tcp_sender *latest = &decoder->senders[seen.key % TCP_SENDERS];
    if (header[13] & TCP_SYN_OR_RESET) {
        *latest = (struct tcp_sender){0};
        return false;
    }
    sighting->stale = is_stale(latest, &seen);
    guard_counting(decoder, sighting, segment.size > UNMERGED_SIZE_MAX);
    return true;
}

static const struct decode_rule *find_rule(const struct decoder *decoder)
{
    const struct packet *packet = &decoder->packet;
    enum protocol protocol = packet->protocol == IPPROTO_TCP ? PROTOCOL_TCP : PROTOCOL_QUIC;
    for (size_t i = 0; i < decoder->rules.count; i++) {
        const struct decode_rule *rule = &decoder->rules.rules[i];
        if (rule->protocol == protocol &&
            (rule->port == packet->source_port || rule->port == packet->destination_port))
            return rule;
    }
    return NULL;
}

void decoder_start(struct decoder *decoder, nanos time, struct excerpt frame)
{
    struct packet *packet = &decoder->packet;
    decoder->stride = 0;
    if (!packet_read(packet, decoder->link, frame))
        return;
    decoder->rule = find_rule(decoder);
    if (packet->protocol == IPPROTO_TCP)
        decoder->stride = decoder->rule ? packet->content.size : 0;
    else if (decoder->rule)
        decoder->stride = quic_datagram_size(&packet->content);
    else
        decoder->stride = find_tunnel_stride(decoder);
    if (!decoder->stride)
        return;
    decoder->time = time;
    decoder->source = address_from_bytes(packet->source, packet->host_size, packet->source_port);
    decoder->destination =
        address_from_bytes(packet->destination, packet->host_size, packet->destination_port);
}

bool decoder_next(struct decoder *decoder, struct sighting *sighting)
{
    while (decoder->stride) {
        bool found;
        if (!decoder->rule)
            found = decode_tunnel(decoder, sighting);
        else if (decoder->rule->protocol == PROTOCOL_QUIC)
            found = decode_quic(decoder, sighting);
        else
            found = decode_tcp(decoder, sighting);
        if (found) {
            sighting->source = &decoder->source;
            sighting->destination = &decoder->destination;
            return true;
        }
    }
    return false;
}

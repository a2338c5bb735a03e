#include "proxy/transport/tunnel_state.h"

#define STREAM_TURN_MAX (256 * KIB)

/* What a packet turned out to hold. */
struct contents {
    uint64_t ack_end;
    bool elicits, has_stream_data;
    bool added; /* for the marks alone */
    enum ecn ecn;
};

static nanos cap_deadline(const struct flow *flow)
{
    return flow->tunnel->settings.max_rate ? pacer_deadline(&flow->rate_cap) : 0;
}

static void charge_cap(struct flow *flow, size_t size, nanos now)
{
    double rate = (double)flow->tunnel->settings.max_rate / 8;
    size_t burst = (size_t)(rate * nanos_to_seconds(MILLISECOND));
    pacer_charge(&flow->rate_cap, now, size + flow_ip_overhead(flow), rate,
                 MAX(burst, flow->pmtu.size));
}

static nanos stream_data_deadline(const struct flow *flow)
{
    if (flow->bbr.in_flight >= flow->bbr.window || !streams_have_data(&flow->tunnel->streams))
        return NEVER;
    return MAX(pacer_deadline(&flow->pacer), cap_deadline(flow));
}

static nanos datagram_deadline(const struct flow *flow)
{
    return datagram_queue_is_empty(&flow->tunnel->datagrams) ? NEVER : cap_deadline(flow);
}

static bool has_control(const struct flow *flow)
{
    const struct streams *streams = &flow->tunnel->streams;
    return flow->ping_due || flow->probes_due || flow->rekey_request_due || streams->credit.due ||
           !list_is_empty(&streams->control);
}

nanos flow_send_deadline(const struct flow *flow, struct instant now)
{
    if (flow->keys.volume >= KEY_VOLUME_MAX)
        return NEVER;
    if (has_control(flow))
        return 0;
    nanos deadlines[] = {flow->acks.due, stream_data_deadline(flow), datagram_deadline(flow),
                         marking_deadline(flow->marking, now), side_deadline(flow)};
    nanos first = NEVER;
    for (size_t i = 0; i < COUNT_OF(deadlines); i++)
        first = MIN(first, deadlines[i]);
    return first;
}

static void pad(struct writer *writer, size_t size)
{
    memset(writer_skip(writer, size), FRAME_PADDING, size);
}

/* Numbers, marks and encrypts the draft, and returns the packet's size. */
static size_t seal(struct flow *flow, struct draft *draft, const struct contents *contents,
                   struct instant now, uint8_t *out)
{
    struct tunnel *tunnel = flow->tunnel;
    size_t size = (size_t)(draft->writer.at - out) + CIPHER_TAG_SIZE;
    if (size < PACKET_SIZE_MIN) {
        pad(&draft->writer, PACKET_SIZE_MIN - size);
        size = PACKET_SIZE_MIN;
    }
    uint64_t number = recovery_next_number(&flow->recovery);
    uint16_t marks = marking_on_send(flow->marking, now, number, contents->added);
    exchange_on_sent(flow->exchange, now.wall, marks & flow->terms.marks, number);
    struct header header = {.q_log2 = flow->terms.q_log2,
                            .period_index = flow->terms.period_index,
                            .marks = (uint16_t)((marks & MARKS_ALL) |
                                                (tunnel->settings.server ? MARK_SERVER : 0) |
                                                (flow->terms.key_phase ? MARK_KEY_PHASE : 0)),
                            .enabled = flow->terms.marks,
                            .length = (uint16_t)size,
                            .flow = flow->terms.flow,
                            .number = (uint32_t)number};
    header_write(out, &header);
    cipher_seal(flow->keys.seal, number, out, HEADER_SIZE, size);
    flow->keys.volume += size;

    struct sent_packet *packet = recovery_prepare(&flow->recovery);
    *packet = (struct sent_packet){.time = now.steady,
                                   .ack_end = contents->ack_end,
                                   .size = (uint16_t)size,
                                   .elicits = contents->elicits,
                                   .in_flight = contents->has_stream_data,
                                   .ect = contents->ecn != ECN_NOT_ECT};
    if (packet->in_flight) {
        bbr_on_sent(&flow->bbr, &packet->stamp, size, now.steady);
        pacer_charge(&flow->pacer, now.steady, size, flow->bbr.pacing_rate, flow->bbr.burst);
    }
    recovery_on_sent(&flow->recovery, packet, draft);
    if (tunnel->settings.max_rate)
        charge_cap(flow, size, now.steady);
    if (contents->elicits)
        flow->unanswered_since = MIN(flow->unanswered_since, now.steady);
    flow->last_sent = now.steady;
    tunnel->counters.packets_sent++;
    tunnel->counters.bytes_sent += size;
    if (tunnel->hooks.tap)
        tunnel->hooks.tap(tunnel->hooks.context, &header, now.wall, contents->ecn);
    return size;
}

static void begin(struct draft *draft, uint8_t *out, size_t size)
{
    draft->writer.at = out + HEADER_SIZE;
    draft->writer.end = out + size - CIPHER_TAG_SIZE;
    draft->item_count = 0;
}

static void write_control(struct flow *flow, struct draft *draft, struct contents *contents,
                          struct instant now)
{
    if (flow->ping_due || flow->probes_due)
        writer_byte(&draft->writer, FRAME_PING);
    if (flow->rekey_request_due)
        writer_byte(&draft->writer, FRAME_REKEY);
    contents->elicits = flow->ping_due || flow->probes_due || flow->rekey_request_due;
    flow->ping_due = flow->rekey_request_due = false;
    contents->elicits |= streams_write_control(&flow->tunnel->streams, draft, now.steady,
                                               flow->recovery.rtt.smoothed);
}

/* A millisecond's worth: on a fast path, long turns make for few and large writes at the peer. */
static size_t stream_turn(const struct flow *flow)
{
    double bytes = flow->bbr.pacing_rate * nanos_to_seconds(MILLISECOND);
    return (size_t)CLAMP(bytes, (double)flow->bbr.burst, (double)STREAM_TURN_MAX);
}

static void fill(struct flow *flow, struct draft *draft, struct contents *contents,
                 struct instant now)
{
    struct tunnel *tunnel = flow->tunnel;
    size_t capacity = writer_room(&draft->writer);
    bool probe = flow->probes_due > 0;
    if (flow->acks.has_news) {
        contents->ack_end = flow->acks.end;
        acks_write(&flow->acks, &draft->writer, now.steady);
    }
    if (has_control(flow))
        write_control(flow, draft, contents, now);
    notes_write(&flow->notes, flow->exchange, draft, now.wall);
    flow->probes_due -= probe;

    /* Datagrams never share a packet with stream data: they do not slow down, so may not be ECT. */
    if (!probe && datagram_deadline(flow) <= now.steady &&
        datagram_queue_write(&tunnel->datagrams, &draft->writer, capacity, now.steady)) {
        contents->elicits = true;
        return;
    }
    if ((probe ? cap_deadline(flow) : stream_data_deadline(flow)) <= now.steady &&
        streams_write_data(&tunnel->streams, draft, stream_turn(flow))) {
        contents->elicits = contents->has_stream_data = true;
        /* Packets of one size can leave in one batch. */
        if (writer_room(&draft->writer) <= FRAME_HEAD_MAX && writer_room(&draft->writer) > 0)
            pad(&draft->writer, writer_room(&draft->writer));
    }
    if (!probe)
        contents->ecn = ecn_choose(&flow->ecn, now.steady, rtt_timeout(&flow->recovery.rtt));
}

bool flow_send(struct flow *flow, struct instant now, uint8_t *out, struct departure *departure)
{
    struct streams *streams = &flow->tunnel->streams;
    if (flow->keys.volume >= KEY_VOLUME_MAX)
        return false;
    if (side_deadline(flow) <= now.steady && side_send(flow, now.steady, out, departure))
        return true;
    /* A stream that waits out a silence can still move to a new flow. */
    if (!flow->silent && !list_is_empty(&streams->waiting))
        streams_start_waiting(streams);

    struct contents contents = {0};
    if (stream_data_deadline(flow) > now.steady && datagram_deadline(flow) > now.steady) {
        if (flow->bbr.in_flight < flow->bbr.window && !streams_have_data(streams))
            bbr_on_app_limited(&flow->bbr);
        contents.added = !has_control(flow) && flow->acks.due > now.steady;
        if (contents.added && marking_deadline(flow->marking, now) > now.steady)
            return false;
    }
    /* Probes are small and Not-ECT, so that they pass where the lost packets could not. */
    struct draft draft;
    begin(&draft, out, flow->probes_due ? flow->pmtu.base : flow->pmtu.size);
    fill(flow, &draft, &contents, now);
    *departure = (struct departure){seal(flow, &draft, &contents, now, out), contents.ecn, true,
                                    &flow->route};
    return true;
}

bool flow_write_close(struct flow *flow, enum close_reason reason, struct instant now, uint8_t *out)
{
    if (flow->keys.volume >= KEY_VOLUME_MAX)
        return false;
    struct draft draft;
    begin(&draft, out, PACKET_SIZE_MIN);
    frame_write(&draft.writer, &(struct frame){FRAME_CLOSE, .value = reason});
    seal(flow, &draft, &(struct contents){0}, now, out);
    return true;
}

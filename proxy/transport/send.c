#include "proxy/transport/schedule.h"

#define STREAM_TURN_MAX (256 * KIB)

/* What a packet turned out to hold. */
struct contents {
    uint64_t ack_end;
    enum cargo cargo;
    bool elicits;
    bool added; /* for the marks alone */
    enum ecn ecn;
};

static void charge_cap(struct path *path, size_t size, nanos now)
{
    double rate = (double)path->tunnel->settings.max_rate / 8;
    size_t burst = (size_t)(rate * nanos_to_seconds(MILLISECOND));
    pacer_charge(&path->session->rate_cap, now, size + path_ip_overhead(path), rate,
                 MAX(burst, path->pmtu.size));
}

static bool has_notices(const struct path *path)
{
    return !list_is_empty(&path->tunnel->notices.due) && !path->session->peer_is_first_release;
}

static bool has_control(const struct path *path)
{
    const struct streams *streams = &path->tunnel->streams;
    return path->ping_due || path->probes_due || path->session->rekey_request_due ||
           streams->credit.due || !list_is_empty(&streams->control) || has_notices(path);
}

static nanos spare_deadline(const struct path *path, struct instant now)
{
    if (path->ping_due || path->probes_due)
        return 0;
    nanos marks = marking_deadline(path->marking, now);
    nanos side = side_deadline(path);
    return MIN(MIN(path->acks.due, path->extras.due), MIN(marks, side));
}

nanos path_send_deadline(const struct path *path, struct instant now)
{
    if (path->session->keys.volume >= KEY_VOLUME_MAX)
        return NEVER;
    if (!path->proven)
        return side_deadline(path);
    if (path != path->session->active)
        return spare_deadline(path, now);
    if (has_control(path))
        return 0;
    nanos deadlines[] = {path->acks.due, schedule_streams_deadline(path),
                         schedule_datagrams_deadline(path), marking_deadline(path->marking, now),
                         side_deadline(path)};
    nanos first = NEVER;
    for (size_t i = 0; i < COUNT_OF(deadlines); i++)
        first = MIN(first, deadlines[i]);
    return first;
}

static void begin(struct packet_draft *draft, uint8_t *out, size_t size)
{
    draft->writer = writer_over(out + HEADER_SIZE, size - PACKET_OVERHEAD);
    draft->item_count = 0;
}

/* Only a bug makes a draft overflow. Sent cut short, it would be acknowledged for what it does not
 * hold, so a CLOSE goes in its place. A peer never acknowledges that, and if it is lost, the items
 * are sent again as after any loss. */
static void replace_with_close(struct packet_draft *draft, uint8_t *out)
{
    draft->writer = writer_over(out + HEADER_SIZE, PACKET_SIZE_MIN - PACKET_OVERHEAD);
    frame_write(&draft->writer, &(struct frame){FRAME_CLOSE, .value = CLOSE_INTERNAL});
}

/* Numbers, marks and encrypts the draft, and returns the packet's size. */
static size_t seal(struct path *path, struct packet_draft *draft, const struct contents *contents,
                   struct instant now, uint8_t *out)
{
    struct tunnel *tunnel = path->tunnel;
    if (draft->writer.failed)
        replace_with_close(draft, out);
    size_t size = (size_t)(draft->writer.at - out) + CIPHER_TAG_SIZE;
    if (size < PACKET_SIZE_MIN) {
        writer_zeros(&draft->writer, PACKET_SIZE_MIN - size);
        size = PACKET_SIZE_MIN;
    }
    path_mind_interval(path, now.steady);
    uint64_t number = recovery_next_number(&path->recovery);
    uint16_t marks = marking_on_send(path->marking, now, number, contents->added);
    exchange_on_sent(path->exchange, now.wall, marks & path->session->terms.marks, number);
    struct header header = {
        .q_log2 = path->session->terms.q_log2,
        .period_index = path->session->terms.period_index,
        .marks = (uint16_t)((marks & MARKS_ALL) | (tunnel->settings.server ? MARK_SERVER : 0) |
                            (path->session->terms.key_phase ? MARK_KEY_PHASE : 0)),
        .enabled = path->session->terms.marks,
        .length = (uint16_t)size,
        .flow = path->flow,
        .number = (uint32_t)number};
    header_write(out, &header);
    cipher_seal(path->session->keys.seal, packet_nonce(path->slot, number), out, HEADER_SIZE, size);
    path->session->keys.volume += size;

    struct sent_packet *packet = recovery_prepare(&path->recovery);
    *packet = (struct sent_packet){.time = now.steady,
                                   .ack_end = contents->ack_end,
                                   .size = (uint16_t)size,
                                   .elicits = contents->elicits,
                                   .in_flight = schedule_is_controlled(path, contents->cargo),
                                   .ect = contents->ecn != ECN_NOT_ECT};
    if (packet->in_flight) {
        bbr_on_sent(path->bbr, &packet->stamp, size, now.steady);
        pacer_charge(&path->pacer, now.steady, size, bbr_pacing_rate(path->bbr),
                     bbr_burst(path->bbr));
    }
    recovery_on_sent(&path->recovery, packet, draft);
    schedule_on_sent(path, contents->cargo, size, now.steady);
    if (tunnel->settings.max_rate)
        charge_cap(path, size, now.steady);
    if (contents->elicits)
        path->unanswered_since = MIN(path->unanswered_since, now.steady);
    path->last_sent = now.steady;
    path->counters.packets_sent++;
    path->counters.bytes_sent += size;
    path->counters.large_sent += size > PATH_LARGE_PACKET;
    if (tunnel->hooks.tap)
        tunnel->hooks.tap(path->context, &header, now.wall, contents->ecn);
    return size;
}

static void write_clock(struct writer *writer, nanos time)
{
    frame_write(writer, &(struct frame){FRAME_CLOCK, .size = sizeof(uint32_t)});
    writer_uint32(writer, (uint32_t)(time / MICROSECOND));
}

/* What every packet starts with. A move is told in each until one of them is acknowledged. Returns
 * the room that the next packet would have for data. */
static size_t write_preamble(struct path *path, struct packet_draft *draft,
                             struct contents *contents, nanos now)
{
    const struct move *move = &path->session->move;
    if (path->recovery.acked_end < move->told_until && path == path->session->active)
        frame_write(&draft->writer, &(struct frame){FRAME_USE, .value = move->number});
    size_t capacity = writer_room(&draft->writer);
    if (path->acks.has_news) {
        contents->ack_end = path->acks.end;
        if (bbr_load(path->bbr, now) != BBR_LOAD_LIGHT)
            write_clock(&draft->writer, path->acks.highest_arrived);
        acks_write(&path->acks, &draft->writer, now);
        if (bbr_asks_for_pause(path->bbr) && writer_room(&draft->writer) > FRAME_HEAD_MAX)
            frame_write(&draft->writer, &(struct frame){.type = FRAME_PAUSE});
    }
    return capacity;
}

static void write_control(struct path *path, struct packet_draft *draft, struct contents *contents,
                          struct instant now)
{
    if (path->ping_due || path->probes_due)
        writer_byte(&draft->writer, FRAME_PING);
    if (path->session->rekey_request_due)
        writer_byte(&draft->writer, FRAME_REKEY);
    contents->elicits = path->ping_due || path->probes_due || path->session->rekey_request_due;
    path->ping_due = path->session->rekey_request_due = false;
    contents->elicits |= has_notices(path) && notices_write(&path->tunnel->notices, draft);
    streams_size_intake(&path->tunnel->streams, now.steady, path->recovery.rtt.latest);
    contents->elicits |= streams_write_control(&path->tunnel->streams, draft, now.steady,
                                               path->recovery.rtt.smoothed);
}

/* A millisecond's worth: on a fast path, long turns make for few and large writes at the peer. */
static size_t stream_turn(const struct path *path)
{
    double bytes = bbr_pacing_rate(path->bbr) * nanos_to_seconds(MILLISECOND);
    return (size_t)CLAMP(bytes, (double)bbr_burst(path->bbr), (double)STREAM_TURN_MAX);
}

static void fill(struct path *path, struct packet_draft *draft, struct contents *contents,
                 enum cargo cargo, struct instant now)
{
    struct tunnel *tunnel = path->tunnel;
    bool probe = path->probes_due > 0;
    size_t capacity = write_preamble(path, draft, contents, now.steady);
    if (has_control(path))
        write_control(path, draft, contents, now);
    notes_write(&path->notes, path->exchange, draft, now.wall);
    path->probes_due -= probe;

    if (probe)
        cargo = schedule_cap_deadline(path) <= now.steady ? CARGO_STREAMS : CARGO_NONE;
    if (cargo == CARGO_DATAGRAMS &&
        datagram_queue_write(&tunnel->datagrams, &draft->writer, capacity, now.steady)) {
        contents->elicits = true;
        contents->cargo = cargo;
        return;
    }
    if (cargo == CARGO_STREAMS && streams_write_data(&tunnel->streams, draft, stream_turn(path))) {
        contents->elicits = true;
        contents->cargo = cargo;
        /* Packets of one size can leave in one batch. */
        if (writer_room(&draft->writer) <= FRAME_HEAD_MAX && writer_room(&draft->writer) > 0)
            writer_zeros(&draft->writer, writer_room(&draft->writer));
    }
    if (!probe)
        contents->ecn = ecn_choose(&path->ecn, now.steady, rtt_timeout(&path->recovery.rtt));
}

/* A packet with nothing of the applications'. */
static void send_bare(struct path *path, bool ping, struct instant now, uint8_t *out,
                      struct departure *departure)
{
    struct contents contents = {.elicits = ping, .added = !ping && path->acks.due > now.steady};
    struct packet_draft draft;
    begin(&draft, out, path->pmtu.base);
    write_preamble(path, &draft, &contents, now.steady);
    if (ping)
        writer_byte(&draft.writer, FRAME_PING);
    else
        contents.ecn = ecn_choose(&path->ecn, now.steady, rtt_timeout(&path->recovery.rtt));
    notes_write(&path->notes, path->exchange, &draft, now.wall);
    *departure = (struct departure){
        seal(path, &draft, &contents, now, out), contents.ecn, true, &path->route, path->slot, 0};
}

void path_send_ping(struct path *path, const struct route *route, struct instant now, uint8_t *out,
                    struct departure *departure)
{
    send_bare(path, true, now, out, departure);
    departure->route = route;
}

static bool send_extra(struct path *path, struct instant now, uint8_t *out,
                       struct departure *departure)
{
    /* Or the listener, told of an interval as the probe is sealed, would ask for it again. */
    path_mind_interval(path, now.steady);
    struct packet_draft draft;
    begin(&draft, out, path->pmtu.size);
    if (!extra_packets_write(path, &draft.writer, now.steady))
        return false;
    *departure = (struct departure){seal(path, &draft, &(struct contents){0}, now, out),
                                    ECN_NOT_ECT,
                                    true,
                                    &path->route,
                                    path->slot,
                                    0};
    return true;
}

static bool send_spare(struct path *path, struct instant now, uint8_t *out,
                       struct departure *departure)
{
    bool ping = path->ping_due || path->probes_due;
    if (!ping && path->acks.due > now.steady && marking_deadline(path->marking, now) > now.steady)
        return path->extras.due <= now.steady && send_extra(path, now, out, departure);
    path->ping_due = false;
    path->probes_due = 0;
    send_bare(path, ping, now, out, departure);
    return true;
}

bool path_send(struct path *path, struct instant now, uint8_t *out, struct departure *departure)
{
    struct streams *streams = &path->tunnel->streams;
    if (path->session->keys.volume >= KEY_VOLUME_MAX)
        return false;
    if (side_deadline(path) <= now.steady && side_send(path, now.steady, out, departure))
        return true;
    if (!path->proven)
        return false;
    if (path != path->session->active)
        return send_spare(path, now, out, departure);
    /* A stream that waits out a silence can still move to a new flow. */
    if (!path->silent && !list_is_empty(&streams->waiting))
        streams_start_waiting(streams);

    struct contents contents = {0};
    enum cargo cargo = schedule_choose(path, now.steady);
    if (cargo == CARGO_NONE) {
        if (bbr_cwnd_has_room(path->bbr) && !schedule_has_demand(path))
            bbr_on_app_limited(path->bbr);
        contents.added = !has_control(path) && path->acks.due > now.steady;
        if (contents.added && marking_deadline(path->marking, now) > now.steady)
            return (path->extras.due <= now.steady || path->extras.sends_small) &&
                   path->last_sent == now.steady && send_extra(path, now, out, departure);
    }
    /* Probes are small and Not-ECT, so that they pass where the lost packets could not. */
    struct packet_draft draft;
    begin(&draft, out,
          path->probes_due ? pmtu_cautious_size(&path->pmtu, path->recovery.timeouts)
                           : path->pmtu.size);
    fill(path, &draft, &contents, cargo, now);
    *departure = (struct departure){
        seal(path, &draft, &contents, now, out), contents.ecn, true, &path->route, path->slot, 0};
    return true;
}

bool path_write_close(struct path *path, enum close_reason reason, struct instant now, uint8_t *out)
{
    if (path->session->keys.volume >= KEY_VOLUME_MAX || !path->proven)
        return false;
    struct packet_draft draft;
    begin(&draft, out, PACKET_SIZE_MIN);
    frame_write(&draft.writer, &(struct frame){FRAME_CLOSE, .value = reason});
    seal(path, &draft, &(struct contents){0}, now, out);
    return true;
}

#include "proxy/transport/streams/streams.h"

#include <stdlib.h>

/* Holes cost memory that credit does not count, so they are allowed in step with the bytes held. */
enum { RANGES_ALWAYS_ALLOWED = 32, BYTES_PER_RANGE = 128 };

/* Leaves `*found` NULL for a stream that is over. Naming a stream opens all the peer's below it. */
static enum frame_verdict look_up(struct streams *set, uint64_t id, struct stream **found)
{
    uint64_t index = id >> 1;
    if (streams_is_own(set, id)) {
        if (index >= set->credit.opened)
            return FRAME_ILLEGAL;
    } else if (index >= set->credit.accept_limit) {
        return FRAME_ILLEGAL;
    } else {
        while (set->credit.accepted <= index) {
            if (!streams_accept(set))
                return FRAME_NO_ROOM;
        }
    }
    *found = streams_find(set, id);
    return FRAME_TAKEN;
}

/* Counts that the peer has sent up to `end`. False if it had no right to. */
static bool account_for(struct stream *stream, uint64_t end, bool is_final)
{
    struct stream_receiver *in = &stream->in;
    struct streams_credit *credit = &stream->set->credit;
    uint64_t growth = end > in->highest ? end - in->highest : 0;
    if (end > in->limit || growth > credit->receive_limit - credit->received ||
        (in->end_known && growth) || (is_final && end < in->highest))
        return false;
    in->highest += growth;
    in->end_known |= is_final;
    credit->received += growth;
    if (stream->reset) {
        credit->consumed += growth;
        in->consumed = in->complete = in->highest;
    }
    return true;
}

static enum frame_verdict store(struct stream *stream, const struct frame *frame)
{
    struct stream_receiver *in = &stream->in;
    struct account *account = &stream->set->receiving;
    uint64_t start = MAX(frame->offset, in->complete);
    uint64_t end = frame->offset + frame->size;
    if (start >= end)
        return FRAME_TAKEN;
    /* The last of the memory is kept for bytes that can be read at once, and so free more. */
    size_t reserve = pool_share(account->pool, POOL_RECEIVE) / 32;
    if (account_room(account) < (start > in->complete ? reserve : 2 * POOL_CHUNK_SIZE))
        return FRAME_NO_ROOM;
    size_t limit = RANGES_ALWAYS_ALLOWED + in->buffer.held / BYTES_PER_RANGE;
    if (buffer_reserve(&in->buffer, account, start, end) < end ||
        !ranges_extend_prefix(&in->ahead, &in->complete, start, end, MIN(limit, STREAM_RANGES_MAX)))
        return FRAME_NO_ROOM;
    buffer_write(&in->buffer, start, frame->bytes + (start - frame->offset), (size_t)(end - start));
    return FRAME_TAKEN;
}

static enum frame_verdict on_data(struct stream *stream, const struct frame *frame)
{
    struct stream_receiver *in = &stream->in;
    uint64_t complete = in->complete;
    bool end_known = in->end_known;
    if (!account_for(stream, frame->offset + frame->size, frame->type == FRAME_STREAM_END))
        return FRAME_ILLEGAL;
    if (stream->reset)
        return FRAME_TAKEN;
    enum frame_verdict verdict = store(stream, frame);
    if (in->complete > complete || (in->end_known != end_known && in->complete == in->highest))
        stream_notify(stream, STREAM_READABLE);
    return verdict;
}

static enum frame_verdict on_open(struct stream *stream, const struct frame *frame)
{
    struct stream_origin origin;
    if (streams_is_own(stream->set, frame->id) ||
        !origin_decode(&origin, frame->bytes, frame->size))
        return FRAME_ILLEGAL;
    if (stream->holder != HELD_NOT_YET || stream->origin)
        return FRAME_TAKEN;
    stream->origin = malloc(sizeof origin);
    if (!stream->origin)
        return FRAME_NO_ROOM;
    *stream->origin = origin;
    stream_notify(stream, STREAM_OPENED);
    if (!stream->in.end_known)
        stream_owe_credit(stream);
    return FRAME_TAKEN;
}

static enum frame_verdict on_reset(struct stream *stream, const struct frame *frame)
{
    bool known = frame->value > STREAM_NOT_RESET && frame->value <= STREAM_RESET_DRAINING;
    stream_abort(stream, known ? (enum stream_reset)frame->value : STREAM_RESET_ABORTED);
    return account_for(stream, frame->offset, true) ? FRAME_TAKEN : FRAME_ILLEGAL;
}

enum frame_verdict streams_on_frame(struct streams *set, const struct frame *frame)
{
    if (frame->type == FRAME_CREDIT) {
        set->credit.send_limit = MAX(set->credit.send_limit, frame->offset);
        set->credit.open_limit = MAX(set->credit.open_limit, frame->value);
        return FRAME_TAKEN;
    }
    struct stream *stream = NULL;
    enum frame_verdict verdict = look_up(set, frame->id, &stream);
    if (!stream)
        return verdict;

    if (frame->type == FRAME_OPEN) {
        verdict = on_open(stream, frame);
    } else if (frame->type == FRAME_RESET) {
        verdict = on_reset(stream, frame);
    } else if (frame->type != FRAME_STREAM_CREDIT) {
        verdict = on_data(stream, frame);
    } else if (!stream->reset) {
        stream->out.limit = MAX(stream->out.limit, frame->offset);
        stream_wake_writer(stream);
    }
    stream_retire_if_done(stream);
    return verdict;
}

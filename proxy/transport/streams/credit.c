#include "proxy/transport/streams/streams.h"

/* On a short path the reader's turn on the processor, not the RTT, is what a window must cover. */
#define RTT_FLOOR (2 * MILLISECOND)
#define WINDOW_IN_ROUND_TRIPS 4.0

/* Every stream has a basic window, and this part of the share is kept for those. */
#define BASIC_PART 0.375
#define BASIC_WINDOW_MIN POOL_CHUNK_SIZE
#define BASIC_WINDOW_MAX (128 * KIB)

/* On a longer path, pacing spreads the packets, and a window this tight would slow the start. */
#define INTAKE_RTT_MAX (5 * MILLISECOND)
#define INTAKE_EPOCH (10 * MILLISECOND)
#define INTAKE_ROUND_TRIPS 3.0
/* A busy host makes a short path seem long at first, and credit cannot be taken back. So there the
 * window is a multiple of all that has arrived, which outgrows any sender's start. */
#define INTAKE_GROWTH 8

static size_t reserve_of(const struct streams *set)
{
    return pool_share(set->receiving.pool, POOL_RECEIVE) / 16;
}

size_t streams_short_room(const struct streams *set)
{
    return reserve_of(set) * 3 / 2;
}

/* On a short path nearly all that is on its way lands in the socket whenever this process misses a
 * turn on the processor. So the peer gets what the socket holds, or what the path does if more. */
void streams_size_intake(struct streams *set, nanos now, nanos rtt)
{
    struct streams_intake *intake = &set->intake;
    intake->rtts[0] = intake->rtts[0] ? MIN(intake->rtts[0], rtt) : rtt;
    rtt = intake->rtts[1] ? MIN(intake->rtts[0], intake->rtts[1]) : intake->rtts[0];
    if (now - intake->epoch < INTAKE_EPOCH)
        return;
    double bytes = (double)(set->credit.received - intake->epoch_received);
    intake->rate = MAX(bytes / nanos_to_seconds(now - intake->epoch), 0.875 * intake->rate);
    intake->epoch = now;
    intake->epoch_received = set->credit.received;
    size_t path = (size_t)(INTAKE_ROUND_TRIPS * intake->rate * nanos_to_seconds(rtt));
    if (rtt >= INTAKE_RTT_MAX)
        path = (size_t)MIN(INTAKE_GROWTH * set->credit.received, SIZE_MAX / 2);
    intake->window = intake->buffer ? MAX(intake->buffer, path) : 0;
}

void streams_set_socket_buffer(struct streams *set, size_t size)
{
    if (size != set->intake.buffer)
        set->intake.buffer = set->intake.window = size;
}

bool streams_update_credit(struct streams *set)
{
    struct streams_credit *credit = &set->credit;
    size_t reserve = reserve_of(set);
    size_t room = account_room(&set->receiving);
    if (room > 4 * reserve)
        set->memory = MEMORY_AMPLE;
    else
        set->memory = room < streams_short_room(set) ? MEMORY_SHORT : MEMORY_TIGHT;
    /* The peer gets half of what is free, so credit dries up before memory does. */
    uint64_t bytes = MAX(credit->received + (room > reserve ? (room - reserve) / 2 : 0),
                         credit->consumed + STREAMS_FIRST_WINDOW);
    if (set->intake.window)
        bytes = MIN(bytes, credit->received + set->intake.window);
    uint64_t count = MIN(credit->accepted + STREAMS_AHEAD, credit->retired + STREAMS_MAX);

    uint64_t step = MAX((bytes - credit->received) / 4, POOL_CHUNK_SIZE);
    if (bytes >= credit->receive_limit + step ||
        (count > credit->accept_limit &&
         credit->accept_limit - credit->accepted <= STREAMS_AHEAD * 3 / 4)) {
        credit->receive_limit = MAX(bytes, credit->receive_limit);
        credit->accept_limit = count;
        credit->due = true;
    }
    return credit->due;
}

/* With memory tight, a window ends with a chunk, so that a reader that stalls pins one less. */
static uint64_t window_end(const struct stream *stream)
{
    uint64_t end = stream->in.consumed + stream->in.window;
    return stream->set->memory == MEMORY_AMPLE ? end : end - end % POOL_CHUNK_SIZE;
}

bool stream_wants_credit(const struct stream *stream)
{
    const struct stream_receiver *in = &stream->in;
    return !in->end_known && window_end(stream) >= in->limit + in->window / 4;
}

void stream_owe_credit(struct stream *stream)
{
    stream->in.credit_due = true;
    stream_enlist(&stream->set->control, &stream->control);
}

void stream_withdraw_promise(struct stream *stream)
{
    struct streams *set = stream->set;
    if (set->term - stream->in.promise_term < 2)
        set->promised[stream->in.promise_term % 2] -= stream->in.promise;
    stream->in.promise = 0;
}

void streams_next_term(struct streams *set)
{
    set->promised[++set->term % 2] = 0;
    set->intake.rtts[1] = set->intake.rtts[0];
    set->intake.rtts[0] = 0;
}

static size_t basic_window(const struct streams *set)
{
    double room = (double)pool_room(set->receiving.pool, POOL_RECEIVE);
    size_t each = (size_t)(BASIC_PART * room) / set->count;
    return CLAMP(each, BASIC_WINDOW_MIN, BASIC_WINDOW_MAX);
}

/* Credit cannot be taken back, and any reader may stall. So larger windows shrink fast as the rest
 * of the share fills. */
static double affordable_window(const struct stream *stream)
{
    const struct pool *pool = stream->set->receiving.pool;
    double share = (double)pool_share(pool, POOL_RECEIVE);
    const size_t *promised = stream->set->promised;
    double room = (double)(pool_room(pool, POOL_RECEIVE) + stream->in.buffer.held) -
                  (double)(promised[0] + promised[1]);
    double free_part = MAX(room / share - BASIC_PART, 0) / (1 - BASIC_PART);
    return 0.4 * share * free_part * free_part * free_part;
}

void stream_update_credit(struct stream *stream, nanos now, nanos rtt)
{
    struct stream_receiver *in = &stream->in;
    nanos round = MAX(rtt, RTT_FLOOR);
    nanos elapsed = MAX(now - in->epoch, round);
    /* Bytes that are lost again and again hold up the reader for several round trips. */
    bool lossy = in->ahead.count > 0;
    double needed = (lossy ? 2 : 1) * WINDOW_IN_ROUND_TRIPS *
                    (double)(in->consumed - in->epoch_consumed) * (double)round / (double)elapsed;
    double window = (double)in->window;
    if (elapsed > round) {
        in->epoch = now;
        in->epoch_consumed = in->consumed;
        window *= lossy ? 1 : 0.875;
    }
    /* A reader earns its window by reading: the socket buffers of one that never does take little.
     */
    double earned = MIN(2 * (double)in->consumed, (double)STREAM_WINDOW_MAX);
    stream_withdraw_promise(stream);
    double affordable = affordable_window(stream);
    window = MIN(MAX(window, needed), MIN(earned, affordable));
    size_t basic = basic_window(stream->set);
    in->window = MAX((size_t)window, basic);
    in->limit = MAX(in->limit, window_end(stream));
    in->promise = in->window - basic;
    in->promise_term = stream->set->term;
    stream->set->promised[in->promise_term % 2] += in->promise;
}

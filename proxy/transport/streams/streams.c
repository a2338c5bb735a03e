#include "proxy/transport/streams/streams.h"

#include <stdlib.h>

static const struct streams_credit first_credit = {.send_limit = STREAMS_FIRST_WINDOW,
                                                   .receive_limit = STREAMS_FIRST_WINDOW,
                                                   .open_limit = STREAMS_AHEAD,
                                                   .accept_limit = STREAMS_AHEAD};

void streams_init(struct streams *set, bool server, struct pool *pool)
{
    *set = (struct streams){.server = server,
                            .sending = {.pool = pool, .use = POOL_SEND},
                            .receiving = {.pool = pool, .use = POOL_RECEIVE},
                            .credit = first_credit};
    struct list *lists[] = {&set->waiting, &set->started, &set->events, &set->starved,
                            &set->control};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        list_init(lists[i]);
    for (size_t i = 0; i < PRIORITY_COUNT; i++) {
        list_init(&set->classes[i].repair);
        list_init(&set->classes[i].fresh);
        list_init(&set->classes[i].bulk);
    }
}

static struct stream *create(struct streams *set)
{
    struct stream *stream = malloc(sizeof *stream);
    if (!stream)
        return NULL;
    *stream = (struct stream){.set = set,
                              .out = {.limit = STREAM_FIRST_WINDOW},
                              .in = {.limit = STREAM_FIRST_WINDOW,
                                     .window = STREAM_FIRST_WINDOW,
                                     .stalled_since = NEVER}};
    struct list *links[] = {&stream->member,  &stream->event,  &stream->starved,
                            &stream->control, &stream->repair, &stream->schedule};
    for (size_t i = 0; i < COUNT_OF(links); i++)
        list_init(links[i]);
    stream->entry.key = set->server; /* marks it as ours until it has an id */
    set->count++;
    return stream;
}

static void free_queues(struct stream *stream)
{
    stream_unschedule(stream);
    stream_withdraw_promise(stream);
    list_remove(&stream->starved);
    buffer_clear(&stream->out.buffer, &stream->set->sending);
    buffer_clear(&stream->in.buffer, &stream->set->receiving);
    ranges_clear(&stream->out.acked_ahead);
    ranges_clear(&stream->out.lost);
    ranges_clear(&stream->in.ahead);
    free(stream->origin);
    stream->origin = NULL;
}

/* Takes the stream out of the flow. */
static void detach(struct stream *stream)
{
    if (stream->started)
        table_remove(&stream->set->by_id, &stream->entry);
    stream->started = false;
    stream->set->recent = NULL;
    list_remove(&stream->control);
    stream_unschedule(stream);
}

static void destroy(struct stream *stream)
{
    struct streams *set = stream->set;
    bool own = streams_is_own(set, stream->entry.key);
    set->count--;
    set->own_count -= own;
    set->credit.retired += !own && stream->started;
    detach(stream);
    free_queues(stream);
    list_remove(&stream->member);
    list_remove(&stream->event);
    free(stream);
}

void streams_free(struct streams *set)
{
    LIST_FOR_EACH (link, &set->waiting)
        destroy(CONTAINER_OF(link, struct stream, member));
    LIST_FOR_EACH (link, &set->started)
        destroy(CONTAINER_OF(link, struct stream, member));
    table_clear(&set->by_id);
}

struct stream *streams_open(struct streams *set, const struct stream_origin *origin, nanos now)
{
    struct stream *stream = set->own_count < STREAMS_MAX ? create(set) : NULL;
    if (!stream)
        return NULL;
    set->own_count++;
    stream->origin = malloc(sizeof *origin);
    if (!stream->origin) {
        destroy(stream);
        return NULL;
    }
    *stream->origin = *origin;
    stream->holder = HELD_BY_USER;
    stream->opened = now;
    list_append(&set->waiting, &stream->member);
    return stream;
}

static bool start(struct stream *stream, uint64_t id)
{
    if (!table_insert(&stream->set->by_id, &stream->entry, id))
        return false;
    stream->started = true;
    stream->set->has_newcomer |= stream->set->memory != MEMORY_AMPLE;
    list_append(&stream->set->started, &stream->member);
    return true;
}

void streams_start_waiting(struct streams *set)
{
    LIST_FOR_EACH (link, &set->waiting) {
        struct stream *stream = CONTAINER_OF(link, struct stream, member);
        if (stream->origin->addressing.kind != ADDRESSING_FIXED && !set->peer_reads_addressing) {
            stream_abort(stream, STREAM_RESET_UNSUPPORTED);
            continue;
        }
        if (set->credit.opened == set->credit.open_limit ||
            !start(stream, set->credit.opened << 1 | set->server))
            return;
        set->credit.opened++;
        stream->open_due = true;
        stream_owe_credit(stream);
        stream_schedule(stream);
    }
}

struct stream *streams_accept(struct streams *set)
{
    struct stream *stream = create(set);
    if (!stream)
        return NULL;
    stream->entry.key = set->credit.accepted << 1 | !set->server;
    if (!start(stream, stream->entry.key)) {
        destroy(stream);
        return NULL;
    }
    set->credit.accepted++;
    return stream;
}

struct stream *streams_find(struct streams *set, uint64_t id)
{
    if (!set->recent || set->recent->entry.key != id) {
        struct table_entry *entry = table_find(&set->by_id, id);
        set->recent = entry ? CONTAINER_OF(entry, struct stream, entry) : NULL;
    }
    return set->recent;
}

void stream_notify(struct stream *stream, unsigned flags)
{
    stream->events |= flags;
    if (stream->holder == HELD_BY_USER || (stream->events & STREAM_OPENED))
        stream_enlist(&stream->set->events, &stream->event);
}

void stream_abort(struct stream *stream, enum stream_reset reason)
{
    struct streams *set = stream->set;
    if (stream->reset)
        return;
    stream->reset = reason;
    free_queues(stream);
    stream->events = 0;
    list_remove(&stream->event);
    if (stream->holder == HELD_NOT_YET)
        stream->holder = HELD_NO_MORE;
    stream_notify(stream, STREAM_RESET);
    if (!stream->started) {
        list_append(&set->started, &stream->member); /* it waits no more */
        return;
    }
    set->credit.consumed += stream->in.highest - stream->in.consumed;
    stream->in.consumed = stream->in.complete = stream->in.highest;
    stream->open_due = stream->in.credit_due = false;
    stream->reset_due = true;
    stream_enlist(&set->control, &stream->control);
}

void stream_retire_if_done(struct stream *stream)
{
    if (stream->holder != HELD_NO_MORE)
        return;
    /* The peer counts our final size against its credit, so it must have learnt it. */
    bool delivered = stream->out.end_acked && stream->out.acked == stream->out.written;
    bool sent_all = stream->reset ? stream->reset_acked : delivered;
    if (!stream->started || (sent_all && stream->in.end_known))
        destroy(stream);
}

/* When the oldest waiting stream was opened, or NEVER. */
static nanos streams_waiting_since(const struct streams *set)
{
    if (list_is_empty(&set->waiting))
        return NEVER;
    return CONTAINER_OF(set->waiting.next, struct stream, member)->opened;
}

void streams_expire_waiting(struct streams *set, nanos before)
{
    while (streams_waiting_since(set) < before)
        stream_abort(CONTAINER_OF(set->waiting.next, struct stream, member),
                     STREAM_RESET_FLOW_ENDED);
}

void streams_end_flow(struct streams *set)
{
    LIST_FOR_EACH (link, &set->started) {
        struct stream *stream = CONTAINER_OF(link, struct stream, member);
        detach(stream);
        stream_abort(stream, STREAM_RESET_FLOW_ENDED);
        stream_retire_if_done(stream);
    }
    set->credit = first_credit;
    set->memory = MEMORY_AMPLE;
    set->intake =
        (struct streams_intake){.buffer = set->intake.buffer, .window = set->intake.buffer};
}

bool streams_next_event(struct streams *set, struct stream_event *event)
{
    if (list_is_empty(&set->events) && !list_is_empty(&set->starved) &&
        account_room(&set->sending) >= POOL_CHUNK_SIZE) {
        struct stream *stream = CONTAINER_OF(set->starved.next, struct stream, starved);
        list_remove(&stream->starved);
        stream_notify(stream, STREAM_WRITABLE);
    }
    if (list_is_empty(&set->events))
        return false;
    struct stream *stream = CONTAINER_OF(set->events.next, struct stream, event);
    list_remove(&stream->event);
    event->stream = stream;
    event->flags = stream->events;
    stream->events = 0;
    if (event->flags & STREAM_OPENED) {
        event->origin = *stream->origin;
        free(stream->origin);
        stream->origin = NULL;
        stream->holder = HELD_BY_USER;
    }
    return true;
}

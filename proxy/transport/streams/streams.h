/* All the streams of a tunnel, as the transport sees them. They outlive a flow: a stream has an id
 * only once it has started, and until then it can wait for the next flow. */
#ifndef MARKTUN_STREAMS_STREAMS_H
#define MARKTUN_STREAMS_STREAMS_H

#include "common/containers/list.h"
#include "common/containers/table.h"
#include "proxy/transport/frames/item.h"
#include "proxy/transport/streams/buffer.h"
#include "proxy/transport/streams/stream.h"

/* Fixed by the protocol: what each end may use before it is told more. */
#define STREAM_FIRST_WINDOW (32 * KIB)
#define STREAMS_FIRST_WINDOW (1 * MIB)
#define STREAMS_AHEAD 1024 /* streams that may be opened beyond the last one seen */

#define STREAM_WINDOW_MAX (64 * MIB)
#define STREAM_RANGES_MAX 32768
#define STREAMS_MAX 65536 /* at once, opened by each end */
#define STREAM_WAIT_MAX (10 * SECOND)

struct stream_sender {
    struct buffer buffer;
    uint64_t acked, sent, written; /* everything below each offset is */
    uint64_t limit;                /* the peer's credit */
    struct ranges acked_ahead, lost;
    size_t turn; /* bytes left before the next stream is served */
    bool finished, end_due, end_acked;
    bool blocked; /* the user awaits STREAM_WRITABLE */
};

struct stream_receiver {
    struct buffer buffer;
    uint64_t consumed, complete; /* everything below each offset is */
    uint64_t highest;            /* the final size, once `end_known` */
    uint64_t limit;              /* as told to the peer */
    struct ranges ahead;
    size_t window;
    size_t promise; /* its part of the set's `promised` */
    uint64_t promise_term;
    nanos epoch; /* the reader's speed is measured from here */
    uint64_t epoch_consumed;
    nanos stalled_since; /* when a review first found bytes that it has still not read, or NEVER */
    bool end_known, credit_due;
};

enum stream_holder { HELD_NOT_YET, HELD_BY_USER, HELD_NO_MORE };

struct stream {
    struct streams *set;
    void *user;
    struct table_entry entry;     /* its key is the id */
    struct list member;           /* in `waiting` or `started` */
    struct list event, starved;   /* in the lists of those names */
    struct list control;          /* likewise */
    struct list repair, schedule; /* in its class: in `repair`, and in `fresh` or `bulk` */
    struct stream_origin *origin; /* until the OPEN is acknowledged, or the user has it */
    nanos opened;
    unsigned events;
    enum stream_holder holder;
    enum stream_reset reset;
    enum priority priority;
    bool started;
    bool open_due, reset_due, reset_acked;
    struct stream_sender out;
    struct stream_receiver in;
};

/* Flow control over all the streams of one flow. Bytes are sums of the highest offsets. */
struct streams_credit {
    uint64_t sent, send_limit;
    uint64_t received, consumed, receive_limit;
    uint64_t opened, open_limit;
    uint64_t accepted, retired, accept_limit;
    bool due;
};

/* Of the memory for receiving. */
enum streams_memory { MEMORY_AMPLE, MEMORY_TIGHT, MEMORY_SHORT };

/* Keeps what the peer has on its way within what this host's socket can hold. */
struct streams_intake {
    size_t buffer; /* bytes; 0 if there is no such limit */
    size_t window; /* likewise */
    double rate;   /* the recent peak, in bytes a second */
    nanos epoch;
    uint64_t epoch_received;
    nanos rtts[2]; /* the least of this term, and of the last; 0 for none */
};

/* The streams of one priority that have something to send. */
struct streams_class {
    struct list repair;      /* with bytes to send again, or only an end to send */
    struct list fresh, bulk; /* with new bytes; a stream that was quiet goes first */
    unsigned fresh_turns;
    bool repaired_last;    /* the last frame of bytes was a repair */
    uint64_t virtual_time; /* of weighted fair queueing: rises by bytes over the weight */
};

struct streams {
    bool server;
    struct account sending, receiving;
    struct table by_id;
    struct stream *recent; /* the last one looked up */
    struct list waiting, started;
    struct list events;
    struct list starved; /* their users wait for memory */
    struct list control; /* with an OPEN, RESET or credit to send */
    struct streams_class classes[PRIORITY_COUNT];
    uint64_t virtual_time; /* of the class that was served last, before that */
    size_t count, own_count, scheduled_count;
    bool has_priorities;        /* a stream has had another than PRIORITY_NORMAL */
    bool peer_reads_addressing; /* the user's to set for each flow */
    struct streams_credit credit;
    size_t promised[2]; /* window beyond the basic one, of streams given credit in this term and the
                           last */
    uint64_t term;
    struct streams_intake intake;
    enum streams_memory memory;
    bool has_newcomer; /* a stream has started with memory tight, since the last review */
    nanos reviewed, hurry_until;
    uint64_t bytes_retransmitted;
};

/* streams.c: lifetimes and events */

void streams_init(struct streams *set, bool server, struct pool *pool);
void streams_free(struct streams *set);
struct stream *streams_open(struct streams *set, const struct stream_origin *origin, nanos now);

/* Gives ids to waiting streams, as far as the peer allows. Resets those that it could not read. */
void streams_start_waiting(struct streams *set);

/* Resets the streams that have waited since before this time. */
void streams_expire_waiting(struct streams *set, nanos before);

/* Resets every started stream: any of them may have reached its target. */
void streams_end_flow(struct streams *set);

bool streams_next_event(struct streams *set, struct stream_event *event);

/* streams_send.c */

/* Each adds what fits and returns whether it added anything. `rtt` sizes the windows, and `turn` is
 * how many bytes a busy stream may send before the next one. */
bool streams_write_control(struct streams *set, struct packet_draft *draft, nanos now, nanos rtt);
bool streams_write_data(struct streams *set, struct packet_draft *draft, size_t turn);
bool streams_have_data(const struct streams *set);

/* The highest priority_weight among the streams that can send; 0 if none can. */
unsigned streams_top_weight(const struct streams *set);

void streams_on_acked(struct streams *set, const struct item *item);
void streams_on_lost(struct streams *set, const struct item *item);

/* streams_receive.c */

enum frame_verdict streams_on_frame(struct streams *set, const struct frame *frame);

/* credit.c: how much the peer may send */

/* Raises the tunnel's limits where that is worth a frame, and returns whether one is due. */
bool streams_update_credit(struct streams *set);

/* Now and then while stream bytes arrive, with the latest RTT sample. */
void streams_size_intake(struct streams *set, nanos now, nanos rtt);

/* How many bytes of packets the socket holds; 0 for no limit. */
void streams_set_socket_buffer(struct streams *set, size_t size);

bool stream_wants_credit(const struct stream *stream);
void stream_owe_credit(struct stream *stream);
void stream_update_credit(struct stream *stream, nanos now, nanos rtt);

/* Stops counting the stream's window against what others may have. */
void stream_withdraw_promise(struct stream *stream);

/* About once a second: does that for the streams that have gone quiet. */
void streams_next_term(struct streams *set);

/* The room below which memory is short. */
size_t streams_short_room(const struct streams *set);

/* stalled.c */

/* Notes which readers have stalled, and resets some if memory is short because of them. */
void streams_review(struct streams *set, nanos now);

static inline nanos streams_review_deadline(const struct streams *set)
{
    if (set->memory == MEMORY_AMPLE)
        return NEVER;
    return set->reviewed + (set->memory == MEMORY_SHORT ? 20 : 250) * MILLISECOND;
}

/* Between these files */

struct stream *streams_find(struct streams *set, uint64_t id);

/* Makes the peer's next stream. NULL if out of memory. */
struct stream *streams_accept(struct streams *set);

static inline bool streams_is_own(const struct streams *set, uint64_t id)
{
    return (id & 1) == set->server;
}

static inline void stream_enlist(struct list *list, struct list *link)
{
    if (list_is_empty(link))
        list_append(list, link);
}

void stream_notify(struct stream *stream, unsigned flags);

/* Frees the queues, and tells the user and the peer. The first reason stands. */
void stream_abort(struct stream *stream, enum stream_reset reason);

/* Frees the stream if nobody has any more use for it. */
void stream_retire_if_done(struct stream *stream);

/* Puts the stream in line for whatever it has to send, and takes it out. */
void stream_schedule(struct stream *stream);
void stream_unschedule(struct stream *stream);

/* Tells a blocked user that there is room again, if there is. */
void stream_wake_writer(struct stream *stream);

#endif

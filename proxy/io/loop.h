/* The event loop: libuv, with tasks that run at nanosecond deadlines and watched descriptors.
 *
 * When it has more to do than time, input comes first. A deadline runs only after the input that
 * came before it has been looked for, a turn runs only a few of the deadlines that are due, and
 * `read_until` tells a task which of its timeouts are real. */
#ifndef MARKTUN_IO_LOOP_H
#define MARKTUN_IO_LOOP_H

#include "common/basics.h" /* first: uv.h defines MIN and MAX too, if it gets there before */

#include <sys/epoll.h>
#include <uv.h>

#include "common/containers/list.h"
#include "proxy/io/deadlines.h"

enum { LOOP_EVENTS_MAX = 256 };

/* How the loop has kept up. The first two only grow. */
struct loop_load {
    nanos idle;                   /* asleep, or polling with nothing to do */
    nanos late;                   /* behind its input or its deadlines by LOOP_LATE or more */
    nanos late_since, late_until; /* the latest unbroken time of that */
};

/* Twice what a scheduler usually lets a runnable process wait. */
#define LOOP_LATE (20 * MILLISECOND)

/* Watches are in an epoll set of the loop's own, since uv_poll takes twice the system calls for a
 * connection. libuv's descriptor is one member of it, for signals, pipes and other threads. */
struct loop {
    uv_loop_t uv;
    int poller;
    struct epoll_event events[LOOP_EVENTS_MAX];
    int next_event, event_count; /* of this turn */
    bool quitting;
    struct list ready;
    struct deadlines deadlines;
    struct watch *timer;
    struct workers *lookups; /* of names */
    nanos timer_armed;
    bool timer_fired;
    bool may_linger;          /* the user's to set */
    unsigned quick_exchanges; /* in a row */
    nanos last_exchange, linger_until;

    /* Steady times. */
    nanos polled;     /* when it last looked for input */
    nanos read_until; /* every packet of a tunnel that arrived before this has been delivered */
    nanos oldest, unread_since; /* of this turn: the oldest work served, and input left waiting */
    nanos sweep_began;          /* while there are more events than a turn takes */
    size_t watch_count, swept;
    struct loop_load load;
};

/* False, with errno set and nothing to clean up, on failure. */
bool loop_init(struct loop *loop);

/* Runs the ready tasks, and then takes input. It waits for some only if `may_sleep`. */
void loop_turn(struct loop *loop, bool may_sleep);

/* No turn sleeps after this. Whoever takes the turns stops on seeing `quitting`. */
static inline void loop_quit(struct loop *loop)
{
    loop->quitting = true;
}

/* Closes the loop's own handles, so that uv_run returns once all others are closed too. */
void loop_stop(struct loop *loop);

/* A turn has carried a lone message, whose answer may come soon. When several have followed each
 * other closely, the loop polls for the next: waking a sleeping processor takes longer than a short
 * path. */
void loop_note_exchange(struct loop *loop, nanos now);

/* A turn has carried more than that, and so has better uses for the processor. */
static inline void loop_note_bulk(struct loop *loop)
{
    loop->quick_exchanges = 0;
    loop->linger_until = 0;
}

/* This turn has read a packet that arrived at this time. With `more`, later ones still wait. */
static inline void loop_note_arrival(struct loop *loop, nanos time, bool more)
{
    loop->oldest = MIN(loop->oldest, time);
    if (more)
        loop->unread_since = MIN(loop->unread_since, time);
}

/* Work that is done after a turn's input has been taken, and before the loop sleeps. */
struct task {
    struct loop *loop;
    void (*run)(struct task *task);
    struct list in_ready;
    struct deadline deadline;
};

void task_init(struct task *task, struct loop *loop, void (*run)(struct task *task));

static inline void task_wake(struct task *task)
{
    if (list_is_empty(&task->in_ready))
        list_append(&task->loop->ready, &task->in_ready);
}

/* Runs the task at this steady time or before. An earlier deadline stands, which costs one idle
 * run and saves moving a timer for each packet: so a task checks the time and asks again. */
void task_wake_by(struct task *task, nanos time);

/* Takes back task_wake, and leaves the deadline. */
static inline void task_settle(struct task *task)
{
    list_remove(&task->in_ready);
}

/* Needed before its memory is freed. */
void task_cancel(struct task *task);

/* Reported, whatever is watched, when the socket has an error to collect. */
enum { WATCH_ERROR = 0x100 };

/* `events` holds UV_READABLE, UV_WRITABLE and WATCH_ERROR. It may close the watch. */
typedef void watch_callback(void *context, int events);

struct watch {
    struct loop *loop;
    int descriptor;
    int events;
    watch_callback *callback;
    void *context;
};

/* Owns the descriptor from now on: on failure it is closed, and the result is NULL. */
struct watch *watch_open(struct loop *loop, int descriptor, int events, watch_callback *callback,
                         void *context);

/* With 0, only errors are reported. A change costs a system call, and no change costs none. */
void watch_set(struct watch *watch, int events);

/* Closes the descriptor at once; no callback follows. Takes NULL. */
void watch_close(struct watch *watch);

#endif

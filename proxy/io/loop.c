#include "proxy/io/loop.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/workers.h"

enum {
    QUICK_EXCHANGES = 4,
    DEADLINES_PER_TURN = 16, /* hundreds of tunnels may be due at once, and must not delay input */
    LOOKUPS_AT_ONCE = 8,     /* so that a few dead names do not hold up the rest */
};

#define LINGER_TIME (150 * MICROSECOND)
#define WAKING_TIME MILLISECOND /* that a timer may take to wake the loop */

/* Before 1.44.2, uv_backend_timeout does not tell of handles that libuv has yet to register. */
#define UV_TELLS_ALL (UV_VERSION_HEX >= 0x012c02)

/* A hang-up is reported whatever is asked for, so a watch that asks for nothing hears it once. */
static bool subscribe(struct watch *watch, int operation)
{
    struct epoll_event event = {.data.ptr = watch, .events = watch->events ? 0 : EPOLLONESHOT};
    event.events |= watch->events & UV_READABLE ? EPOLLIN : 0;
    event.events |= watch->events & UV_WRITABLE ? EPOLLOUT : 0;
    return epoll_ctl(watch->loop->poller, operation, watch->descriptor, &event) == 0;
}

static void dispatch(struct watch *watch, uint32_t happened)
{
    if (happened & EPOLLERR) {
        if (!watch->events)
            subscribe(watch, EPOLL_CTL_MOD);
        watch->callback(watch->context, WATCH_ERROR);
        return;
    }
    int events = (happened & (EPOLLIN | EPOLLHUP) ? UV_READABLE : 0) |
                 (happened & (EPOLLOUT | EPOLLHUP) ? UV_WRITABLE : 0);
    if (events & watch->events)
        watch->callback(watch->context, events & watch->events);
}

struct watch *watch_open(struct loop *loop, int descriptor, int events, watch_callback *callback,
                         void *context)
{
    struct watch *watch = malloc(sizeof *watch);
    if (watch) {
        *watch = (struct watch){loop, descriptor, events, callback, context};
        if (subscribe(watch, EPOLL_CTL_ADD)) {
            loop->watch_count++;
            return watch;
        }
    }
    int error = errno == ENOSPC ? ENOMEM : errno; /* fs.epoll.max_user_watches */
    free(watch);
    close(descriptor);
    errno = error;
    return NULL;
}

void watch_set(struct watch *watch, int events)
{
    if (events == watch->events)
        return;
    watch->events = events;
    subscribe(watch, EPOLL_CTL_MOD); /* allocates nothing, and so cannot fail */
}

void watch_close(struct watch *watch)
{
    if (!watch)
        return;
    struct loop *loop = watch->loop;
    loop->watch_count--;
    for (int i = loop->next_event; i < loop->event_count; i++) {
        if (loop->events[i].data.ptr == watch)
            loop->events[i].data.ptr = NULL;
    }
    /* Closing alone would leave it in the set while anything else holds the socket. */
    epoll_ctl(loop->poller, EPOLL_CTL_DEL, watch->descriptor, NULL);
    close(watch->descriptor);
    free(watch);
}

void task_init(struct task *task, struct loop *loop, void (*run)(struct task *task))
{
    *task = (struct task){.loop = loop, .run = run, .deadline.time = NEVER};
    list_init(&task->in_ready);
}

void task_wake_by(struct task *task, nanos time)
{
    if (time < task->deadline.time)
        deadlines_set(&task->loop->deadlines, &task->deadline, time);
}

void task_cancel(struct task *task)
{
    task_settle(task);
    deadlines_set(&task->loop->deadlines, &task->deadline, NEVER);
}

static void on_timer(void *context, int events)
{
    (void)events;
    struct loop *loop = context;
    loop->timer_fired = true;
}

/* Setting a timerfd also clears it, so it is never read. */
static void arm_timer(struct loop *loop)
{
    nanos time = loop->deadlines.first ? loop->deadlines.first->time : NEVER;
    if (!loop->timer_fired && time >= loop->timer_armed)
        return;
    struct itimerspec setting = {0};
    if (time != NEVER)
        setting.it_value = (struct timespec){time / SECOND, time % SECOND};
    timerfd_settime(loop->timer->descriptor, TFD_TIMER_ABSTIME, &setting, NULL);
    loop->timer_armed = time;
    loop->timer_fired = false;
}

static bool is_due(const struct loop *loop, nanos time)
{
    return loop->deadlines.first && loop->deadlines.first->time <= time;
}

static void wake_due(struct loop *loop)
{
    for (int woken = 0; woken < DEADLINES_PER_TURN && is_due(loop, loop->polled); woken++) {
        struct task *task = CONTAINER_OF(loop->deadlines.first, struct task, deadline);
        deadlines_set(&loop->deadlines, &task->deadline, NEVER);
        task_wake(task);
    }
}

/* A task that is woken meanwhile waits for the next turn, so that none can keep input waiting. */
static void run_ready(struct loop *loop)
{
    struct list end;
    list_init(&end);
    list_append(&loop->ready, &end);
    while (loop->ready.next != &end) {
        struct task *task = CONTAINER_OF(loop->ready.next, struct task, in_ready);
        task_settle(task);
        task->run(task);
    }
    list_remove(&end);
}

void loop_note_exchange(struct loop *loop, nanos now)
{
    bool quick = loop->may_linger && now - loop->last_exchange < LINGER_TIME;
    loop->quick_exchanges = quick ? MIN(loop->quick_exchanges + 1, QUICK_EXCHANGES) : 0;
    loop->last_exchange = now;
    loop->linger_until = loop->quick_exchanges == QUICK_EXCHANGES ? now + LINGER_TIME : 0;
}

/* False if the loop should look for input without sleeping. */
static bool prepare_to_sleep(struct loop *loop, nanos now)
{
    if (!list_is_empty(&loop->ready) || is_due(loop, now))
        return false;
    if (now < loop->linger_until) {
        sched_yield(); /* the application that is to answer may need this processor */
        return false;
    }
    loop->linger_until = 0;
    arm_timer(loop);
    return true;
}

/* Fills `events`, and returns the time after that. */
static nanos poll_input(struct loop *loop, bool may_sleep, int uv_timeout)
{
    nanos before = clock_steady();
    bool sleeps = prepare_to_sleep(loop, before) && may_sleep && !loop->quitting;
    bool lingers = before < loop->linger_until && list_is_empty(&loop->ready);
    int count = epoll_wait(loop->poller, loop->events, LOOP_EVENTS_MAX, sleeps ? uv_timeout : 0);
    loop->event_count = MAX(count, 0);
    nanos after = clock_steady();
    /* Any later than this, the process was held up, perhaps after the events were gathered. */
    nanos expected = MIN(after, sleeps ? MAX(before, loop->timer_armed) : before);
    if (sleeps || lingers)
        loop->load.idle += (sleeps ? expected : after) - before;
    loop->oldest = MIN(loop->oldest, sleeps ? expected : loop->polled);
    /* A process that was stopped is told of no events at first. */
    if (count >= 0)
        loop->polled = MIN(after, expected + WAKING_TIME);
    return after;
}

/* epoll serves descriptors in turn, so each has had one when as many events have come. */
static void advance_read_until(struct loop *loop)
{
    bool cut_short = loop->event_count == LOOP_EVENTS_MAX;
    if (loop->swept == 0)
        loop->sweep_began = loop->polled;
    loop->swept += LOOP_EVENTS_MAX;
    if (cut_short && loop->swept < loop->watch_count)
        return;
    nanos read = MIN(cut_short ? loop->sweep_began : loop->polled, loop->unread_since);
    loop->read_until = MAX(loop->read_until, read);
    loop->swept = 0;
    loop->unread_since = NEVER;
}

static void count_lateness(struct loop *loop, nanos now)
{
    struct loop_load *load = &loop->load;
    if (now - loop->oldest >= LOOP_LATE) {
        load->late += now - MAX(loop->oldest, load->late_until);
        if (loop->oldest > load->late_until)
            load->late_since = loop->oldest;
        load->late_until = now;
    }
    loop->oldest = NEVER;
}

void loop_turn(struct loop *loop, bool may_sleep)
{
    wake_due(loop);
    run_ready(loop);
    if (!UV_TELLS_ALL)
        uv_run(&loop->uv, UV_RUN_NOWAIT);
    int uv_timeout = uv_backend_timeout(&loop->uv);
    bool uv_due = uv_timeout >= 0;
    nanos now = poll_input(loop, may_sleep, uv_timeout);
    for (loop->next_event = 0; loop->next_event < loop->event_count;) {
        struct epoll_event event = loop->events[loop->next_event++];
        if (event.data.ptr == &loop->uv)
            uv_due = true;
        else if (event.data.ptr)
            dispatch(event.data.ptr, event.events);
    }
    advance_read_until(loop);
    count_lateness(loop, now);
    if (uv_due)
        uv_run(&loop->uv, UV_RUN_NOWAIT);
}

bool loop_init(struct loop *loop)
{
    nanos now = clock_steady();
    *loop = (struct loop){.timer_armed = NEVER,
                          .polled = now,
                          .read_until = now,
                          .oldest = NEVER,
                          .unread_since = NEVER};
    list_init(&loop->ready);
    int status = uv_loop_init(&loop->uv);
    if (status < 0) {
        errno = -status;
        return false;
    }
    loop->poller = epoll_create1(EPOLL_CLOEXEC);
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = &loop->uv};
    bool polls = loop->poller >= 0 &&
                 epoll_ctl(loop->poller, EPOLL_CTL_ADD, uv_backend_fd(&loop->uv), &event) == 0;
    int timer = polls ? timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC) : -1;
    if (timer >= 0)
        loop->timer = watch_open(loop, timer, UV_READABLE, on_timer, loop);
    if (loop->timer)
        loop->lookups = workers_create(&loop->uv, LOOKUPS_AT_ONCE);
    if (!loop->lookups) {
        int error = errno;
        watch_close(loop->timer);
        if (loop->poller >= 0)
            close(loop->poller);
        uv_loop_close(&loop->uv);
        errno = error;
        return false;
    }
    return true;
}

void loop_stop(struct loop *loop)
{
    watch_close(loop->timer);
    loop->timer = NULL;
    close(loop->poller);
    loop->poller = -1;
    workers_close(loop->lookups);
}

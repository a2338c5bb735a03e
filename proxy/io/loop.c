#include "proxy/io/loop.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/workers.h"

/* libuv stops a handle that asks for nothing, and would then miss a reset. Urgent data is the
 * event least likely to come. */
enum { ERRORS_ONLY = UV_PRIORITIZED };

enum {
    QUICK_EXCHANGES = 4,
    LOOKUPS_AT_ONCE = 8, /* so that a few dead names do not hold up the rest */
};

#define LINGER_TIME (150 * MICROSECOND)

static void on_poll(uv_poll_t *poll, int status, int events)
{
    struct watch *watch = CONTAINER_OF(poll, struct watch, poll);
    if (status < 0) {
        /* libuv has stopped the handle. */
        uv_poll_start(poll, watch->events ? watch->events : ERRORS_ONLY, on_poll);
        watch->callback(watch->context, WATCH_ERROR);
    } else if (!watch->events) {
        /* A hang-up or urgent data, which would be reported in every turn until it is read. */
        uv_poll_stop(poll);
    } else {
        watch->callback(watch->context, events);
    }
}

struct watch *watch_open(struct loop *loop, int descriptor, int events, watch_callback *callback,
                         void *context)
{
    struct watch *watch = malloc(sizeof *watch);
    int status = watch ? uv_poll_init(&loop->uv, &watch->poll, descriptor) : UV_ENOMEM;
    if (status < 0) {
        free(watch);
        close(descriptor);
        errno = -status;
        return NULL;
    }
    watch->descriptor = descriptor;
    watch->events = -1;
    watch->callback = callback;
    watch->context = context;
    watch_set(watch, events);
    return watch;
}

void watch_set(struct watch *watch, int events)
{
    if (events == watch->events)
        return;
    watch->events = events;
    uv_poll_start(&watch->poll, events ? events : ERRORS_ONLY, on_poll);
}

static void free_watch(uv_handle_t *handle)
{
    free(CONTAINER_OF(handle, struct watch, poll));
}

void watch_close(struct watch *watch)
{
    if (!watch)
        return;
    uv_close((uv_handle_t *)&watch->poll, free_watch);
    close(watch->descriptor);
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

static void wake_due(struct loop *loop)
{
    nanos now = clock_steady();
    while (loop->deadlines.first && loop->deadlines.first->time <= now) {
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

static void on_hurry(uv_idle_t *hurry)
{
    (void)hurry;
}

static void on_turn(uv_prepare_t *turn)
{
    struct loop *loop = CONTAINER_OF(turn, struct loop, turn);
    wake_due(loop);
    run_ready(loop);
    wake_due(loop);
    if (!list_is_empty(&loop->ready)) {
        uv_idle_start(&loop->hurry, on_hurry);
    } else if (loop->linger_until && clock_steady() < loop->linger_until) {
        sched_yield(); /* the application that is to answer may need this processor */
        uv_idle_start(&loop->hurry, on_hurry);
    } else {
        loop->linger_until = 0;
        uv_idle_stop(&loop->hurry);
        arm_timer(loop);
    }
}

bool loop_init(struct loop *loop)
{
    *loop = (struct loop){.timer_armed = NEVER};
    list_init(&loop->ready);
    int status = uv_loop_init(&loop->uv);
    if (status < 0) {
        errno = -status;
        return false;
    }
    int timer = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    if (timer >= 0)
        loop->timer = watch_open(loop, timer, UV_READABLE, on_timer, loop);
    if (loop->timer)
        loop->lookups = workers_create(&loop->uv, LOOKUPS_AT_ONCE);
    if (!loop->lookups) {
        int error = errno;
        watch_close(loop->timer);
        uv_run(&loop->uv, UV_RUN_NOWAIT);
        uv_loop_close(&loop->uv);
        errno = error;
        return false;
    }
    uv_idle_init(&loop->uv, &loop->hurry);
    uv_prepare_init(&loop->uv, &loop->turn);
    uv_prepare_start(&loop->turn, on_turn);
    return true;
}

void loop_stop(struct loop *loop)
{
    uv_close((uv_handle_t *)&loop->turn, NULL);
    uv_close((uv_handle_t *)&loop->hurry, NULL);
    watch_close(loop->timer);
    loop->timer = NULL;
    workers_close(loop->lookups);
}

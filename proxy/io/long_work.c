#include "proxy/io/long_work.h"

#include <errno.h>

#include "common/clock.h"
#include "proxy/io/workers.h"

#define SLICE_TIME (2 * MILLISECOND)
#define EXIT_TIMEOUT (500 * MILLISECOND)

struct running_work {
    struct loop *loop;
    const struct long_work *work;
    struct workers *thread; /* NULL if there was no memory for it */
    nanos next_turn;
};

struct call {
    struct job job;
    void (*blocking)(void *context);
    void *context;
    int error;
    bool done;
};

/* NULL during a turn, and on every other thread. */
static _Thread_local struct running_work *current;

static void take_turn(bool may_sleep)
{
    struct running_work *running = current;
    int error = errno;
    current = NULL;
    loop_turn(running->loop, may_sleep);
    current = running;
    running->next_turn = clock_steady() + SLICE_TIME;
    errno = error;
}

void long_work_run(struct loop *loop, const struct long_work *work)
{
    struct running_work running = {loop, work, workers_create(&loop->uv, 1), 0};
    current = &running;
    work->run(work->context);
    current = NULL;
    workers_close(running.thread);
}

bool long_work_is_running(void)
{
    return current != NULL;
}

void long_work_yield(void)
{
    if (current && clock_steady() >= current->next_turn)
        take_turn(false);
}

struct alarm {
    struct task task;
    bool rang;
};

/* A turn runs its tasks before it sleeps, so this one stays ready to keep it from sleeping. */
static void ring(struct task *task)
{
    CONTAINER_OF(task, struct alarm, task)->rang = true;
    task_wake(task);
}

static void take_turns_until(const bool *done, nanos deadline, bool despite_quitting)
{
    struct alarm alarm = {.rang = false};
    task_init(&alarm.task, current->loop, ring);
    task_wake_by(&alarm.task, deadline);
    while (!*done && !alarm.rang && (despite_quitting || !current->loop->quitting))
        take_turn(true);
    task_cancel(&alarm.task);
}

void long_work_wait(const bool *done, nanos deadline)
{
    if (current)
        take_turns_until(done, deadline, false);
}

static void make_call(struct job *job)
{
    struct call *call = CONTAINER_OF(job, struct call, job);
    call->blocking(call->context);
    call->error = errno;
}

static void end_call(struct job *job)
{
    CONTAINER_OF(job, struct call, job)->done = true;
}

void long_work_call(void (*blocking)(void *context), void *context)
{
    struct call call = {
        .job = {.run = make_call, .done = end_call}, .blocking = blocking, .context = context};
    /* With no thread to be had, the loop pauses for it. */
    if (!current || !current->thread || workers_add(current->thread, &call.job) != 0) {
        blocking(context);
        return;
    }
    take_turns_until(&call.done, NEVER, false);
    take_turns_until(&call.done, clock_steady() + EXIT_TIMEOUT, true);
    if (!call.done) {
        const struct long_work *work = current->work;
        current = NULL;
        work->stuck(work->context);
    }
    errno = call.error;
}

/* Work that is too long for one turn of the loop, such as a reload. It is ordinary sequential code
 * that runs between turns, and takes the loop's turns itself whenever it yields or waits. So any
 * callback or task may have run when one of these calls returns.
 *
 * Outside long work, which includes the turns that it takes, a yield does nothing and a blocking
 * call simply blocks. Code that also runs at the start or at the exit needs no second form. */
#ifndef MARKTUN_IO_LONG_WORK_H
#define MARKTUN_IO_LONG_WORK_H

#include "proxy/io/loop.h"

struct long_work {
    void (*run)(void *context);
    /* The loop was told to quit, and a blocking call does not return. It must end the process. */
    void (*stuck)(void *context);
    void *context;
};

/* Not from within a turn. */
void long_work_run(struct loop *loop, const struct long_work *work);

/* Takes a turn if a few milliseconds have passed since the last. */
void long_work_yield(void);

/* Has another thread call `blocking`, which may wait for a file or a name server, and must touch
 * nothing that a turn can change. Keeps the errno that it leaves. */
void long_work_call(void (*blocking)(void *context), void *context);

/* Takes turns until one of them sets `*done`, the steady time is `deadline`, or the loop is told to
 * quit. Outside long work it returns at once. */
void long_work_wait(const bool *done, nanos deadline);

bool long_work_is_running(void);

#endif

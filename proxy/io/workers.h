/* Runs blocking jobs off the loop. A thread lives only while there is work for it, and a limit on
 * tasks is an error here, where libuv's own pool would abort. */
#ifndef MARKTUN_IO_WORKERS_H
#define MARKTUN_IO_WORKERS_H

#include "common/basics.h" /* first: uv.h defines MIN and MAX too, if it gets there before */

#include <pthread.h>
#include <uv.h>

#include "common/containers/list.h"

/* Set the two functions. */
struct job {
    void (*run)(struct job *job);  /* on a thread */
    void (*done)(struct job *job); /* then on the loop; it may free the job */
    struct list link;
    bool begun;
};

struct workers;

/* NULL, with errno, on failure. */
struct workers *workers_create(uv_loop_t *loop, unsigned threads_max);

/* Keeps the loop alive until the last job is done, and then frees them. Takes NULL. */
void workers_close(struct workers *workers);

/* 0, or an errno if no thread is running and none can be started. */
int workers_add(struct workers *workers, struct job *job);

/* True if the job had not begun, and so never will: `done` is not called. */
bool workers_withdraw(struct workers *workers, struct job *job);

/* Like pthread_create, but signals stay with the loop's thread. */
int workers_start_thread(pthread_t *thread, void *(*run)(void *context), void *context);

#endif

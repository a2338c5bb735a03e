#include "proxy/io/workers.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>

struct workers {
    uv_async_t wake;
    unsigned threads_max;
    bool closing;

    pthread_mutex_t lock; /* over the rest, and the jobs' links */
    struct list waiting, finished;
    unsigned threads;
};

/* The lock must be held. NULL if the list is empty. */
static struct job *take_first(struct list *list)
{
    if (list_is_empty(list))
        return NULL;
    struct job *job = CONTAINER_OF(list->next, struct job, link);
    list_remove(&job->link);
    return job;
}

static void *work(void *context)
{
    struct workers *workers = context;
    pthread_mutex_lock(&workers->lock);
    for (struct job *job; (job = take_first(&workers->waiting));) {
        job->begun = true;
        pthread_mutex_unlock(&workers->lock);
        job->run(job);
        pthread_mutex_lock(&workers->lock);
        list_append(&workers->finished, &job->link);
        uv_async_send(&workers->wake);
    }
    workers->threads--;
    uv_async_send(&workers->wake);
    pthread_mutex_unlock(&workers->lock);
    return NULL;
}

static void release(uv_handle_t *wake)
{
    struct workers *workers = wake->data;
    pthread_mutex_destroy(&workers->lock);
    free(workers);
}

static void collect(uv_async_t *wake)
{
    struct workers *workers = wake->data;
    pthread_mutex_lock(&workers->lock);
    for (struct job *job; (job = take_first(&workers->finished));) {
        pthread_mutex_unlock(&workers->lock);
        job->done(job);
        pthread_mutex_lock(&workers->lock);
    }
    bool idle = workers->threads == 0;
    pthread_mutex_unlock(&workers->lock);
    if (workers->closing && idle)
        uv_close((uv_handle_t *)wake, release);
}

struct workers *workers_create(uv_loop_t *loop, unsigned threads_max)
{
    struct workers *workers = calloc(1, sizeof *workers);
    int status = workers ? uv_async_init(loop, &workers->wake, collect) : UV_ENOMEM;
    if (!workers || status < 0) {
        free(workers);
        errno = -status;
        return NULL;
    }
    workers->wake.data = workers;
    workers->threads_max = threads_max;
    pthread_mutex_init(&workers->lock, NULL);
    list_init(&workers->waiting);
    list_init(&workers->finished);
    return workers;
}

void workers_close(struct workers *workers)
{
    if (!workers)
        return;
    workers->closing = true;
    uv_async_send(&workers->wake);
}

int workers_start_thread(pthread_t *thread, void *(*run)(void *context), void *context)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(thread, NULL, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error;
}

int workers_add(struct workers *workers, struct job *job)
{
    int error = 0;
    job->begun = false;
    list_init(&job->link);
    pthread_mutex_lock(&workers->lock);
    if (workers->threads < workers->threads_max) {
        pthread_t thread;
        error = workers_start_thread(&thread, work, workers);
        if (!error) {
            pthread_detach(thread);
            workers->threads++;
        }
    }
    if (workers->threads > 0) {
        list_append(&workers->waiting, &job->link);
        error = 0;
    }
    pthread_mutex_unlock(&workers->lock);
    return error;
}

bool workers_withdraw(struct workers *workers, struct job *job)
{
    pthread_mutex_lock(&workers->lock);
    bool withdrawn = !job->begun;
    if (withdrawn)
        list_remove(&job->link);
    pthread_mutex_unlock(&workers->lock);
    return withdrawn;
}

#include "proxy/io/loop_request.h"

static void serve(uv_async_t *wake)
{
    struct loop_request *request = wake->data;
    pthread_mutex_lock(&request->lock);
    bool due = request->pending && !request->refusing;
    pthread_mutex_unlock(&request->lock);
    if (!due || !request->serve(request))
        return;
    pthread_mutex_lock(&request->lock);
    request->pending = false;
    pthread_mutex_unlock(&request->lock);
    pthread_cond_signal(&request->answered);
}

int loop_request_init(struct loop_request *request, uv_loop_t *loop)
{
    int status = uv_async_init(loop, &request->wake, serve);
    if (status < 0)
        return status;
    request->wake.data = request;
    request->pending = request->refusing = false;
    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&request->answered, &steady);
    pthread_condattr_destroy(&steady);
    pthread_mutex_init(&request->lock, NULL);
    return 0;
}

void loop_request_resume(struct loop_request *request)
{
    uv_async_send(&request->wake);
}

void loop_request_refuse(struct loop_request *request)
{
    pthread_mutex_lock(&request->lock);
    request->refusing = true;
    pthread_mutex_unlock(&request->lock);
    pthread_cond_signal(&request->answered);
}

static void release(uv_handle_t *wake)
{
    struct loop_request *request = wake->data;
    pthread_cond_destroy(&request->answered);
    pthread_mutex_destroy(&request->lock);
    request->release(request);
}

void loop_request_close(struct loop_request *request)
{
    uv_close((uv_handle_t *)&request->wake, release);
}

void loop_request_send(struct loop_request *request)
{
    pthread_mutex_lock(&request->lock);
    request->pending = true;
    pthread_mutex_unlock(&request->lock);
    uv_async_send(&request->wake);
}

bool loop_request_wait(struct loop_request *request, nanos deadline)
{
    struct timespec until = {.tv_sec = (time_t)(deadline / SECOND),
                             .tv_nsec = (long)(deadline % SECOND)};
    int status = 0;
    pthread_mutex_lock(&request->lock);
    while (request->pending && !request->refusing && status == 0) {
        status = deadline == NEVER
                     ? pthread_cond_wait(&request->answered, &request->lock)
                     : pthread_cond_timedwait(&request->answered, &request->lock, &until);
    }
    bool answered = !request->pending;
    pthread_mutex_unlock(&request->lock);
    return answered;
}

/* One other thread asks the loop for something, and waits for it. While a request is pending, what
 * it is about belongs to the loop; at all other times it belongs to that thread. */
#ifndef MARKTUN_IO_LOOP_REQUEST_H
#define MARKTUN_IO_LOOP_REQUEST_H

#include "common/basics.h" /* first: uv.h defines MIN and MAX too, if it gets there before */

#include <pthread.h>
#include <uv.h>

/* Set the two functions, which run on the loop. */
struct loop_request {
    /* Works on a pending request, and returns whether that is done. If not, it is called again
     * after loop_request_resume. */
    bool (*serve)(struct loop_request *request);
    void (*release)(struct loop_request *request); /* after loop_request_close; it may free it */

    uv_async_t wake;
    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t answered;
    bool pending, refusing;
};

/* On the loop. 0, or an error of libuv. */
int loop_request_init(struct loop_request *request, uv_loop_t *loop);
void loop_request_resume(struct loop_request *request);

/* Ends every wait from now on, so that the other thread can be stopped. Close it after that. */
void loop_request_refuse(struct loop_request *request);
void loop_request_close(struct loop_request *request);

/* On the other thread, while no request is pending. */
void loop_request_send(struct loop_request *request);

/* False if the request is still pending at this steady time, or was refused. */
bool loop_request_wait(struct loop_request *request, nanos deadline);

#endif

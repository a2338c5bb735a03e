#include "proxy/web/feed.h"

#include <stdlib.h>

#include "common/clock.h"
#include "proxy/io/loop_request.h"
#include "proxy/mesh/mesh.h"

/* Data is made anew when it is this old. */
#define FRESH_TIME (2 * SECOND)

/* How long a page waits for new data: briefly while the old is still good to show, and else for
 * longer than the mesh waits for a dead site. */
#define GOOD_TIME (WEB_STALE_SECONDS * SECOND / 2)
#define SHORT_WAIT (300 * MILLISECOND)
#define LONG_WAIT (4 * SECOND)

struct gathered {
    struct mesh_view *view;
    struct snapshot *snapshot;
};

struct web_feed {
    const struct facts_source *source;
    struct loop_request request;
    struct mesh_waiter waiter;
    enum { STEP_ASK, STEP_AWAIT_VIEW, STEP_SNAPSHOT } step; /* the loop's */
    struct gathered next;                                   /* what a request is about */

    /* The server thread's. */
    bool asking;
    nanos asked;
    struct gathered latest;
};

static void clear(struct gathered *gathered)
{
    mesh_view_free(gathered->view);
    snapshot_free(gathered->snapshot);
    *gathered = (struct gathered){0};
}

static void take_view(struct mesh_waiter *waiter, struct mesh_view *view)
{
    struct web_feed *feed = CONTAINER_OF(waiter, struct web_feed, waiter);
    feed->next.view = view;
    feed->step = STEP_SNAPSHOT;
    loop_request_resume(&feed->request);
}

static bool serve(struct loop_request *request)
{
    struct web_feed *feed = CONTAINER_OF(request, struct web_feed, request);
    if (feed->step == STEP_ASK) {
        feed->step = STEP_AWAIT_VIEW;
        mesh_ask(feed->source->mesh, &feed->waiter);
    }
    if (feed->step != STEP_SNAPSHOT)
        return false;
    if (!snapshot_take_slice(&feed->next.snapshot, feed->source, true)) {
        loop_request_resume(request);
        return false;
    }
    feed->step = STEP_ASK;
    return true;
}

static void release(struct loop_request *request)
{
    struct web_feed *feed = CONTAINER_OF(request, struct web_feed, request);
    clear(&feed->next);
    clear(&feed->latest);
    free(feed);
}

struct web_feed *web_feed_create(const struct facts_source *source)
{
    struct web_feed *feed = malloc(sizeof *feed);
    if (!feed)
        return NULL;
    *feed = (struct web_feed){.source = source,
                              .request = {.serve = serve, .release = release},
                              .waiter.done = take_view};
    if (loop_request_init(&feed->request, source->loop) == 0)
        return feed;
    free(feed);
    return NULL;
}

void web_feed_refuse(struct web_feed *feed)
{
    mesh_cancel(&feed->waiter);
    loop_request_refuse(&feed->request);
}

void web_feed_close(struct web_feed *feed)
{
    loop_request_close(&feed->request);
}

static nanos age_of(const struct gathered *gathered)
{
    return gathered->view ? clock_steady() - gathered->snapshot->now.steady : NEVER;
}

static void collect(struct web_feed *feed, nanos deadline)
{
    if (!feed->asking || !loop_request_wait(&feed->request, deadline))
        return;
    feed->asking = false;
    if (feed->next.view && feed->next.snapshot) {
        struct gathered old = feed->latest;
        feed->latest = feed->next;
        feed->next = old;
    }
    clear(&feed->next);
}

/* The waits count from the request, so that a loop which hangs costs them only once. */
struct web_content web_feed_get(struct web_feed *feed)
{
    collect(feed, 0);
    nanos age = age_of(&feed->latest);
    if (!feed->asking && age >= FRESH_TIME) {
        feed->asking = true;
        feed->asked = clock_steady();
        loop_request_send(&feed->request);
    }
    collect(feed, feed->asked + (age < GOOD_TIME ? SHORT_WAIT : LONG_WAIT));
    const struct gathered *latest = &feed->latest;
    return (struct web_content){latest->view, latest->snapshot, latest->view ? age_of(latest) : 0};
}

#include "proxy/web/plots.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "common/clock.h"
#include "proxy/history/read/plots.h"
#include "proxy/io/workers.h"

#define KEEP_TIME (20 * SECOND)
#define STALE_TIME (2 * MINUTE) /* they lack a whole minute's row */
#define WAIT_TIME (2 * SECOND)
#define NAP_TIME (2 * MILLISECOND)

struct plots_job {
    atomic_bool
        over; /* the reader is done, or nobody waits for it; the second to set it frees it */
    nanos begun, work;
    struct kept_plots result;
    char path[];
};

static void free_job(struct plots_job *job)
{
    free(job->result.html);
    free(job);
}

static void *read_history(void *context)
{
    struct plots_job *job = context;
    const struct plots_order *order = &job->result.order;
    nanos now = clock_now().wall / SECOND * SECOND;
    size_t size;
    FILE *out = open_memstream(&job->result.html, &size);
    if (out) {
        history_write_plots(out, job->path, order->tunnel,
                            (struct time_range){now - order->length, now},
                            (const char *[]){order->client, order->server});
        bool failed = ferror(out);
        if (fclose(out) != 0 || failed) {
            free(job->result.html);
            job->result.html = NULL;
        }
    }
    job->result.made = clock_steady();
    job->work = clock_thread_work();
    if (atomic_exchange(&job->over, true))
        free_job(job);
    return NULL;
}

static struct plots_job *start_job(const char *path, const struct plots_order *order)
{
    struct plots_job *job = calloc(1, sizeof *job + strlen(path) + 1);
    if (!job)
        return NULL;
    memcpy(job->path, path, strlen(path) + 1);
    job->result.order = *order;
    job->begun = clock_steady();
    pthread_t thread;
    if (workers_start_thread(&thread, read_history, job) != 0) {
        free(job);
        return NULL;
    }
    pthread_detach(thread);
    return job;
}

static bool holds(const struct kept_plots *kept, const struct plots_order *order)
{
    return kept->html && kept->order.length == order->length &&
           strcmp(kept->order.tunnel, order->tunnel) == 0 &&
           strcmp(kept->order.client, order->client) == 0 &&
           strcmp(kept->order.server, order->server) == 0;
}

/* The one that holds this order, or else the oldest. */
static struct kept_plots *find_place(struct web_plots *plots, const struct plots_order *order)
{
    struct kept_plots *oldest = plots->kept;
    for (struct kept_plots *at = plots->kept; at < plots->kept + WEB_PLOTS_KEPT; at++) {
        if (holds(at, order))
            return at;
        oldest = at->made < oldest->made ? at : oldest;
    }
    return oldest;
}

/* The wait counts from the job's start, so a disk that hangs costs it only once. */
static void collect(struct web_plots *plots, nanos *work)
{
    struct plots_job *job = plots->job;
    while (job && !job->over && clock_steady() < job->begun + WAIT_TIME)
        nanosleep(&(struct timespec){.tv_nsec = NAP_TIME}, NULL);
    if (!job || !job->over)
        return;
    struct kept_plots *place = find_place(plots, &job->result.order);
    free(place->html);
    *place = job->result;
    *work += job->work;
    free(job);
    plots->job = NULL;
}

const char *web_plots_get(struct web_plots *plots, const char *path,
                          const struct plots_order *order, nanos *work)
{
    collect(plots, work);
    const struct kept_plots *kept = find_place(plots, order);
    if (!plots->job && (!holds(kept, order) || clock_steady() - kept->made >= KEEP_TIME)) {
        plots->job = start_job(path, order);
        collect(plots, work);
        kept = find_place(plots, order);
    }
    if (holds(kept, order) && clock_steady() - kept->made < STALE_TIME)
        return kept->html;
    return "<p class=\"warning\">The history has not been read yet. The plots appear here once it "
           "has.</p>\n";
}

void web_plots_clear(struct web_plots *plots)
{
    if (plots->job && atomic_exchange(&plots->job->over, true))
        free_job(plots->job);
    for (size_t i = 0; i < WEB_PLOTS_KEPT; i++)
        free(plots->kept[i].html);
    *plots = (struct web_plots){0};
}

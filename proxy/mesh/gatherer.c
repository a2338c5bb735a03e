#include "proxy/mesh/gatherer.h"

#include <stdlib.h>

#include "common/clock.h"
#include "proxy/io/workers.h"
#include "proxy/mesh/merger.h"

/* Together they stay under 3 s. The first allows for a lost packet on a path around the world. */
#define SUMMARY_TIMEOUT (1200 * MILLISECOND)
#define LATER_TIMEOUT (750 * MILLISECOND)

/* It keeps a site within what its peers allow it to ask. */
#define GATHERING_INTERVAL (200 * MILLISECOND)

enum { ASKED_MAX = 128 };

enum step { STEP_IDLE, STEP_SUMMARIES, STEP_RELAYS, STEP_GROUPING, STEP_EVIDENCE, STEP_FINISHING };

struct asked {
    struct gatherer *gatherer;
    char site[NAME_SIZE];
    size_t summary; /* its index; 0 until it has come */
    bool relayed;
};

struct gatherer {
    struct mesh *mesh; /* NULL once it is destroyed */
    struct workers *workers;
    struct task task;
    struct list waiters;
    bool wanted;
    nanos next_start;

    enum step step;
    size_t awaited; /* replies, or the job */
    struct job job;
    struct asked asked[ASKED_MAX];
    size_t asked_count;

    /* While the job runs, these are its alone. */
    struct summary summaries[1 + ASKED_MAX];
    struct site_evidence evidence[1 + ASKED_MAX];
    size_t count;
    bool is_mesh;
    nanos wall;
    struct named_prefix *prefixes;
    size_t prefix_count;
    struct merger *merger;
    struct mesh_view *view;
};

static void on_reply(void *context, struct exchange *exchange, enum exchange_result result,
                     struct message message)
{
    (void)exchange, (void)result;
    struct asked *asked = context;
    struct gatherer *gatherer = asked->gatherer;
    struct summary *summary = &gatherer->summaries[gatherer->count];
    if (gatherer->step == STEP_EVIDENCE) {
        message_read_evidence(message, &gatherer->evidence[asked->summary]);
    } else if (message_read_summary(message, summary)) {
        if (strcmp(summary->site, asked->site) == 0)
            asked->summary = gatherer->count++;
        else
            summary_clear(summary);
    }
    if (--gatherer->awaited == 0)
        task_wake(&gatherer->task);
}

static void send_request(struct asked *asked, const char *via, struct request *request,
                         nanos timeout)
{
    struct gatherer *gatherer = asked->gatherer;
    struct mesh_link *link = peers_reach(gatherer->mesh, via, clock_steady());
    if (link && exchange_ask(&link->channel, message_of_request(request), timeout, on_reply, asked))
        gatherer->awaited++;
}

static void ask_for_summary(struct asked *asked, const char *via, nanos timeout)
{
    struct request request = {.kind = REQUEST_SUMMARY};
    memcpy(request.site, asked->site, NAME_SIZE);
    memcpy(request.asker, asked->gatherer->mesh->site, NAME_SIZE);
    send_request(asked, via, &request, timeout);
}

static void ask_peers(struct gatherer *gatherer)
{
    const struct mesh *mesh = gatherer->mesh;
    gatherer->count = 1;
    gatherer->asked_count = mesh->is_mesh ? MIN(mesh->peer_count, ASKED_MAX) : 0;
    for (size_t i = 0; i < gatherer->asked_count; i++) {
        struct asked *asked = &gatherer->asked[i];
        *asked = (struct asked){.gatherer = gatherer};
        memcpy(asked->site, mesh->peers[i].name, NAME_SIZE);
        ask_for_summary(asked, asked->site, SUMMARY_TIMEOUT);
    }
}

/* The relays take turns, so that none gets all the requests. */
static void ask_through_others(struct gatherer *gatherer)
{
    size_t relays = gatherer->count - 1;
    for (size_t i = 0; i < gatherer->asked_count; i++) {
        struct asked *asked = &gatherer->asked[i];
        for (size_t turn = 0; !asked->summary && !asked->relayed && turn < relays; turn++) {
            const struct summary *relay = &gatherer->summaries[1 + (i + turn) % relays];
            const struct summary_row *row = summary_find_row(relay, asked->site);
            asked->relayed = row && row->state == PEER_UP;
            if (asked->relayed)
                ask_for_summary(asked, relay->site, LATER_TIMEOUT);
        }
    }
}

static void ask_questions(struct gatherer *gatherer)
{
    struct request request = {.kind = REQUEST_EVIDENCE};
    request.question_count =
        gatherer->merger ? merger_get_questions(gatherer->merger, request.questions) : 0;
    if (!request.question_count)
        return;
    peers_give_evidence(gatherer->mesh, request.questions, request.question_count, clock_now(),
                        gatherer->evidence);
    for (struct asked *asked = gatherer->asked; asked < gatherer->asked + gatherer->asked_count;
         asked++) {
        if (asked->summary && !asked->relayed)
            send_request(asked, asked->site, &request, LATER_TIMEOUT);
    }
}

/* Also of a gathering that is cut short. */
static void finish(struct gatherer *gatherer)
{
    if (gatherer->merger)
        gatherer->view =
            merger_finish(gatherer->merger, gatherer->evidence,
                          &(struct link_names){gatherer->prefixes, gatherer->prefix_count});
    gatherer->merger = NULL;
    for (size_t i = 0; i < gatherer->count; i++) {
        summary_clear(&gatherer->summaries[i]);
        site_evidence_clear(&gatherer->evidence[i]);
    }
    free(gatherer->prefixes);
    gatherer->prefixes = NULL;
    gatherer->count = gatherer->prefix_count = 0;
}

static void release(struct gatherer *gatherer)
{
    finish(gatherer);
    mesh_view_free(gatherer->view);
    free(gatherer);
}

static void run_job(struct job *job)
{
    struct gatherer *gatherer = CONTAINER_OF(job, struct gatherer, job);
    if (gatherer->step == STEP_FINISHING)
        finish(gatherer);
    else
        gatherer->merger =
            merger_create(gatherer->summaries, gatherer->count, gatherer->is_mesh, gatherer->wall);
}

static void on_job_done(struct job *job)
{
    struct gatherer *gatherer = CONTAINER_OF(job, struct gatherer, job);
    gatherer->awaited = 0;
    if (gatherer->mesh)
        task_wake(&gatherer->task);
    else
        release(gatherer);
}

/* With no thread to be had, the loop pauses for it. */
static void start_job(struct gatherer *gatherer)
{
    gatherer->job = (struct job){.run = run_job, .done = on_job_done};
    if (workers_add(gatherer->workers, &gatherer->job) == 0)
        gatherer->awaited = 1;
    else
        run_job(&gatherer->job);
}

/* A reload may have given this site the name of one that was asked. */
static bool was_asked(const struct gatherer *gatherer, const char *site)
{
    for (size_t i = 1; i < gatherer->count; i++) {
        if (strcmp(gatherer->summaries[i].site, site) == 0)
            return true;
    }
    return false;
}

static void start_grouping(struct gatherer *gatherer)
{
    const struct mesh *mesh = gatherer->mesh;
    struct instant now = clock_now();
    if (was_asked(gatherer, mesh->site) || !peers_summarize(mesh, now, gatherer->summaries))
        return;
    gatherer->is_mesh = mesh->is_mesh;
    gatherer->wall = now.wall;
    size_t size = mesh->names->count * sizeof *gatherer->prefixes;
    gatherer->prefixes = size ? malloc(size) : NULL;
    if (gatherer->prefixes) {
        memcpy(gatherer->prefixes, mesh->names->prefixes, size);
        gatherer->prefix_count = mesh->names->count;
    }
    start_job(gatherer);
}

/* A waiter that asks again from its callback waits for the next view. */
static void deliver(struct gatherer *gatherer)
{
    struct mesh_view *view = gatherer->view;
    struct list served;
    list_init(&served);
    LIST_FOR_EACH (member, &gatherer->waiters) {
        list_remove(member);
        list_append(&served, member);
    }
    gatherer->view = NULL;
    gatherer->wanted = false;
    while (!list_is_empty(&served)) {
        struct mesh_waiter *waiter = CONTAINER_OF(served.next, struct mesh_waiter, link);
        list_remove(&waiter->link);
        waiter->done(waiter, view ? mesh_view_hold(view) : NULL);
    }
    mesh_view_free(view);
}

static void run(struct task *task)
{
    static void (*const steps[])(struct gatherer *) = {[STEP_IDLE] = deliver,
                                                       [STEP_SUMMARIES] = ask_peers,
                                                       [STEP_RELAYS] = ask_through_others,
                                                       [STEP_GROUPING] = start_grouping,
                                                       [STEP_EVIDENCE] = ask_questions,
                                                       [STEP_FINISHING] = start_job};
    struct gatherer *gatherer = CONTAINER_OF(task, struct gatherer, task);
    if (gatherer->step == STEP_IDLE) {
        nanos now = clock_steady();
        if (gatherer->wanted && now < gatherer->next_start)
            task_wake_by(task, gatherer->next_start);
        if (!gatherer->wanted || now < gatherer->next_start)
            return;
        gatherer->next_start = now + GATHERING_INTERVAL;
    }
    if (gatherer->awaited)
        return;
    gatherer->step = (gatherer->step + 1) % COUNT_OF(steps);
    steps[gatherer->step](gatherer);
    if (!gatherer->awaited)
        task_wake(task);
}

struct gatherer *gatherer_create(struct mesh *mesh)
{
    struct gatherer *gatherer = calloc(1, sizeof *gatherer);
    if (gatherer)
        gatherer->workers = workers_create(&mesh->loop->uv, 1);
    if (!gatherer || !gatherer->workers) {
        free(gatherer);
        return NULL;
    }
    gatherer->mesh = mesh;
    task_init(&gatherer->task, mesh->loop, run);
    list_init(&gatherer->waiters);
    return gatherer;
}

void gatherer_destroy(struct gatherer *gatherer)
{
    if (!gatherer)
        return;
    LIST_FOR_EACH (member, &gatherer->waiters)
        list_remove(member);
    task_cancel(&gatherer->task);
    workers_close(gatherer->workers);
    gatherer->mesh = NULL;
    if (!gatherer->awaited)
        release(gatherer);
}

void gatherer_ask(struct gatherer *gatherer, struct mesh_waiter *waiter)
{
    if (waiter) {
        list_init(&waiter->link);
        list_append(&gatherer->waiters, &waiter->link);
    }
    gatherer->wanted = true;
    task_wake(&gatherer->task);
}

#include "proxy/mesh/answers.h"

#include <stdlib.h>

#include "common/clock.h"
#include "proxy/mesh/rosters.h"

/* Each request uses up some of its peer's allowance, which grows with time. A request takes a few
 * microseconds for each site, so one peer can have about a fiftieth of the loop. */
#define REQUEST_COST (20 * MILLISECOND)
#define REQUEST_COST_PER_SITE (200 * MICROSECOND)
#define ALLOWANCE (2 * SECOND)

#define RELAY_TIMEOUT SECOND

/* The next site charges what is passed on to this one's allowance. At twice the cost here, half of
 * that is left for this site's own requests. */
enum { RELAY_WEIGHT = 2 };

/* False if the allowance is used up. */
static bool charge(const struct mesh *mesh, nanos *used_until, nanos weight, nanos now)
{
    if (*used_until > now + ALLOWANCE)
        return false;
    *used_until = MAX(*used_until, now) +
                  weight * (REQUEST_COST + (nanos)mesh->peer_count * REQUEST_COST_PER_SITE);
    return true;
}

/* A request that is passed on to a site which the asker cannot reach. */
struct relay {
    struct exchange *from, *onward;
};

static void on_asker_gone(void *context, struct exchange *exchange, enum exchange_result result,
                          struct message message)
{
    (void)exchange, (void)result, (void)message;
    struct relay *relay = context;
    exchange_cancel(relay->onward);
    free(relay);
}

static void on_relayed(void *context, struct exchange *exchange, enum exchange_result result,
                       struct message message)
{
    (void)exchange, (void)result;
    struct relay *relay = context;
    uint8_t *copy = message.size ? malloc(message.size) : NULL;
    if (copy)
        exchange_reply(relay->from,
                       (struct message){memcpy(copy, message.bytes, message.size), message.size});
    else
        exchange_cancel(relay->from);
    free(relay);
}

/* The site is told who asks, so one that has removed the asker from its file stays silent. */
static bool pass_on(const struct mesh_link *link, struct exchange *exchange,
                    struct request *request, nanos now)
{
    struct mesh_link *onward = peers_reach(link->mesh, request->site, now);
    if (!onward || onward == link || !charge(link->mesh, &onward->relayed_until, RELAY_WEIGHT, now))
        return false;
    struct relay *relay = malloc(sizeof *relay);
    if (!relay)
        return false;
    memcpy(request->asker, link->name, NAME_SIZE);
    *relay = (struct relay){exchange, exchange_ask(&onward->channel, message_of_request(request),
                                                   RELAY_TIMEOUT, on_relayed, relay)};
    if (!relay->onward) {
        free(relay);
        return false;
    }
    exchange_redirect(exchange, on_asker_gone, relay);
    return true;
}

static struct message give_summary(const struct mesh *mesh, const struct request *request,
                                   struct instant now)
{
    struct summary summary;
    if (!peers_find(mesh, request->asker) || !peers_summarize(mesh, now, &summary))
        return (struct message){0};
    struct message message = message_of_summary(&summary);
    summary_clear(&summary);
    return message;
}

static struct message give_evidence(struct mesh *mesh, const struct request *request,
                                    struct instant now)
{
    struct site_evidence evidence;
    if (!peers_give_evidence(mesh, request->questions, request->question_count, now, &evidence))
        return (struct message){0};
    struct message message = message_of_evidence(&evidence);
    site_evidence_clear(&evidence);
    return message;
}

/* False if it is refused. */
static bool answer(struct mesh_link *link, struct exchange *exchange, struct request *request)
{
    struct mesh *mesh = link->mesh;
    struct instant now = clock_now();
    struct message reply = {0};
    if (request->kind == REQUEST_ROSTER)
        rosters_take(link, &request->roster, now.steady);
    else if (request->kind == REQUEST_EVIDENCE)
        reply = give_evidence(mesh, request, now);
    else if (strcmp(request->site, mesh->site) == 0)
        reply = give_summary(mesh, request, now);
    else
        return strcmp(request->asker, link->name) == 0 &&
               pass_on(link, exchange, request, now.steady);
    exchange_reply(exchange, reply);
    return true;
}

static void on_request(void *context, struct exchange *exchange, enum exchange_result result,
                       struct message message)
{
    struct mesh_link *link = context;
    const struct mesh *mesh = link->mesh;
    struct request request;
    if (result != EXCHANGE_READ)
        return;
    bool is_valid = link->in_the_mesh && mesh->is_mesh && message_read_request(message, &request);
    if (!is_valid || !answer(link, exchange, &request))
        exchange_cancel(exchange);
}

void answers_accept(struct mesh_link *link, struct stream *stream)
{
    if (!link->in_the_mesh)
        stream_close(stream, STREAM_RESET_UNKNOWN_SERVICE);
    else if (!charge(link->mesh, &link->busy_until, 1, clock_steady()))
        stream_close(stream, STREAM_RESET_LIMIT);
    else
        exchange_accept(&link->channel, stream, on_request, link);
}

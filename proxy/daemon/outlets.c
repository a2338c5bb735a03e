#include "proxy/daemon/outlets.h"

#include <stdlib.h>

#include "common/log.h"
#include "proxy/config/config.h"
#include "proxy/monitor/control.h"
#include "proxy/monitor/metrics.h"
#include "proxy/monitor/snapshot.h"
#include "proxy/web/web.h"

static struct endpoint metrics_address(const struct outlets *outlets)
{
    return outlets->metrics ? *metrics_endpoint(outlets->metrics) : (struct endpoint){0};
}

/* The old endpoint goes first, as the new one may need its port, and comes back on a failure. */
static bool move_metrics(struct outlets *outlets, const struct facts_source *source,
                         const struct endpoint *wanted)
{
    struct endpoint old = metrics_address(outlets);
    if (old.port ? endpoint_equal(&old, wanted) : !wanted->port)
        return true;
    metrics_close(outlets->metrics);
    outlets->metrics = wanted->port ? metrics_open(source, wanted) : NULL;
    if (outlets->metrics || !wanted->port)
        return true;
    if (old.port)
        outlets->metrics = metrics_open(source, &old);
    return false;
}

/* Both move or neither does, and each may take the other's port. */
static bool move_servers(struct outlets *outlets, const struct facts_source *source,
                         const struct config_global *global)
{
    if (web_matches(outlets->web, global))
        return move_metrics(outlets, source, &global->metrics);
    struct web *web = global->web.port ? web_create(source, global) : NULL;
    if (!web && global->web.port) {
        log_message(LOG_ERROR, "cannot serve the web pages: out of memory");
        return false;
    }
    struct endpoint old_metrics = metrics_address(outlets);
    web_stop(outlets->web);
    if (move_metrics(outlets, source, &global->metrics) && web_start(web)) {
        web_free(outlets->web);
        outlets->web = web;
        return true;
    }
    web_free(web);
    move_metrics(outlets, source, &old_metrics);
    web_start(outlets->web);
    return false;
}

static void move_spare(struct outlets *outlets, const struct facts_source *source,
                       const struct config *config)
{
    char name[CONTROL_NAME_SIZE];
    const char *cause;
    control_spare_name(config->path, name);
    if (control_is_at(outlets->spare, name))
        return;
    control_close(outlets->spare);
    outlets->spare = control_open(source, name, &cause);
}

static bool configure(void *context, const struct facts_source *source, const struct config *config)
{
    struct outlets *outlets = context;
    const struct config_global *global = &config->global;
    const char *cause = NULL;
    bool stays = control_is_at(outlets->control, global->control);
    struct control *control = stays ? NULL : control_open(source, global->control, &cause);
    if (!stays && !control && !global->control_is_default) {
        log_message(LOG_ERROR, "cannot make the control socket %s: %s", global->control, cause);
        return false;
    }
    if (!move_servers(outlets, source, global)) {
        control_close(control);
        return false;
    }
    if (!stays) {
        control_close(outlets->control);
        outlets->control = control;
    }
    move_spare(outlets, source, config);
    if (!outlets->control)
        log_message(outlets->spare ? LOG_INFO : LOG_WARNING,
                    "'marktun status' will %s: cannot make %s: %s; set 'control' in [global]",
                    outlets->spare ? "reach this proxy only from its own network namespace"
                                   : "not reach this proxy",
                    global->control, cause);
    return true;
}

static void stop(void *context)
{
    struct outlets *outlets = context;
    web_free(outlets->web);
    metrics_close(outlets->metrics);
    control_close(outlets->control);
    control_close(outlets->spare);
    *outlets = (struct outlets){0};
}

static void *attach(void *context, const char *tunnel)
{
    (void)context, (void)tunnel;
    return calloc(1, sizeof(struct tunnel_totals));
}

static void take_rtt(void *attachment, nanos rtt)
{
    struct tunnel_totals *totals = attachment;
    prometheus_histogram_add(&totals->rtt, rtt);
}

static void take_report(void *attachment, const struct flow_report *report)
{
    struct tunnel_totals *totals = attachment;
    totals_add_report(&totals->observed, report);
}

static void take_sample(void *attachment, const struct flow_identity *flow, struct figure_key key,
                        nanos value)
{
    (void)flow;
    struct tunnel_totals *totals = attachment;
    totals_add_sample(&totals->observed, key, value);
}

static void take_blocks(void *attachment, const struct block *sent, const struct block *received)
{
    struct tunnel_totals *totals = attachment;
    if (sent->partial || received->partial || received->packets > sent->packets)
        return;
    struct block_totals *blocks = &totals->blocks[sent->direction];
    blocks->sent += sent->packets;
    blocks->lost += sent->packets - received->packets;
    if (sent->double_marked && received->double_marked) {
        blocks->has_delay = true;
        blocks->delay = received->double_marked - sent->double_marked;
    }
}

static void take_incident(void *attachment, const struct incident *incident)
{
    struct tunnel_totals *totals = attachment;
    incident_totals_add(&totals->incidents, incident);
}

struct proxy_watcher outlets_watcher(struct outlets *outlets)
{
    return (struct proxy_watcher){.context = outlets,
                                  .configure = configure,
                                  .stop = stop,
                                  .attach = attach,
                                  .detach = free,
                                  .rtt = take_rtt,
                                  .report = take_report,
                                  .sample = take_sample,
                                  .blocks = take_blocks,
                                  .incident = take_incident};
}

#include "proxy/monitor/outlets.h"

#include <stdlib.h>

#include "common/log.h"
#include "proxy/config/config.h"
#include "proxy/monitor/control.h"
#include "proxy/monitor/metrics.h"
#include "proxy/monitor/snapshot.h"

/* The old endpoint goes first, as the new one may need its port, and comes back on a failure. */
static bool move_metrics(struct monitor *monitor, struct proxy *proxy,
                         const struct endpoint *wanted)
{
    struct endpoint old =
        monitor->metrics ? *metrics_endpoint(monitor->metrics) : (struct endpoint){0};
    if (old.port ? endpoint_equal(&old, wanted) : !wanted->port)
        return true;
    metrics_close(monitor->metrics);
    monitor->metrics = wanted->port ? metrics_open(proxy, wanted) : NULL;
    if (monitor->metrics || !wanted->port)
        return true;
    if (old.port)
        monitor->metrics = metrics_open(proxy, &old);
    return false;
}

static bool configure(void *context, struct proxy *proxy, const struct config *config)
{
    struct monitor *monitor = context;
    const struct config_global *global = &config->global;
    if (monitor->control && control_is_at(monitor->control, global->control))
        return move_metrics(monitor, proxy, &global->metrics);

    const char *cause;
    struct control *control = control_open(proxy, global->control, &cause);
    if (!control && !global->control_is_default) {
        log_message(LOG_ERROR, "cannot make the control socket %s: %s", global->control, cause);
        return false;
    }
    if (!control)
        log_message(LOG_WARNING,
                    "'marktun status' will not reach this proxy: cannot make %s: %s; set "
                    "'control' in [global]",
                    global->control, cause);
    if (!move_metrics(monitor, proxy, &global->metrics)) {
        control_close(control);
        return false;
    }
    control_close(monitor->control);
    monitor->control = control;
    return true;
}

static void stop(void *context)
{
    struct monitor *monitor = context;
    metrics_close(monitor->metrics);
    control_close(monitor->control);
    *monitor = (struct monitor){0};
}

static void *attach(void *context, const char *tunnel)
{
    (void)context, (void)tunnel;
    return calloc(1, sizeof(struct monitor_tally));
}

static void take_rtt(void *attachment, nanos rtt)
{
    struct monitor_tally *tally = attachment;
    prometheus_histogram_add(&tally->rtt, rtt);
}

static void take_report(void *attachment, const struct flow_report *report)
{
    struct monitor_tally *tally = attachment;
    totals_add_report(&tally->observed, report);
}

static void take_sample(void *attachment, const struct flow_identity *flow, struct figure_key key,
                        nanos value)
{
    (void)flow;
    struct monitor_tally *tally = attachment;
    totals_add_sample(&tally->observed, key, value);
}

static void take_blocks(void *attachment, const struct block *sent, const struct block *received)
{
    struct monitor_tally *tally = attachment;
    if (sent->partial || received->partial || received->packets > sent->packets)
        return;
    struct monitor_blocks *blocks = &tally->blocks[sent->direction];
    blocks->sent += sent->packets;
    blocks->lost += sent->packets - received->packets;
    if (sent->double_marked && received->double_marked) {
        blocks->has_delay = true;
        blocks->delay = received->double_marked - sent->double_marked;
    }
}

struct proxy_watcher monitor_watcher(struct monitor *monitor)
{
    return (struct proxy_watcher){.context = monitor,
                                  .configure = configure,
                                  .stop = stop,
                                  .attach = attach,
                                  .detach = free,
                                  .rtt = take_rtt,
                                  .report = take_report,
                                  .sample = take_sample,
                                  .blocks = take_blocks};
}

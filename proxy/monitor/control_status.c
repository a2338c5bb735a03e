/* Jansson refuses a NULL value and ignores a NULL object, so what has no value is left out. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <jansson.h>

#include "common/utf8.h"
#include "observer-lite/output/verdict.h"
#include "proxy/config/secret.h"
#include "proxy/monitor/control.h"
#include "proxy/monitor/counters.h"
#include "proxy/monitor/status_incidents.h"
#include "proxy/monitor/status_paths.h"

static void set_text(json_t *object, const char *name, const char *text)
{
    json_object_set_new(object, name, json_string(text));
}

/* Text that may quote a file or the peer, and so need not be UTF-8. Takes NULL. */
static void set_message(json_t *object, const char *name, const char *text)
{
    char *copy = text ? strdup(text) : NULL;
    for (char *at = copy; at && *at; at += MAX(utf8_length(at), 1)) {
        if (utf8_length(at) == 0)
            *at = '?';
    }
    set_text(object, name, copy);
    free(copy);
}

static void set_count(json_t *object, const char *name, uint64_t count)
{
    json_object_set_new(object, name, json_integer((json_int_t)count));
}

static void set_number(json_t *object, const char *name, double number)
{
    json_object_set_new(object, name, json_real(number));
}

static void set_value(json_t *object, const char *name, const struct figure *figure)
{
    if (figure)
        set_number(object, name, figure->value);
}

static void set_counters(json_t *object, const struct counter *counters, const void *owner)
{
    for (; counters->name; counters++)
        set_count(object, counters->name, counter_read(counters, owner));
}

static void set_figures(json_t *object, const struct figure *figures, size_t count)
{
    json_t *list = json_array();
    for (const struct figure *figure = figures; figure < figures + count; figure++) {
        const struct figure_key *key = &figure->key;
        json_t *item = json_pack("{ss ss ss ss sf}", "metric", metric_name(key->metric), "span",
                                 span_name(key->span), "direction", direction_name(key->direction),
                                 "method", method_name(key->method), "value", figure->value);
        if (metric_is_time(key->metric)) {
            set_number(item, "min", figure->min);
            set_number(item, "p99", figure->p99);
            set_number(item, "max", figure->max);
        } else {
            set_number(item, "low", figure->low);
            set_number(item, "high", figure->high);
        }
        set_count(item, "n", figure->n);
        json_array_append_new(list, item);
    }
    json_object_set_new(object, "figures", list);
}

static json_t *describe_observer(const struct flow_report *report)
{
    json_t *object = json_object();
    set_value(object, "rtt", verdict_rtt(report, SIDE_BOTH));
    set_value(object, "loss_c2s", verdict_loss(report, DIRECTION_C2S, SIDE_BOTH));
    set_value(object, "loss_s2c", verdict_loss(report, DIRECTION_S2C, SIDE_BOTH));
    json_t *warnings = json_array();
    for (size_t i = 0; i < report->warning_count; i++) {
        const struct flow_warning *warning = &report->warnings[i];
        json_array_append_new(warnings,
                              json_pack("{ss ss ss}", "code", warning->code, "direction",
                                        direction_name(warning->direction), "text", warning->text));
    }
    json_object_set_new(object, "warnings", warnings);
    if (report->figures)
        set_figures(object, report->figures, report->figure_count);
    return object;
}

static const struct figure *find_own(const struct tunnel_facts *tunnel, enum metric metric,
                                     enum span span, enum direction direction, enum method method)
{
    return figure_find(tunnel->figures, tunnel->figure_count,
                       (struct figure_key){metric, span, direction, method});
}

/* Outgoing loss is known from acknowledgements. Incoming loss is known from the peer's counts, and
 * failing those from the gaps in its packet numbers. */
static void set_own_figures(json_t *object, const struct tunnel_facts *tunnel)
{
    static const char *const names[] = {"loss_c2s", "loss_s2c"};
    enum direction out = tunnel->server ? DIRECTION_S2C : DIRECTION_C2S;
    enum direction in = tunnel->server ? DIRECTION_C2S : DIRECTION_S2C;
    const struct tunnel_counters *counters = &tunnel->status.counters;
    set_value(object, "rtt", find_own(tunnel, METRIC_RTT, SPAN_ROUND_TRIP, out, METHOD_ACK));
    const struct figure *sent = find_own(tunnel, METRIC_LOSS, SPAN_END_TO_END, out, METHOD_ACK);
    double settled = sent ? (double)sent->n : 0;
    double lost = sent ? sent->value * settled : 0;
    /* The figures are of one path, and the counters of each in its time. */
    if (counters->moves > 0) {
        settled = (double)(counters->packets_settled -
                           MIN(counters->local_drops, counters->packets_settled));
        lost =
            (double)(counters->packets_lost - MIN(counters->local_drops, counters->packets_lost));
    }
    double unanswered = (double)tunnel->unanswered;
    if (settled + unanswered > 0)
        set_number(object, names[out], (lost + unanswered) / (settled + unanswered));
    if (counters->packets_expected >= MAX(counters->packets_received, 1))
        set_number(object, names[in],
                   (double)(counters->packets_expected - counters->packets_received) /
                       (double)counters->packets_expected);
    if (counters->moves == 0)
        set_value(object, names[in],
                  find_own(tunnel, METRIC_LOSS, SPAN_SEGMENT, in, METHOD_ALTMARK));
}

static void set_flow(json_t *object, const struct tunnel_snapshot *tunnel, nanos now)
{
    const struct tunnel_status *status = &tunnel->facts.status;
    char text[MARKS_TEXT_SIZE];
    snprintf(text, sizeof text, "%08" PRIx32, status->flow);
    set_text(object, "flow", text);
    set_number(object, "uptime", nanos_to_seconds(now - status->started));
    char key[SECRET_TEXT_SIZE];
    set_text(object, "public_key", secret_encode(status->public_key, key));
    set_text(object, "peer_public_key", secret_encode(status->peer_public_key, key));
    set_text(object, "cipher", cipher_name(status->cipher));
    set_count(object, "mtu", status->mtu);
    set_text(object, "marks", marks_format(status->marks, text));
    json_object_set_new(object, "ecn", json_boolean(status->ecn));
    if (status->rtt)
        set_number(object, "smoothed_rtt", nanos_to_seconds(status->rtt));
    set_own_figures(object, &tunnel->facts);
    set_figures(object, tunnel->facts.figures, tunnel->facts.figure_count);
    if (tunnel->observes)
        json_object_set_new(object, "observer", describe_observer(&tunnel->observed));
}

static json_t *describe_tunnel(const struct snapshot *snapshot,
                               const struct tunnel_snapshot *tunnel)
{
    static const char *const states[] = {"down", "up", "silent"};
    const struct tunnel_status *status = &tunnel->facts.status;
    json_t *object = json_object();
    set_text(object, "name", tunnel->facts.name);
    if (tunnel->facts.peer_site && snapshot->proxy.site) {
        set_text(object, "site", snapshot->proxy.site);
        set_text(object, "peer_site", tunnel->facts.peer_site);
    }
    set_text(object, "state", states[status->state]);
    if (*status->reason)
        set_text(object, "reason", status->reason);
    set_message(object, "warning", tunnel->facts.warning);
    if (tunnel->facts.peer_overloaded)
        json_object_set_new(object, "peer_overloaded", json_true());
    if (status->draining)
        json_object_set_new(object, "draining", json_true());
    if (status->peer_draining)
        json_object_set_new(object, "peer_draining", json_true());
    set_count(object, "dscp", status->dscp);
    if (status->knows_peer_dscp)
        set_count(object, "peer_dscp", status->peer_dscp);
    set_text(object, "role", tunnel->facts.server ? "server" : "client");
    set_text(object, "address", tunnel->facts.address);
    char peer[ADDRESS_TEXT_SIZE];
    if (status->route.remote.any.sa_family != AF_UNSPEC)
        set_text(object, "peer", address_format(&status->route.remote, peer));
    if (status->state != TUNNEL_DOWN)
        set_flow(object, tunnel, snapshot->now.steady);
    status_set_incidents(object, snapshot, &tunnel->facts);
    status_set_paths(object, snapshot, &tunnel->facts);
    status_set_suspects(object, snapshot, &tunnel->facts);
    set_counters(object, counters_of_tunnel, tunnel);
    return object;
}

static json_t *describe_service(const struct service_facts *service)
{
    json_t *object = json_object();
    set_text(object, "name", service->name);
    set_text(object, "tunnel", service->tunnel);
    set_text(object, "protocol", service->udp ? "udp" : "tcp");
    set_text(object, service->listens ? "listen" : "target", service->address);
    static const char *const states[] = {"unknown", "working", "failing"};
    set_text(object, "state", states[service->health.state]);
    if (service->health.state == HEALTH_FAILING)
        set_message(object, "reason", service->health.cause);
    set_count(object, "open_connections", service->active);
    set_counters(object, counters_of_service, service);
    return object;
}

static json_t *describe_mesh(const struct proxy_facts *proxy)
{
    json_t *gaps = json_array();
    for (size_t i = 0; i < proxy->gap_count; i++)
        json_array_append_new(
            gaps, json_pack("{ss ss}", "site", proxy->gaps[i].site, "lacks", proxy->gaps[i].lacks));
    return json_pack("{ss so}", "site", proxy->site, "gaps", gaps);
}

static json_t *describe_proxy(const struct snapshot *snapshot)
{
    bool healthy = true;
    for (size_t i = 0; i < snapshot->tunnel_count; i++)
        healthy &= snapshot->tunnels[i].facts.status.state == TUNNEL_UP;
    json_t *status = json_object();
    set_text(status, "type", "status");
    set_number(status, "time", nanos_to_seconds(snapshot->now.wall));
    json_object_set_new(status, "healthy", json_boolean(healthy));
    set_text(status, "version", MARKTUN_VERSION);
    set_count(status, "pid", (uint64_t)getpid());
    set_number(status, "uptime", nanos_to_seconds(snapshot->now.steady - snapshot->proxy.started));
    set_count(status, "buffered_bytes", snapshot->proxy.memory_used);
    set_count(status, "buffer_limit_bytes", snapshot->proxy.memory_limit);
    set_number(status, "busy", round(100 * snapshot->proxy.busy) / 100);
    json_object_set_new(status, "overloaded", json_boolean(snapshot->proxy.overloaded));
    set_number(status, "probe_share", 1.0 / (1 << snapshot->proxy.probe_halvings));
    if (snapshot->proxy.reloading)
        json_object_set_new(status, "reloading", json_true());
    set_message(status, "reload_error", snapshot->proxy.reload_error);
    set_message(status, "history", snapshot->proxy.history);
    set_message(status, "history_error", snapshot->proxy.history_error);
    set_counters(status, counters_of_proxy, snapshot);
    if (snapshot->proxy.site)
        json_object_set_new(status, "mesh", describe_mesh(&snapshot->proxy));
    status_set_faults(status, snapshot);
    return status;
}

/* Jansson writes each token by itself, and locking the stream would cost more than the copy. */
static int write_unlocked(const char *bytes, size_t size, void *out)
{
    return fwrite_unlocked(bytes, 1, size, out) == size ? 0 : -1;
}

/* Writes `before` and the value, and frees the value. False on failure. */
static bool put(FILE *out, const char *before, json_t *value, size_t flags)
{
    flags |= JSON_COMPACT | JSON_REAL_PRECISION(CONTROL_DIGITS);
    bool written = value && fputs(before, out) >= 0 &&
                   json_dump_callback(value, write_unlocked, out, flags) == 0;
    json_decref(value);
    return written;
}

/* A tunnel at a time: one tree of hundreds would leave the heap in a million pieces, which glibc
 * then tidies on the loop's thread. */
char *control_format_status(const struct snapshot *snapshot)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return NULL;
    bool whole = put(out, "{", describe_proxy(snapshot), JSON_EMBED);
    whole &= fputs(",\"tunnels\":[", out) >= 0;
    for (size_t i = 0; i < snapshot->tunnel_count; i++)
        whole &= put(out, i ? "," : "", describe_tunnel(snapshot, &snapshot->tunnels[i]), 0);
    whole &= fputs("],\"services\":[", out) >= 0;
    for (size_t i = 0; i < snapshot->service_count; i++)
        whole &= put(out, i ? "," : "", describe_service(&snapshot->services[i]), 0);
    whole &= fputs("]}", out) >= 0;
    if (fclose(out) == 0 && whole)
        return text;
    free(text);
    return NULL;
}

#include "observer-lite/output/exporter.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "observer-lite/output/totals.h"

#define KEY_OF_PORT (UINT64_C(1) << 32) /* above every flow id */
#define KEY_OF_OTHERS UINT64_MAX

struct exported_flow {
    uint64_t key;
    nanos news;
    bool is_tunnel;
    struct address client, server;
};

struct exported_state {
    struct prometheus_labels labels;
    struct capture_counters capture;
    struct observer_counters observer;
    size_t count;
    struct exported_flow flows[EXPORTER_FLOWS_MAX + 1];
    struct totals totals[EXPORTER_FLOWS_MAX + 1]; /* last, so that a copy can stop at `count` */
};

struct exporter {
    pthread_mutex_t lock;
    nanos now;
    struct exported_state state;
    struct exported_state scraped; /* the server thread's copy */
};

struct exporter *exporter_create(const char *point)
{
    struct exporter *exporter = calloc(1, sizeof *exporter);
    if (!exporter)
        return NULL;
    pthread_mutex_init(&exporter->lock, NULL);
    prometheus_label(&exporter->state.labels, "point", point);
    return exporter;
}

void exporter_destroy(struct exporter *exporter)
{
    if (exporter)
        pthread_mutex_destroy(&exporter->lock);
    free(exporter);
}

static size_t find_key(const struct exported_state *state, uint64_t key)
{
    size_t index = 0;
    while (index < state->count && state->flows[index].key != key)
        index++;
    return index;
}

static void add_flow(struct exported_state *state, uint64_t key, const struct flow_identity *flow)
{
    char name[FLOW_NAME_SIZE] = "other";
    if (key < KEY_OF_PORT)
        memcpy(name, flow->name, sizeof name);
    else if (key != KEY_OF_OTHERS)
        snprintf(name, sizeof name, "%s:%u", flow->protocol == PROTOCOL_QUIC ? "quic" : "tcp",
                 address_port(&flow->server));
    state->flows[state->count] = (struct exported_flow){.key = key, .is_tunnel = key < KEY_OF_PORT};
    state->totals[state->count] = (struct totals){.labels = state->labels};
    prometheus_label(&state->totals[state->count++].labels, "flow", name);
}

static struct totals *find_totals(struct exporter *exporter, const struct flow_identity *flow)
{
    struct exported_state *state = &exporter->state;
    uint64_t key = flow->protocol == PROTOCOL_TUNNEL
                       ? flow->id
                       : KEY_OF_PORT * flow->protocol + address_port(&flow->server);
    size_t index = find_key(state, key);
    if (index == state->count && state->count >= EXPORTER_FLOWS_MAX) {
        key = KEY_OF_OTHERS;
        index = find_key(state, key);
    }
    if (index == state->count)
        add_flow(state, key, flow);
    state->flows[index].news = exporter->now;
    state->flows[index].client = flow->client;
    state->flows[index].server = flow->server;
    return &state->totals[index];
}

void exporter_add_report(struct exporter *exporter, const struct flow_report *report)
{
    if (report->type != REPORT_INTERVAL)
        return;
    pthread_mutex_lock(&exporter->lock);
    totals_add_report(find_totals(exporter, report->flow), report);
    pthread_mutex_unlock(&exporter->lock);
}

void exporter_add_sample(struct exporter *exporter, const struct flow_identity *flow,
                         struct figure_key key, nanos value)
{
    pthread_mutex_lock(&exporter->lock);
    totals_add_sample(find_totals(exporter, flow), key, value);
    pthread_mutex_unlock(&exporter->lock);
}

void exporter_add_incident(struct exporter *exporter, const struct flow_identity *flow,
                           const struct incident *incident)
{
    pthread_mutex_lock(&exporter->lock);
    incident_totals_add(&find_totals(exporter, flow)->incidents, incident);
    pthread_mutex_unlock(&exporter->lock);
}

void exporter_update(struct exporter *exporter, nanos now, const struct capture_counters *capture,
                     const struct observer_counters *observer)
{
    struct exported_state *state = &exporter->state;
    pthread_mutex_lock(&exporter->lock);
    exporter->now = now;
    state->capture = *capture;
    state->observer = *observer;
    for (size_t i = state->count; i-- > 0;) {
        if (now - state->flows[i].news > EXPORTER_LINGER && i != --state->count) {
            state->flows[i] = state->flows[state->count];
            state->totals[i] = state->totals[state->count];
        }
    }
    pthread_mutex_unlock(&exporter->lock);
}

/* Without the client's port, which a NAT may change often. */
static void write_flows(FILE *out, const struct exported_state *state)
{
    prometheus_write_family(out, "observer_flow_info", "gauge",
                            "Always 1; the labels give a tunnel's addresses at this point.");
    for (size_t i = 0; i < state->count; i++) {
        if (!state->flows[i].is_tunnel)
            continue;
        char text[ADDRESS_TEXT_SIZE];
        struct prometheus_labels labels = state->totals[i].labels;
        char *port = strrchr(address_format(&state->flows[i].client, text), ':');
        if (port)
            *port = '\0';
        prometheus_label(&labels, "client", text);
        prometheus_label(&labels, "server", address_format(&state->flows[i].server, text));
        prometheus_write_sample(out, "observer_flow_info", &labels, 1);
    }
}

bool exporter_write_page(void *context, FILE *out)
{
    struct exporter *exporter = context;
    struct exported_state *state = &exporter->scraped;
    pthread_mutex_lock(&exporter->lock);
    memcpy(state, &exporter->state,
           offsetof(struct exported_state, totals) + exporter->state.count * sizeof(struct totals));
    pthread_mutex_unlock(&exporter->lock);

    const struct prometheus_labels *labels = &state->labels;
    prometheus_write_build_info(out);
    prometheus_write_single(out, "capture_frames_total", "Frames read.", labels,
                            (double)state->capture.frames);
    prometheus_write_single(out, "capture_dropped_frames_total",
                            "Frames that the capture missed; they read as upstream loss.", labels,
                            (double)state->capture.dropped);
    prometheus_write_single(out, "observer_flows", "Flows being watched.", labels,
                            (double)state->observer.flows_active);
    prometheus_write_single(out, "observer_refused_flows_total",
                            "Flows not watched because the table was full.", labels,
                            (double)state->observer.flows_refused);
    write_flows(out, state);
    totals_write(out, state->totals, state->count);
    for (enum incident_family family = 0; family < FAMILY_COUNT; family++) {
        incident_totals_write_family(out, "observer", family);
        for (const struct totals *flow = state->totals; flow < state->totals + state->count; flow++)
            incident_totals_write(out, "observer", family, &flow->labels, &flow->incidents);
    }
    return true;
}

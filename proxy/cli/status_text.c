/* The proxy may be of another version, so any field may be missing. */
#include "proxy/cli/status_text.h"

#include <math.h>
#include <string.h>

#include "common/terminal.h"
#include "common/units.h"
#include "proxy/cli/status_history.h"
#include "proxy/routes/fields.h"

#define BOUND_SHOWN 0.001 /* no loss reads as 0% only where less than this is likely */

enum { INCIDENTS_SHOWN = 3 }; /* of those that have ended */

typedef const char *formatter(double value, char text[UNITS_TEXT_SIZE]);

static uint64_t count_of(const json_t *object, const char *name)
{
    return (uint64_t)json_integer_value(json_object_get(object, name));
}

static const char *format_field(const json_t *object, const char *name, formatter *format,
                                char text[UNITS_TEXT_SIZE])
{
    const json_t *value = json_object_get(object, name);
    return json_is_number(value) ? format(json_number_value(value), text) : "-";
}

static const char *format_uptime(double seconds, char text[UNITS_TEXT_SIZE])
{
    return units_format_elapsed((nanos)CLAMP(seconds * 10, 0, 1e10) * (SECOND / 10), text);
}

/* Writes `label` and the field's text, if it has any. */
static void write_field(FILE *out, const char *label, const json_t *object, const char *name)
{
    if (!*field_text(object, name))
        return;
    fputs(label, out);
    terminal_write(out, field_text(object, name));
}

static void write_padded(FILE *out, const char *text, size_t width)
{
    terminal_write(out, text);
    fprintf(out, "%*s", (int)(width - MIN(width, terminal_width(text))), "");
}

struct alarm {
    const char *counter, *words;
};

/* One line of those counters that are not zero. */
static void write_alarms(FILE *out, const json_t *object, const struct alarm *alarms, size_t count)
{
    const struct terminal_colours *colours = terminal_colours(out);
    bool any = false;
    for (size_t i = 0; i < count; i++) {
        char text[UNITS_TEXT_SIZE];
        if (!count_of(object, alarms[i].counter))
            continue;
        fprintf(out, "%s%s%s: %s%s", any ? ", " : "  ", colours->warning, alarms[i].words,
                units_format_count(count_of(object, alarms[i].counter), text), colours->reset);
        any = true;
    }
    if (any)
        fputc('\n', out);
}

static void write_dscp(FILE *out, const json_t *tunnel)
{
    const struct terminal_colours *colours = terminal_colours(out);
    unsigned own = (unsigned)count_of(tunnel, "dscp");
    unsigned peers = (unsigned)count_of(tunnel, "peer_dscp");
    if (json_object_get(tunnel, "peer_dscp") && own != peers)
        fprintf(out, "\n  %swarning: dscp is %u here and %u at the peer%s", colours->warning, own,
                peers, colours->reset);
    else if (own)
        fprintf(out, "\n  dscp %u", own);
}

static void write_state(FILE *out, const json_t *tunnel)
{
    const struct terminal_colours *colours = terminal_colours(out);
    const char *state = field_text(tunnel, "state");
    bool up = strcmp(state, "up") == 0;
    char text[UNITS_TEXT_SIZE];
    fprintf(out, "\n%s", colours->bold);
    write_field(out, "tunnel ", tunnel, "name");
    fprintf(out, ": %s", up ? colours->good : colours->bad);
    terminal_write(out, state);
    fputs(colours->reset, out);
    if (up)
        fprintf(out, " for %s", format_field(tunnel, "uptime", format_uptime, text));
    write_field(out, ": ", tunnel, "reason");
    if (json_is_true(json_object_get(tunnel, "draining")))
        fputs("; draining", out);
    if (json_is_true(json_object_get(tunnel, "peer_draining")))
        fputs("; the peer is draining", out);
    if (json_is_true(json_object_get(tunnel, "peer_overloaded")))
        fputs("; the peer is short of processor time", out);

    bool server = strcmp(field_text(tunnel, "role"), "server") == 0;
    write_field(out, server ? "\n  server on " : "\n  client of ", tunnel, "address");
    if (strcmp(field_text(tunnel, "peer"), field_text(tunnel, "address")) != 0)
        write_field(out, ", peer ", tunnel, "peer");
    write_field(out, ", flow ", tunnel, "flow");
    write_field(out, ", ", tunnel, "cipher");
    if (count_of(tunnel, "mtu"))
        fprintf(out, ", MTU %u", (unsigned)count_of(tunnel, "mtu"));
    if (count_of(tunnel, "paths") > 1)
        fprintf(out, "\n  %u of %u paths healthy, path %u in use",
                (unsigned)count_of(tunnel, "healthy_paths"), (unsigned)count_of(tunnel, "paths"),
                (unsigned)count_of(tunnel, "path"));
    write_dscp(out, tunnel);
    write_field(out, "\n  warning: ", tunnel, "warning");
    write_field(out, "\n  key ", tunnel, "public_key");
    write_field(out, "\n  peer's key ", tunnel, "peer_public_key");
    write_field(out, "\n  marks: ", tunnel, "marks");
    fprintf(out, "\n  sent %s", units_format_size(count_of(tunnel, "sent_bytes"), text));
    fprintf(out, ", received %s\n", units_format_size(count_of(tunnel, "received_bytes"), text));
}

/* A few packets that all arrived rule out only so much. Returns that much, or 0 for other cases. */
static double unseen_loss(const json_t *window, const char *field)
{
    char name[32];
    snprintf(name, sizeof name, "%s_high", field);
    double high = json_number_value(json_object_get(window, name));
    return high < BOUND_SHOWN || json_number_value(json_object_get(window, field)) > 0 ? 0 : high;
}

static const char *format_window(const json_t *window, const char *field, formatter *format,
                                 char text[UNITS_TEXT_SIZE])
{
    return unseen_loss(window, field) > 0 ? "none seen" : format_field(window, field, format, text);
}

const char *status_format_loss(const json_t *window, const char *field, char text[UNITS_TEXT_SIZE])
{
    return format_window(window, field, units_format_ratio, text);
}

/* Those of spare paths are only counted, since their faults stand for them. */
static void write_incidents(FILE *out, const json_t *incidents)
{
    const struct terminal_colours *colours = terminal_colours(out);
    size_t closed = 0;
    size_t shown = 0;
    for (size_t i = json_array_size(incidents); i-- > 0;) {
        const json_t *incident = json_array_get(incidents, i);
        bool open = !json_object_get(incident, "end");
        if (json_is_false(json_object_get(incident, "active")) ||
            (!open && ++closed > INCIDENTS_SHOWN))
            continue;
        fprintf(out, "%s  %s%s%s", shown++ ? "" : "\n", open ? colours->bad : colours->dim,
                open ? "Now:     " : "Earlier: ", colours->reset);
        terminal_wrap(out, strlen("  Earlier: "), TERMINAL_NARROW, field_text(incident, "text"));
    }
    if (shown < json_array_size(incidents))
        fprintf(out, "%s  %sIncidents in --json%s: %zu%s\n", shown ? "" : "\n", colours->dim,
                shown ? " only" : ", all of spare paths", json_array_size(incidents) - shown,
                colours->reset);
}

static const struct {
    const char *title, *field;
    formatter *format;
} figure_rows[] = {{"RTT", "rtt", units_format_time},
                   {"loss to server", "loss_c2s", units_format_ratio},
                   {"loss to client", "loss_s2c", units_format_ratio}};

static void write_figures(FILE *out, const json_t *tunnel)
{
    static const char *const windows[] = {"recent", "last_15m"};
    const struct terminal_colours *colours = terminal_colours(out);
    const json_t *observer = json_object_get(tunnel, "observer");
    fprintf(out, "\n  %s%-14s%10s%10s%10s%s%s\n", colours->dim, "", "last 10 s", "15 min",
            "since up", observer ? "  observer" : "", colours->reset);
    double unseen = 0;
    for (size_t i = 0; i < COUNT_OF(figure_rows); i++) {
        const char *field = figure_rows[i].field;
        formatter *format = figure_rows[i].format;
        char text[UNITS_TEXT_SIZE];
        fprintf(out, "  %-14s", figure_rows[i].title);
        for (size_t at = 0; at < COUNT_OF(windows); at++) {
            const json_t *window = json_object_get(tunnel, windows[at]);
            fprintf(out, "%10s", format_window(window, field, format, text));
            unseen = MAX(unseen, unseen_loss(window, field));
        }
        fprintf(out, "%10s", format_field(tunnel, field, format, text));
        if (observer)
            fprintf(out, "%10s", format_field(observer, field, format, text));
        fputc('\n', out);
    }
    char bound[UNITS_TEXT_SIZE];
    if (unseen > 0)
        fprintf(out, "  %sWith so few packets, a loss rate of up to %s could go unseen.%s\n",
                colours->dim, units_format_ratio(unseen, bound), colours->reset);
    const json_t *warnings = json_object_get(observer, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        fprintf(out, "  %sWarning:%s ", colours->warning, colours->reset);
        terminal_write_wrapped(out, strlen("  Warning: "),
                               field_text(json_array_get(warnings, i), "text"));
    }
}

void status_write_sparklines(FILE *out, const json_t *history)
{
    fputc('\n', out);
    for (size_t i = 0; i < COUNT_OF(figure_rows); i++) {
        char text[UNITS_TEXT_SIZE];
        fprintf(out, "%-16s", figure_rows[i].title);
        double peak = status_history_draw(out, json_object_get(history, figure_rows[i].field));
        if (!isnan(peak))
            fprintf(out, " max %s", figure_rows[i].format(peak, text));
        fputc('\n', out);
    }
}

static const char *service_address(const json_t *service)
{
    return field_text(service, json_object_get(service, "listen") ? "listen" : "target");
}

static void write_service(FILE *out, const json_t *service, size_t name_width, size_t address_width)
{
    char cells[6][UNITS_TEXT_SIZE];
    fputs("  ", out);
    write_padded(out, field_text(service, "name"), name_width);
    write_field(out, "  ", service, "protocol");
    fputs(json_object_get(service, "listen") ? " on " : " to ", out);
    write_padded(out, service_address(service), address_width);
    fprintf(out, " %6s %7s %9s %9s %7s %8s\n",
            units_format_count(count_of(service, "open_connections"), cells[0]),
            units_format_count(count_of(service, "connections"), cells[1]),
            units_format_size(count_of(service, "read_bytes"), cells[2]),
            units_format_size(count_of(service, "written_bytes"), cells[3]),
            units_format_count(count_of(service, "errors"), cells[4]),
            units_format_count(count_of(service, "refusals"), cells[5]));
    if (strcmp(field_text(service, "state"), "failing") == 0) {
        const struct terminal_colours *colours = terminal_colours(out);
        fprintf(out, "    %sfailing%s", colours->bad, colours->reset);
        write_field(out, ": ", service, "reason");
        fputc('\n', out);
    }
}

static void write_services(FILE *out, const json_t *services, const char *tunnel)
{
    size_t name_width = strlen("service");
    size_t address_width = 0;
    for (size_t i = 0; i < json_array_size(services); i++) {
        const json_t *service = json_array_get(services, i);
        if (strcmp(field_text(service, "tunnel"), tunnel) != 0)
            continue;
        name_width = MAX(name_width, terminal_width(field_text(service, "name")));
        address_width = MAX(address_width, terminal_width(service_address(service)));
    }
    if (address_width == 0)
        return;
    const struct terminal_colours *colours = terminal_colours(out);
    fprintf(out, "\n  %s%-*s   open   total      read   written  errors  refused%s\n", colours->dim,
            (int)(name_width + strlen("  tcp on ") + address_width), "service", colours->reset);
    for (size_t i = 0; i < json_array_size(services); i++) {
        if (strcmp(field_text(json_array_get(services, i), "tunnel"), tunnel) == 0)
            write_service(out, json_array_get(services, i), name_width, address_width);
    }
}

static void write_overload(FILE *out, const json_t *status)
{
    if (!json_is_true(json_object_get(status, "overloaded")))
        return;
    double share = json_number_value(json_object_get(status, "probe_share"));
    fprintf(out, "  overloaded: this proxy is short of processor time (%.0f%% busy)",
            100 * json_number_value(json_object_get(status, "busy")));
    if (share < 1)
        fprintf(out, ", and probes at %.0f%% of the usual rate", 100 * share);
    fputc('\n', out);
}

/* One line for each site that some lack. */
static void write_gaps(FILE *out, const json_t *gaps)
{
    for (size_t i = 0; i < json_array_size(gaps); i++) {
        const char *lacked = field_text(json_array_get(gaps, i), "lacks");
        size_t count = 0;
        for (size_t j = 0; j < json_array_size(gaps); j++) {
            if (strcmp(field_text(json_array_get(gaps, j), "lacks"), lacked) != 0)
                continue;
            if (j < i)
                break;
            write_field(out,
                        count++ ? ", " : "  the sites' files differ: ", json_array_get(gaps, j),
                        "site");
        }
        if (count) {
            write_field(out, count > 1 ? " lack [site " : " lacks [site ", json_array_get(gaps, i),
                        "lacks");
            fputs("]\n", out);
        }
    }
}

void status_write_proxy(FILE *out, const json_t *status)
{
    static const struct alarm proxy_alarms[] = {
        {"refused_reloads", "reloads refused"},
        {"dropped_records", "records dropped"},
        {"overflowed_packets", "packets a listening port had no room for"},
        {"refused_handshakes", "handshakes with wrong keys"},
    };
    char text[UNITS_TEXT_SIZE];
    write_field(out, "\nmarktun ", status, "version");
    fprintf(out, ", process %u, running for %s\n", (unsigned)count_of(status, "pid"),
            format_field(status, "uptime", format_uptime, text));
    write_overload(out, status);
    write_gaps(out, json_object_get(json_object_get(status, "mesh"), "gaps"));
    write_alarms(out, status, proxy_alarms, COUNT_OF(proxy_alarms));
    write_field(out, "  the last reload was refused: ", status, "reload_error");
    if (*field_text(status, "reload_error"))
        fputc('\n', out);
    if (*field_text(status, "history_error")) {
        write_field(out, "  the history cannot be written to ", status, "history");
        write_field(out, ": ", status, "history_error");
        fputc('\n', out);
    }
}

void status_write_tunnel(FILE *out, const json_t *status, const json_t *tunnel)
{
    static const struct alarm tunnel_alarms[] = {
        {"locally_dropped_packets", "packets this host did not send"},
        {"overflowed_packets", "packets this host had no room for"},
        {"dropped_datagrams", "datagrams dropped"},
        {"unauthentic_packets", "packets forged or damaged"},
        {"protocol_errors", "protocol errors"},
        {"unknown_services", "requests for unknown services"},
    };
    write_state(out, tunnel);
    write_alarms(out, tunnel, tunnel_alarms, COUNT_OF(tunnel_alarms));
    if (json_object_get(tunnel, "flow"))
        write_figures(out, tunnel);
    write_incidents(out, json_object_get(tunnel, "incidents"));
    write_services(out, json_object_get(status, "services"), field_text(tunnel, "name"));
}

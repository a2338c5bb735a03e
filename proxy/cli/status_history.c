#include "proxy/cli/status_history.h"

#include <math.h>
#include <string.h>

#include "common/terminal.h"
#include "proxy/routes/fields.h"

enum { LEVELS = 8 };

static double growth(const json_t *before, const json_t *now, const char *counter)
{
    return json_number_value(json_object_get(now, counter)) -
           json_number_value(json_object_get(before, counter));
}

void status_history_extend(json_t *entry, const char *name, double value)
{
    if (!json_object_get(entry, name))
        json_object_set_new(entry, name, json_array());
    json_t *series = json_object_get(entry, name);
    json_array_append_new(series, isfinite(value) ? json_real(CLAMP(value, 0, 1e6)) : json_null());
    if (json_array_size(series) > STATUS_HISTORY_LENGTH)
        json_array_remove(series, 0);
}

static double share(double part, double whole)
{
    return whole > 0 ? part / whole : (double)NAN;
}

static void add_tunnel(json_t *entry, json_t *tunnel)
{
    /* The first status has nothing before it, and so is compared with itself. */
    const json_t *last = json_object_get(entry, "last");
    const json_t *before = last ? last : tunnel;
    const json_t *rtt = json_object_get(tunnel, "smoothed_rtt");
    bool server = field_is(tunnel, "role", "server");
    double expected = growth(before, tunnel, "expected_packets");
    status_history_extend(entry, "rtt",
                          rtt && field_is(tunnel, "state", "up") ? json_number_value(rtt)
                                                                 : (double)NAN);
    double out =
        share(growth(before, tunnel, "lost_packets"), growth(before, tunnel, "settled_packets"));
    double in = share(expected - growth(before, tunnel, "received_packets"), expected);
    status_history_extend(entry, server ? "loss_s2c" : "loss_c2s", out);
    status_history_extend(entry, server ? "loss_c2s" : "loss_s2c", in);
    status_history_extend(entry, "loss", fmax(out, in));
    json_object_set(entry, "last", tunnel);
}

json_t *status_history_add(json_t *history, json_t *status)
{
    json_t *next = json_object();
    const json_t *tunnels = json_object_get(status, "tunnels");
    for (size_t i = 0; i < json_array_size(tunnels); i++) {
        json_t *tunnel = json_array_get(tunnels, i);
        const char *name = json_string_value(json_object_get(tunnel, "name"));
        json_t *known = json_object_get(history, name);
        json_t *entry = known ? json_incref(known) : json_object();
        add_tunnel(entry, tunnel);
        json_object_set_new(next, name, entry);
    }
    json_decref(history);
    return next;
}

static double peak_of(const json_t *series, size_t first)
{
    double peak = (double)NAN;
    for (size_t i = first; i < json_array_size(series); i++) {
        if (json_is_number(json_array_get(series, i)))
            peak = fmax(peak, json_number_value(json_array_get(series, i)));
    }
    return peak;
}

const char *status_history_format(const json_t *series, size_t width, char *text)
{
    static const char *const blocks[LEVELS] = {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    static const char *const plain[LEVELS] = {"_", ".", ":", "-", "=", "+", "*", "#"};
    const char *const *levels = terminal_takes_utf8() ? blocks : plain;
    size_t first = json_array_size(series) - MIN(json_array_size(series), width);
    double peak = peak_of(series, first);
    char *at = text;
    for (size_t i = first; i < first + width; i++) {
        const json_t *value = json_array_get(series, i);
        /* Rounding up leaves the lowest level to zero alone. */
        double level = peak > 0 ? ceil(json_number_value(value) / peak * (LEVELS - 1)) : 0;
        at = stpcpy(at, json_is_number(value) ? levels[(size_t)level] : " ");
    }
    return text;
}

double status_history_draw(FILE *out, const json_t *series)
{
    char text[3 * STATUS_HISTORY_LENGTH + 1];
    fputs(status_history_format(series, STATUS_HISTORY_LENGTH, text), out);
    return peak_of(series, 0);
}

#include "proxy/routes/fields.h"

#include <stdio.h>

#include "observer-lite/signals/figure.h"

/* With fewer, 2% of loss could hide. */
enum { PACKETS_ENOUGH = 150 };

const json_t *field_of_direction(const json_t *path, const char *name, unsigned direction)
{
    char key[32];
    snprintf(key, sizeof key, "%s_%s", name, direction_name(direction));
    return json_object_get(path, key);
}

const char *field_format_rtt(const json_t *path, char text[UNITS_TEXT_SIZE])
{
    double rtt = field_number(path, "rtt");
    return isnan(rtt) ? "-" : units_format_time(rtt, text);
}

const char *field_format_loss(const json_t *path, unsigned direction, char text[UNITS_TEXT_SIZE])
{
    const json_t *loss = field_of_direction(path, "loss", direction);
    double packets = json_number_value(field_of_direction(path, "sent", direction));
    if (field_is(path, "dark", direction_name(direction)) || field_is(path, "dark", "both"))
        return "outage";
    if (!json_is_number(loss) || packets < 4)
        return "-";
    /* A path has too few packets in a minute for "0%" to rule out a low rate. */
    if (json_number_value(loss) <= 0)
        return "none seen";
    return units_format_ratio(json_number_value(loss), text);
}

const char *field_format_slots(uint64_t slots, char text[FIELD_SLOTS_SIZE])
{
    int used = 0;
    text[0] = '\0';
    for (unsigned first = 0; first < PATHS_MAX; first++) {
        if (!(slots >> first & 1))
            continue;
        unsigned last = first;
        while (last + 1 < PATHS_MAX && slots >> (last + 1) & 1)
            last++;
        used +=
            snprintf(text + used, FIELD_SLOTS_SIZE - (size_t)used, "%s%u", used ? ", " : "", first);
        if (last > first + 1) {
            used += snprintf(text + used, FIELD_SLOTS_SIZE - (size_t)used, "-%u", last);
            first = last;
        }
    }
    return text;
}

const char *field_format_calm(const json_t *tunnel, char text[FIELD_SENTENCE_SIZE])
{
    const json_t *paths = json_object_get(tunnel, "path_list");
    size_t count = json_array_size(paths);
    size_t down = 0;
    size_t lossy = 0;
    size_t young = 0;
    for (size_t i = 0; i < count; i++) {
        const json_t *path = json_array_get(paths, i);
        double sent[2];
        double lost = 0;
        for (unsigned direction = 0; direction < 2; direction++) {
            sent[direction] = json_number_value(field_of_direction(path, "sent", direction));
            lost += json_number_value(field_of_direction(path, "lost", direction));
        }
        down += !field_is(path, "state", "up");
        lossy += lost > 0;
        young += fmin(sent[0], sent[1]) < PACKETS_ENOUGH;
    }
    if (count == 0)
        return "The tunnel is down, so nothing is known of its paths.";
    if (down)
        snprintf(text, FIELD_SENTENCE_SIZE,
                 "%zu of %zu paths %s not answer. It is too early to say where.", down, count,
                 down == 1 ? "does" : "do");
    else if (lossy)
        snprintf(text, FIELD_SENTENCE_SIZE,
                 "%zu of %zu paths lost packets in the last minute, but not enough to count as a "
                 "fault.",
                 lossy, count);
    else if (young)
        return "No packet has been lost, but too few have been sent to rule out a fault.";
    else
        return "No path lost a packet in the last minute, and no link is suspect.";
    return text;
}

static unsigned weight_of(const json_t *fault)
{
    bool is_open = !json_object_get(fault, "end");
    return (is_open ? 16U : 0U) + (field_is(fault, "cause", "own_load") ? 0U : 8U) +
           (is_open && json_is_true(json_object_get(fault, "hit_traffic")) ? 4U : 0U) +
           (!is_open || field_is(fault, "kind", "delay") ? 0U
            : field_is(fault, "kind", "loss")            ? 1U
                                                         : 2U);
}

int field_compare_faults(const json_t *a, const json_t *b)
{
    double starts[] = {field_number(a, "start"), field_number(b, "start")};
    if (weight_of(a) != weight_of(b))
        return weight_of(a) > weight_of(b) ? 1 : -1;
    return (starts[0] > starts[1]) - (starts[0] < starts[1]);
}

static void name_hops_of(json_t *hops, const json_t *names)
{
    for (size_t i = 0; i < json_array_size(hops); i++) {
        const char *hop = json_string_value(json_array_get(hops, i));
        const char *name = json_string_value(json_array_get(names, i));
        if (hop && name)
            json_array_set_new(hops, i, json_sprintf("%s (%s)", hop, name));
    }
}

void field_name_hops(json_t *status)
{
    const json_t *tunnels = json_object_get(status, "tunnels");
    for (size_t i = 0; i < json_array_size(tunnels); i++) {
        const json_t *paths = json_object_get(json_array_get(tunnels, i), "path_list");
        for (size_t j = 0; j < json_array_size(paths); j++) {
            const json_t *path = json_array_get(paths, j);
            name_hops_of(json_object_get(path, "hops_c2s"), json_object_get(path, "hop_names_c2s"));
            name_hops_of(json_object_get(path, "hops_s2c"), json_object_get(path, "hop_names_s2c"));
        }
    }
}

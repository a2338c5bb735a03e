#include "proxy/routes/ticket.h"

#include <stdio.h>

#include "common/endpoint.h"
#include "proxy/faults/hops.h"

enum { DSCP_MASK = 0x3F, DSCP_SHIFT = 2 };

/* Those of the list that name the fault, in a new array. */
static json_t *select_of_fault(const json_t *list, const json_t *fault)
{
    json_t *chosen = json_array();
    for (size_t i = 0; i < json_array_size(list); i++) {
        if (field_is(json_array_get(list, i), "fault", field_text(fault, "id")))
            json_array_append(chosen, json_array_get(list, i));
    }
    return chosen;
}

json_t *ticket_narrow_tunnel(json_t *tunnel, const json_t *fault)
{
    json_t *parts = select_of_fault(json_object_get(tunnel, "fault_paths"), fault);
    json_t *copy = json_array_size(parts) ? json_copy(tunnel) : NULL;
    json_object_set_new(copy, "suspects", parts);
    json_object_set_new(copy, "incidents",
                        select_of_fault(json_object_get(tunnel, "incidents"), fault));
    return copy;
}

static bool has_paths(const json_t *status, const json_t *fault)
{
    const json_t *tunnels = json_object_get(status, "tunnels");
    bool has = false;
    for (size_t i = 0; !has && i < json_array_size(tunnels); i++) {
        json_t *parts =
            select_of_fault(json_object_get(json_array_get(tunnels, i), "fault_paths"), fault);
        has = json_array_size(parts) > 0;
        json_decref(parts);
    }
    return has;
}

const json_t *ticket_find_fault(const json_t *status, const char *id)
{
    const json_t *faults = json_object_get(status, "faults");
    const json_t *best = NULL;
    for (size_t i = 0; i < json_array_size(faults); i++) {
        const json_t *fault = json_array_get(faults, i);
        bool local = field_is(fault, "cause", "own_load") || field_is(fault, "cause", "host");
        if (id ? field_is(fault, "id", id)
               : !local && (!best || field_compare_faults(fault, best) > 0) &&
                     has_paths(status, fault))
            best = fault;
    }
    return best;
}

/* As the sender of that direction sees it. A proxy of 0.2.0 gives only its own view. */
static const char *senders_end(const json_t *path, unsigned direction, bool outward, bool source)
{
    const char *end =
        json_string_value(field_of_direction(path, source ? "source" : "destination", direction));
    return end ? end : field_text(path, source == outward ? "local" : "remote");
}

const char *ticket_end(const json_t *path, unsigned direction, bool outward, bool source)
{
    return source ? senders_end(path, !direction, !outward, false)
                  : senders_end(path, direction, outward, false);
}

int ticket_dscp(const json_t *tunnel, unsigned direction)
{
    bool outward = direction == field_is(tunnel, "role", "server");
    const json_t *dscp = json_object_get(tunnel, outward ? "dscp" : "peer_dscp");
    return json_is_integer(dscp) ? (int)(json_integer_value(dscp) & DSCP_MASK) : -1;
}

void ticket_write_dscp(FILE *out, const json_t *tunnel, unsigned direction)
{
    int dscp = ticket_dscp(tunnel, direction);
    int other = ticket_dscp(tunnel, !direction);
    if (dscp < 0)
        return;
    fprintf(out, "<p>These packets are sent with DSCP %d.", dscp);
    if (other >= 0 && other != dscp)
        fprintf(out, " The two ends differ: those of the other direction have DSCP %d.", other);
    fputs("</p>\n", out);
}

/* Only numeric addresses go into a command. */
static bool read_end(const char *text, struct address *address)
{
    struct endpoint endpoint;
    return !endpoint_parse(&endpoint, text) &&
           address_from_text(address, endpoint.host, endpoint.port);
}

/* Routers hash the addresses, the ports and over IPv6 the flow label, and a host picks its uplink
 * by the source address or the device. */
const char *ticket_command(const json_t *path, unsigned direction, bool outward, int dscp,
                           char text[TICKET_COMMAND_SIZE])
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-";
    struct address from;
    struct address to;
    if (!read_end(senders_end(path, direction, outward, true), &from) ||
        !read_end(senders_end(path, direction, outward, false), &to))
        return "";
    const char *device = json_string_value(field_of_direction(path, "device", direction));
    json_int_t label = json_integer_value(field_of_direction(path, "flow_label", direction));
    char options[3][UNITS_TEXT_SIZE] = {"", "", ""};
    char hosts[2][ADDRESS_TEXT_SIZE];
    if (device && !device[strspn(device, plain)])
        snprintf(options[0], UNITS_TEXT_SIZE, " -i %.15s", device);
    if (label > 0)
        snprintf(options[1], UNITS_TEXT_SIZE, " -l %u", (unsigned)label);
    if (dscp > 0)
        snprintf(options[2], UNITS_TEXT_SIZE, " -t %d", dscp << DSCP_SHIFT);
    /* The far proxy ignores these probes, so the command must know by itself where to stop. */
    size_t hops = json_array_size(field_of_direction(path, "hops", direction));
    bool reached = json_is_true(field_of_direction(path, "reached", direction));
    snprintf(text, TICKET_COMMAND_SIZE,
             "traceroute -n -U -w 1 -m %u%s%s%s -s %s --sport=%u -p %u %s",
             reached ? (unsigned)MIN(hops, HOPS_MAX + 1) : HOPS_MAX, options[0], options[1],
             options[2], address_format_host(&from, hosts[0]), address_port(&from),
             address_port(&to), address_format_host(&to, hosts[1]));
    return text;
}

/* What sections must not share: names, ports, keys and files. */
#include <stdlib.h>
#include <string.h>

#include "proxy/config/draft.h"
#include "proxy/config/file_names.h"

/* A socket that a section will bind. */
struct binding {
    const struct section *section;
    const struct endpoint *address;
    enum service_protocol protocol;
    unsigned line;
    size_t file; /* 0 for the main config, and then in the order of reading */
};

static size_t file_number(const struct config_draft *draft, const struct section *section)
{
    size_t number = draft->included.gl_pathc;
    while (number && draft->included.gl_pathv[number - 1] != section->file)
        number--;
    return number;
}

static uint16_t further_ports(const struct binding *binding)
{
    return binding->section->kind == SECTION_SERVICE ? binding->section->service.further_ports : 0;
}

static bool check_tunnel_pair(const struct config_draft *draft, const struct section *first,
                              const struct section *second)
{
    const struct tunnel_settings *a = &first->tunnel.settings;
    const struct tunnel_settings *b = &second->tunnel.settings;
    if (strcmp(a->name, b->name) == 0)
        return fault(draft_line(draft, second, second->line), "%s is repeated; the first is on %s",
                     section_title(second).text,
                     draft_where(draft, first, first->line, second).text);
    if (tunnel_settings_share_peer(a, b) && a->server == b->server &&
        memcmp(a->private_key, b->private_key, KEY_SIZE) == 0 &&
        endpoint_equal(&first->tunnel.address, &second->tunnel.address))
        return fault(draft_place(draft, second, TUNNEL_PEER_PUBLIC_KEY),
                     "%s has the same address and keys as %s, so the server could not tell them "
                     "apart; give each client a key of its own",
                     section_title(second).text, section_title(first).text);
    return true;
}

static bool check_tunnels(const struct config_draft *draft)
{
    const struct section *tunnels = draft->tunnels.items;
    for (size_t i = 0; i < draft->tunnels.count; i++) {
        for (size_t j = 0; j < i; j++) {
            if (!check_tunnel_pair(draft, &tunnels[j], &tunnels[i]))
                return false;
        }
    }
    return true;
}

static bool check_service_names(const struct config_draft *draft)
{
    const struct section *services = draft->services.items;
    for (size_t i = 0; i < draft->services.count; i++) {
        const struct config_service *service = &services[i].service;
        for (size_t j = 0; j < i; j++) {
            if (services[j].service.tunnel == service->tunnel &&
                strcmp(services[j].service.name, service->name) == 0)
                return fault(draft_line(draft, &services[i], services[i].line),
                             "%s is repeated for %s; the first is on %s",
                             section_title(&services[i]).text,
                             section_title(&draft->tunnels.items[service->tunnel]).text,
                             draft_where(draft, &services[j], services[j].line, &services[i]).text);
        }
    }
    return true;
}

/* [::] takes IPv4 as well. What a name stands for is not known yet. */
static bool covers(const char *host, const char *other)
{
    return strcmp(host, other) == 0 || strcmp(host, "::") == 0 ||
           (strcmp(host, "0.0.0.0") == 0 && !strchr(other, ':'));
}

static bool collide(const struct binding *a, const struct binding *b)
{
    bool both_tunnels = a->section->kind == SECTION_TUNNEL && b->section->kind == SECTION_TUNNEL;
    if (a->protocol != b->protocol || (both_tunnels && endpoint_equal(a->address, b->address)))
        return false;
    return covers(a->address->host, b->address->host) || covers(b->address->host, a->address->host);
}

static int by_port_and_line(const void *first, const void *second)
{
    const struct binding *a = first;
    const struct binding *b = second;
    if (a->address->port != b->address->port)
        return a->address->port - b->address->port;
    if (a->file != b->file)
        return (a->file > b->file) - (a->file < b->file);
    return (a->line > b->line) - (a->line < b->line);
}

static size_t list_bindings(const struct config_draft *draft, struct binding *bindings)
{
    size_t count = 0;
    const struct section *at = &draft->global;
    if (at->global.metrics.port)
        bindings[count++] = (struct binding){at, &at->global.metrics, SERVICE_TCP,
                                             at->key_lines[GLOBAL_METRICS], 0};
    if (at->global.web.port)
        bindings[count++] =
            (struct binding){at, &at->global.web, SERVICE_TCP, at->key_lines[GLOBAL_WEB], 0};
    for (size_t i = 0; i < draft->tunnels.count; i++) {
        at = &draft->tunnels.items[i];
        if (at->tunnel.settings.server)
            bindings[count++] =
                (struct binding){at, &at->tunnel.address, SERVICE_UDP, at->key_lines[TUNNEL_LISTEN],
                                 file_number(draft, at)};
    }
    for (size_t i = 0; i < draft->services.count; i++) {
        at = &draft->services.items[i];
        if (service_role(&at->service) == SERVICE_LISTEN)
            bindings[count++] =
                (struct binding){at, &at->service.address, at->service.protocol,
                                 at->key_lines[SERVICE_LISTEN], file_number(draft, at)};
    }
    return count;
}

static bool check_binding(const struct config_draft *draft, const struct binding *bindings,
                          size_t index, uint16_t longest_range)
{
    const struct binding *binding = &bindings[index];
    if (strcmp(binding->address->host, draft->global.global.control) == 0)
        return fault(draft_line(draft, binding->section, binding->line),
                     "listen: that is this proxy's control socket");
    while (index-- && bindings[index].address->port + longest_range >= binding->address->port) {
        const struct binding *earlier = &bindings[index];
        char text[ENDPOINT_TEXT_SIZE];
        if (earlier->address->port + further_ports(earlier) < binding->address->port ||
            !collide(earlier, binding))
            continue;
        char what[sizeof "TCP port 65535"] = "the socket";
        if (binding->address->port)
            snprintf(what, sizeof what, "%s port %u",
                     binding->protocol == SERVICE_UDP ? "UDP" : "TCP", binding->address->port);
        return fault(draft_line(draft, binding->section, binding->line),
                     "%s is taken: %s listens on %s (%s)", what,
                     section_title(earlier->section).text,
                     endpoint_format_range(earlier->address, further_ports(earlier), text),
                     draft_where(draft, earlier->section, earlier->line, binding->section).text);
    }
    return true;
}

static bool check_ports(const struct config_draft *draft)
{
    struct binding *bindings =
        calloc(2 + draft->tunnels.count + draft->services.count, sizeof *bindings);
    if (!bindings)
        return fault(draft->file, "out of memory");
    size_t count = list_bindings(draft, bindings);
    qsort(bindings, count, sizeof *bindings, by_port_and_line);
    bool good = true;
    uint16_t longest_range = 0;
    for (size_t i = 0; good && i < count; i++) {
        good = check_binding(draft, bindings, i, longest_range);
        longest_range = MAX(longest_range, further_ports(&bindings[i]));
    }
    free(bindings);
    return good;
}

/* A prefix that both intercept on some port, or NULL. Of two that differ, the longer one wins. */
static const struct prefix *shared_intercept(const struct config_service *a,
                                             const struct config_service *b)
{
    bool share_port = false;
    for (size_t i = 0; !share_port && a->protocol == b->protocol && i < a->ports.count; i++)
        share_port = port_list_overlaps(&b->ports, a->ports.items[i]);
    for (size_t i = 0; share_port && i < a->intercept.count; i++) {
        for (size_t j = 0; j < b->intercept.count; j++) {
            if (prefix_equal(&a->intercept.items[i], &b->intercept.items[j]))
                return &a->intercept.items[i];
        }
    }
    return NULL;
}

static bool check_intercepts(const struct config_draft *draft)
{
    const struct section *services = draft->services.items;
    for (size_t i = 0; i < draft->services.count; i++) {
        for (size_t j = 0; services[i].service.intercept.count && j < i; j++) {
            const struct prefix *prefix =
                shared_intercept(&services[j].service, &services[i].service);
            char text[PREFIX_TEXT_SIZE];
            if (prefix)
                return fault(draft_place(draft, &services[i], SERVICE_INTERCEPT),
                             "intercept: %s is taken on some of these ports: %s intercepts it (%s)",
                             prefix_format(prefix, text), section_title(&services[j]).text,
                             draft_where(draft, &services[j],
                                         services[j].key_lines[SERVICE_INTERCEPT], &services[i])
                                 .text);
        }
    }
    return true;
}

static bool check_output(const struct config_draft *draft, enum key_id key, const char *path)
{
    if (!path || *path != '/' ||
        (key == GLOBAL_RECORDS && draft->records_in_use &&
         strcmp(path, draft->records_in_use) == 0))
        return true;
    bool is_input = file_name_same_file(path, draft->path);
    for (size_t i = 0; !is_input && i < draft->included.gl_pathc; i++)
        is_input = file_name_same_file(path, draft->included.gl_pathv[i]);
    if (!is_input && draft->mesh.line)
        is_input = file_name_same_file(path, draft->mesh.tunnel.private_key_file);
    for (size_t i = 0; !is_input && i < draft->tunnels.count; i++) {
        const struct config_tunnel *tunnel = &draft->tunnels.items[i].tunnel;
        is_input =
            file_name_same_file(path, tunnel->private_key_file) ||
            (tunnel->preshared_key_file && file_name_same_file(path, tunnel->preshared_key_file));
    }
    return !is_input ||
           fault(draft_place(draft, &draft->global, key),
                 "%s would write to this config or to one of its key files", keys[key].name);
}

/* By name alone, since its disk may hang. The history's writer refuses any file that is not one. */
static bool check_history(const struct config_draft *draft)
{
    const struct config_global *global = &draft->global.global;
    bool shared =
        global->history && (strcmp(global->history, global->control) == 0 ||
                            (global->records && strcmp(global->history, global->records) == 0));
    return !shared || fault(draft_place(draft, &draft->global, GLOBAL_HISTORY),
                            "history needs a file of its own, apart from records and control");
}

bool draft_check_conflicts(const struct config_draft *draft)
{
    return check_tunnels(draft) && check_service_names(draft) && check_ports(draft) &&
           check_intercepts(draft) && check_history(draft) &&
           check_output(draft, GLOBAL_RECORDS, draft->global.global.records) &&
           check_output(draft, GLOBAL_CONTROL, draft->global.global.control);
}

/* What the keys of one section ask of each other. */
#include <string.h>

#include "common/log.h"
#include "proxy/config/draft.h"
#include "proxy/config/file_names.h"
#include "proxy/config/lists.h"

enum { MARKS_SHOWING_RTT = MARK_SPIN | MARK_VEC | MARK_T };

static bool require_one_of(const struct config_draft *draft, const struct section *section,
                           enum key_id a, enum key_id b)
{
    const unsigned *lines = section->key_lines;
    if (!lines[a] && !lines[b])
        return fault(draft_place(draft, section, a), "%s needs either %s or %s",
                     section_title(section).text, keys[a].name, keys[b].name);
    if (lines[a] && lines[b])
        return fault(draft_line(draft, section, MAX(lines[a], lines[b])),
                     "%s has both %s and %s; one belongs in the other site's config",
                     section_title(section).text, keys[a].name, keys[b].name);
    return true;
}

static bool settle_marks(const struct config_draft *draft, struct section *section)
{
    struct tunnel_settings *settings = &section->tunnel.settings;
    bool named = section->key_lines[TUNNEL_MARKS] && !(settings->marks & MARKS_NOT_NAMED);
    settings->marks &= MARKS_ALL;
    if (!settings->hidden_delay)
        return true;
    char text[MARKS_TEXT_SIZE];
    if (named && settings->marks & MARKS_SHOWING_RTT)
        return fault(draft_place(draft, section, TUNNEL_MARKS),
                     "marks: %s would give away the RTT that hidden_delay hides",
                     marks_format(settings->marks & MARKS_SHOWING_RTT, text));
    settings->marks &= (uint16_t)~MARKS_SHOWING_RTT;
    struct place place = draft_place(draft, section, TUNNEL_HIDDEN_DELAY);
    if (settings->server)
        log_message(LOG_WARNING,
                    "%s:%u: hidden_delay hides nothing at the end that listens; set it at the end "
                    "that connects",
                    place.file, place.line);
    return true;
}

static bool settle_paths(const struct config_draft *draft, struct section *section)
{
    struct config_tunnel *tunnel = &section->tunnel;
    struct tunnel_settings *settings = &tunnel->settings;
    struct place bind = draft_place(draft, section, TUNNEL_BIND);
    if (!settings->paths)
        settings->paths = settings->server ? PATHS_MAX : 1;
    if (!section->key_lines[TUNNEL_TRACE])
        settings->trace = settings->paths > 1;
    if (settings->server)
        return !tunnel->bind.count ||
               fault(bind,
                     "bind belongs at the end that connects; `listen` gives this end's address");
    tunnel->address = tunnel->connect.items[0];
    for (size_t i = 0; i < tunnel->connect.count; i++) {
        char text[ENDPOINT_TEXT_SIZE];
        if (!lists_can_reach(&tunnel->bind, &tunnel->connect.items[i]))
            return fault(bind, "bind: none of these can reach %s, which is of the other IP version",
                         endpoint_format(&tunnel->connect.items[i], text));
    }
    return true;
}

static bool settle_tunnel(const struct config_draft *draft, struct section *section)
{
    struct tunnel_settings *settings = &section->tunnel.settings;
    if (!require_one_of(draft, section, TUNNEL_CONNECT, TUNNEL_LISTEN) ||
        !draft_require(draft, section, TUNNEL_PRIVATE_KEY_FILE) ||
        !draft_require(draft, section, TUNNEL_PEER_PUBLIC_KEY))
        return false;
    settings->server = section->key_lines[TUNNEL_LISTEN] != 0;
    if (settings->cipher != CIPHER_AUTO && !cipher_available(settings->cipher))
        return fault(draft_place(draft, section, TUNNEL_CIPHER),
                     "cipher: this machine's processor lacks %s; use auto or %s",
                     cipher_name(settings->cipher), cipher_name(CIPHER_CHACHA20POLY1305));
    return settle_paths(draft, section) && settle_marks(draft, section);
}

static bool find_tunnel(const struct config_draft *draft, struct section *section)
{
    const struct section_list *tunnels = &draft->tunnels;
    struct place place = draft_place(draft, section, SERVICE_TUNNEL);
    if (!section->key_lines[SERVICE_TUNNEL] && draft->mesh.line && tunnels->count != 1)
        return fault(place, "%s needs 'site = NAME' to say where it lives, or 'tunnel = NAME'",
                     section_title(section).text);
    if (!section->key_lines[SERVICE_TUNNEL])
        return tunnels->count == 1 ||
               fault(place, "%s needs 'tunnel = NAME', since there are several tunnels",
                     section_title(section).text);
    for (size_t i = 0; i < tunnels->count; i++) {
        section->service.tunnel = i;
        if (strcmp(section->tunnel_name, section_name(&tunnels->items[i])) == 0)
            return true;
    }
    struct spelling spelling = {.typed = section->tunnel_name};
    for (size_t i = 0; i < tunnels->count; i++)
        spelling_offer(&spelling, section_name(&tunnels->items[i]));
    fault(place, "tunnel: there is no [tunnel %s]", section->tunnel_name);
    return fault_suggest(place, &spelling);
}

static bool settle_service(struct config_draft *draft, struct section *section)
{
    const struct config_service *service = &section->service;
    if (!draft_settle_service(draft, section) || !find_tunnel(draft, section))
        return false;
    draft->tunnels.items[service->tunnel].tunnel.settings.has_targets |= !service->listens;
    return true;
}

bool draft_settle_control(struct config_draft *draft)
{
    struct config_global *global = &draft->global.global;
    global->control_is_default = !global->control;
    if (global->control_is_default)
        global->control = file_name_default_control(draft->path);
    if (!global->control)
        return fault(draft->file, "out of memory");
    return file_name_fits_socket(global->control) ||
           fault(draft_place(draft, &draft->global, GLOBAL_CONTROL),
                 "control: %s is too long: a socket's path has at most 107 bytes",
                 fault_quote_path(global->control).text);
}

bool draft_apply_rules(struct config_draft *draft)
{
    if (!draft->tunnels.count && !draft->mesh.line)
        return fault(place_at(draft->file, 1),
                     "there is no [tunnel NAME] section; 'marktun init' writes a first config");
    for (size_t i = 0; i < draft->tunnels.count; i++) {
        if (!settle_tunnel(draft, &draft->tunnels.items[i]))
            return false;
    }
    for (size_t i = 0; i < draft->services.count; i++) {
        if (!settle_service(draft, &draft->services.items[i]))
            return false;
    }
    return draft_settle_control(draft);
}

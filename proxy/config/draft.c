#include "proxy/config/draft.h"

#include <stdlib.h>
#include <string.h>

#include "proxy/config/secret.h"
#include "proxy/config/syntax.h"
#include "proxy/config/value.h"

void section_list_clear(struct section_list *list)
{
    if (list->items)
        explicit_bzero(list->items, list->count * sizeof *list->items);
    free(list->items);
    *list = (struct section_list){0};
}

void tunnel_free_values(const struct config_tunnel *tunnel)
{
    free(tunnel->connect.items);
    free(tunnel->bind.items);
    free(tunnel->private_key_file);
    free(tunnel->preshared_key_file);
}

void section_free_values(const struct section *section)
{
    free(section->from.items);
    if (section->kind == SECTION_SERVICE)
        service_free_lists(&section->service);
    else if (section->kind == SECTION_LINK)
        free(section->link.addresses.items);
    else
        tunnel_free_values(&section->tunnel);
}

void section_list_free(struct section_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        section_free_values(&list->items[i]);
    section_list_clear(list);
}

struct section *section_list_append(struct section_list *list, enum section_kind kind)
{
    if (list->count == list->capacity) {
        struct section_list larger = {.count = list->count, .capacity = 2 * list->capacity + 4};
        larger.items = calloc(larger.capacity, sizeof *larger.items);
        if (!larger.items)
            return NULL;
        if (list->count)
            memcpy(larger.items, list->items, list->count * sizeof *list->items);
        section_list_clear(list);
        *list = larger;
    }
    list->items[list->count] = section_default(kind);
    return &list->items[list->count++];
}

bool draft_require(const struct config_draft *draft, const struct section *section, enum key_id key)
{
    return section->key_lines[key] || fault(draft_place(draft, section, key), "%s lacks %s",
                                            section_title(section).text, keys[key].name);
}

struct where draft_where(const struct config_draft *draft, const struct section *section,
                         unsigned line, const struct section *subject)
{
    struct where where;
    const char *file = draft_line(draft, section, line).file;
    if (file == draft_line(draft, subject, line).file)
        snprintf(where.text, sizeof where.text, "line %u", line);
    else
        snprintf(where.text, sizeof where.text, "line %u of %s", line, file);
    return where;
}

static bool close_section(const struct config_draft *draft)
{
    const struct section *section = draft->current;
    if (!section)
        return true;
    for (size_t key = 0; key < KEYS_COUNT; key++) {
        if (section->key_lines[key])
            return true;
    }
    return fault(draft_line(draft, section, section->line),
                 "%s is empty; give it keys or remove it", section_title(section).text);
}

/* `init` used to write no [global], so scripts append their own to the one that it writes now. */
static bool holds_only_history(const struct section *global)
{
    for (enum key_id key = 0; key < KEYS_COUNT; key++) {
        if (global->key_lines[key] && key != GLOBAL_HISTORY)
            return false;
    }
    return true;
}

static bool open_global(struct config_draft *draft, struct place place, const char *name)
{
    if (draft->included_folder)
        return fault(place, "[global] belongs in the main config; an included file holds only "
                            "tunnels, services, sites and links");
    if (*name)
        return fault(place, "[global] takes no name");
    if (draft->global.line && !holds_only_history(&draft->global))
        return fault(place, "[global] is repeated; the first is on line %u", draft->global.line);
    draft->global.line = place.line;
    draft->current = &draft->global;
    return true;
}

static bool open_mesh(struct config_draft *draft, struct place place, const char *name)
{
    struct section *mesh = &draft->mesh;
    if (*name)
        return fault(place, "[mesh] takes no name; 'site = NAME' in it says which site this is");
    if (mesh->line)
        return fault(
            place, "[mesh] is repeated; the first is on %s",
            draft_where(draft, mesh, mesh->line, &(struct section){.file = place.file}).text);
    mesh->file = place.file;
    mesh->line = place.line;
    draft->current = mesh;
    return true;
}

static bool open_named(struct config_draft *draft, struct place place, enum section_kind kind,
                       const char *name)
{
    const char *word = section_kind_names[kind];
    if (!*name)
        return fault(place, "[%s] needs a name, as in [%s NAME]", word, word);
    const char *problem = name_problem(name);
    if (problem)
        return fault(place, "%s %s", fault_quote(name).text, problem);

    const struct {
        struct section_list *list;
        size_t most;
    } lists[SECTION_KIND_COUNT] = {[SECTION_TUNNEL] = {&draft->tunnels, CONFIG_TUNNELS_MAX},
                                   [SECTION_SERVICE] = {&draft->services, CONFIG_SERVICES_MAX},
                                   [SECTION_SITE] = {&draft->sites, CONFIG_SITES_MAX},
                                   [SECTION_LINK] = {&draft->links, CONFIG_LINKS_MAX}};
    struct section_list *list = lists[kind].list;
    if (list->count == lists[kind].most)
        return fault(place, "a config holds at most %zu %ss", list->count, word);
    struct section *section = section_list_append(list, kind);
    draft->current = section;
    if (!section)
        return fault(place, "out of memory");
    section->file = place.file;
    section->line = place.line;
    snprintf(kind == SECTION_LINK      ? section->link.name
             : kind == SECTION_SERVICE ? section->service.name
                                       : section->tunnel.settings.name,
             NAME_SIZE, "%s", name);
    return true;
}

static bool on_section(void *context, struct place place, char *word, char *name)
{
    struct config_draft *draft = context;
    if (!close_section(draft))
        return false;
    struct spelling spelling = {.typed = word};
    for (enum section_kind kind = 0; kind < SECTION_KIND_COUNT; kind++) {
        if (strcasecmp(word, section_kind_names[kind]) == 0)
            return kind == SECTION_GLOBAL ? open_global(draft, place, name)
                   : kind == SECTION_MESH ? open_mesh(draft, place, name)
                                          : open_named(draft, place, kind, name);
        spelling_offer(&spelling, section_kind_names[kind]);
    }
    fault(place,
          "unknown section %s: there are [global], [tunnel NAME], [service NAME], [mesh], [site "
          "NAME] and [link NAME]",
          fault_quote(word).text);
    return fault_suggest(place, &spelling);
}

static bool unknown_key(const struct section *section, struct place place, const char *name)
{
    if (secret_suspected(name, false))
        return fault(place, "expected 'key = value', not what looks like a key; a private key "
                            "goes in a file of its own, named by private_key_file");
    if (!section)
        return fault(place, "%s stands before any section; begin with [tunnel NAME] or [global]",
                     fault_quote(name).text);

    struct spelling spelling = {.typed = name};
    for (const struct key *key = keys; key < keys + KEYS_COUNT; key++) {
        size_t length = strlen(key->name);
        if (strcasecmp(name, key->name) == 0)
            return fault(place, "%s belongs in a [%s] section, not in %s", key->name,
                         section_kind_names[key->section], section_title(section).text);
        if (!key_belongs_in(key, section->kind))
            continue;
        if (strncasecmp(name, key->name, length) == 0 && strchr(BLANKS, name[length]))
            return fault(place, "'=' is missing after %s", key->name);
        spelling_offer(&spelling, key->name);
    }
    fault(place, "unknown key %s in %s", fault_quote(name).text, section_title(section).text);
    return fault_suggest(place, &spelling);
}

static bool on_pair(void *context, struct place place, char *name, char *value)
{
    struct config_draft *draft = context;
    struct section *section = draft->current;
    const struct key *key = section ? keys_find(section->kind, name) : NULL;
    if (!key)
        return unknown_key(section, place, name);
    unsigned *line = &section->key_lines[key - keys];
    if (*line)
        return fault(place, "%s is repeated; the first is on line %u", key->name, *line);
    *line = place.line;
    struct folders folders = {draft->included_folder ? draft->included_folder : draft->folder,
                              draft->folder};
    return value_parse(key, value, folders, place, section);
}

bool draft_read(struct config_draft *draft, struct place file, char *text)
{
    draft->current = NULL;
    struct syntax_handler handler = {.context = draft, .section = on_section, .pair = on_pair};
    return syntax_parse(text, file, &handler) && close_section(draft);
}

static bool find_global(void *context, struct place place, char *word, char *name)
{
    (void)place;
    (void)name;
    struct config_draft *draft = context;
    bool is_global = strcasecmp(word, section_kind_names[SECTION_GLOBAL]) == 0;
    draft->current = is_global ? &draft->global : NULL;
    return true;
}

static bool find_path(void *context, struct place place, char *name, char *value)
{
    const struct key *key = keys_find(SECTION_GLOBAL, name);
    return (key != &keys[GLOBAL_CONTROL] && key != &keys[GLOBAL_HISTORY]) ||
           on_pair(context, place, name, value);
}

void draft_read_paths(struct config_draft *draft, char *text)
{
    struct syntax_handler handler = {
        .context = draft, .section = find_global, .pair = find_path, .passes_over_faults = true};
    syntax_parse(text, draft->file, &handler);
}

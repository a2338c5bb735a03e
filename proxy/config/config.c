#include "proxy/config/config.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "proxy/config/draft.h"
#include "proxy/config/file_names.h"
#include "proxy/config/text.h"

static void free_global_values(const struct config_global *global)
{
    free(global->web_hosts.items);
    free(global->records);
    free(global->history);
    free(global->control);
    free(global->include);
}

static bool begin_draft(struct config_draft *draft, struct place file, struct text *text)
{
    *draft = (struct config_draft){.file = file,
                                   .global = section_default(SECTION_GLOBAL),
                                   .mesh = section_default(SECTION_MESH)};
    draft->path = file_name_absolute(file.file);
    draft->folder = draft->path ? file_name_folder(draft->path) : NULL;
    if (!draft->folder)
        return fault(file, "cannot find its folder: %s", strerror(errno));
    unsigned line;
    const char *cause = text_normalize(text, &line);
    return !cause || fault(place_at(file, line), "%s", cause);
}

static void end_draft(struct config_draft *draft)
{
    free_global_values(&draft->global.global);
    section_free_values(&draft->mesh);
    explicit_bzero(&draft->mesh, sizeof draft->mesh);
    section_list_free(&draft->tunnels);
    section_list_free(&draft->services);
    section_list_free(&draft->sites);
    section_list_free(&draft->links);
    if (draft->included.gl_pathv)
        globfree(&draft->included);
    free(draft->folder);
    free(draft->path);
}

/* Takes the paths out of the draft. */
static struct config *make_config(struct config_draft *draft)
{
    struct config *config = calloc(1, sizeof *config);
    if (config) {
        config->tunnels = calloc(draft->tunnels.count + 1, sizeof *config->tunnels);
        config->services = calloc(draft->services.count + 1, sizeof *config->services);
        config->mesh.sites = calloc(draft->sites.count + 1, sizeof *config->mesh.sites);
        config->links = calloc(draft->links.count + 1, sizeof *config->links);
    }
    if (!config || !config->tunnels || !config->services || !config->mesh.sites || !config->links) {
        config_free(config);
        fault(draft->file, "out of memory");
        return NULL;
    }
    config->path = draft->path;
    draft->path = NULL;
    config->global = draft->global.global;
    draft->global.global = (struct config_global){0};
    memcpy(config->mesh.site, draft->mesh.site_name, NAME_SIZE);
    for (size_t i = 0; i < draft->sites.count; i++) {
        struct config_site *site = &config->mesh.sites[config->mesh.site_count++];
        memcpy(site->name, section_name(&draft->sites.items[i]), NAME_SIZE);
    }
    for (size_t i = 0; i < draft->tunnels.count; i++)
        config->tunnels[config->tunnel_count++] = draft->tunnels.items[i].tunnel;
    section_list_clear(&draft->tunnels);
    for (size_t i = 0; i < draft->services.count; i++)
        config->services[config->service_count++] = draft->services.items[i].service;
    section_list_clear(&draft->services);
    for (size_t i = 0; i < draft->links.count; i++)
        config->links[config->link_count++] = draft->links.items[i].link;
    section_list_clear(&draft->links);
    return config;
}

/* Frees the text. */
static struct config *parse(struct place file, struct text *text, int (*open_file)(const char *),
                            bool includes, const char *records_in_use)
{
    struct config_draft draft;
    bool begun = begin_draft(&draft, file, text);
    draft.open_file = open_file;
    draft.records_in_use = records_in_use;
    struct config *config = NULL;
    if (begun && draft_read(&draft, file, text->bytes) &&
        (!includes || draft_read_included(&draft)) && draft_expand_mesh(&draft) &&
        draft_apply_rules(&draft) && draft_read_key_files(&draft) && draft_check_conflicts(&draft))
        config = make_config(&draft);
    end_draft(&draft);
    text_free(text);
    return config;
}

static bool read_file(struct place file, struct text *text)
{
    return text_read_file(text, file.file) ||
           fault(file, "cannot read the config: %s", strerror(errno));
}

static struct config *load(const char *path, const char *records_in_use, struct config_error *error)
{
    struct place file = {.file = path, .error = error};
    struct text text;
    return read_file(file, &text) ? parse(file, &text, file_name_open, true, records_in_use) : NULL;
}

struct config *config_load(const char *path, struct config_error *error)
{
    return load(path, NULL, error);
}

struct config *config_reload(const struct config *running, struct config_error *error)
{
    return load(running->path, running->global.records, error);
}

struct config *config_parse(const char *path, const void *bytes, size_t size,
                            int (*open_file)(const char *path), struct config_error *error)
{
    struct place file = {.file = path, .error = error};
    struct text text = {calloc(size + 1, 1), size};
    if (!text.bytes) {
        fault(file, "out of memory");
        return NULL;
    }
    memcpy(text.bytes, bytes, size);
    return parse(file, &text, open_file, false, NULL);
}

static char *load_path(const char *path, enum key_id key, struct config_error *error)
{
    struct place file = {.file = path, .error = error};
    struct text text;
    if (!read_file(file, &text))
        return NULL;
    struct config_draft draft;
    char *found = NULL;
    if (begin_draft(&draft, file, &text)) {
        struct config_global *global = &draft.global.global;
        char **field = key == GLOBAL_CONTROL ? &global->control : &global->history;
        draft_read_paths(&draft, text.bytes);
        if (key == GLOBAL_CONTROL
                ? draft_settle_control(&draft)
                : *field ||
                      fault(file, "it keeps no history: set 'history' in [global] to a file")) {
            found = *field;
            *field = NULL;
        }
    }
    end_draft(&draft);
    text_free(&text);
    return found;
}

char *config_load_control(const char *path, struct config_error *error)
{
    return load_path(path, GLOBAL_CONTROL, error);
}

char *config_load_history(const char *path, struct config_error *error)
{
    return load_path(path, GLOBAL_HISTORY, error);
}

void config_free(struct config *config)
{
    if (!config)
        return;
    for (size_t i = 0; i < config->tunnel_count; i++) {
        tunnel_free_values(&config->tunnels[i]);
        explicit_bzero(&config->tunnels[i], sizeof config->tunnels[i]);
    }
    for (size_t i = 0; i < config->service_count; i++)
        service_free_lists(&config->services[i]);
    for (size_t i = 0; i < config->link_count; i++)
        free(config->links[i].addresses.items);
    free(config->links);
    free_global_values(&config->global);
    free(config->services);
    free(config->tunnels);
    free(config->mesh.sites);
    free(config->path);
    free(config);
}

/* A config while it is being read: its sections, with the line of everything in them. */
#ifndef MARKTUN_CONFIG_DRAFT_H
#define MARKTUN_CONFIG_DRAFT_H

#include <glob.h>

#include "proxy/config/fault.h"
#include "proxy/config/keys.h"

struct section_list {
    struct section *items;
    size_t count, capacity;
};

struct config_draft {
    struct place file;
    char *path, *folder; /* absolute */
    glob_t included;
    char *included_folder; /* of the included file that is being read, else NULL */
    int (*open_file)(const char *path);
    const char *records_in_use;  /* at a reload; else NULL */
    struct section global, mesh; /* with line 0 where there is none */
    struct section_list tunnels, services, sites, links;
    struct section *current;
};

static inline struct place draft_line(const struct config_draft *draft,
                                      const struct section *section, unsigned line)
{
    return (struct place){section->file ? section->file : draft->file.file, line,
                          draft->file.error};
}

/* The line of a key, or of its section if it is not given. */
static inline struct place draft_place(const struct config_draft *draft,
                                       const struct section *section, enum key_id key)
{
    if (section->key_files[key])
        return (struct place){section->key_files[key], section->key_lines[key], draft->file.error};
    return draft_line(draft, section,
                      section->key_lines[key] ? section->key_lines[key] : section->line);
}

/* For a key that a section lacks: the fault says so. */
bool draft_require(const struct config_draft *draft, const struct section *section,
                   enum key_id key);

struct where {
    char text[CONFIG_ERROR_SIZE / 4];
};

/* "line 3" or "line 3 of FILE": a line of `section`, for a message about `subject`. */
struct where draft_where(const struct config_draft *draft, const struct section *section,
                         unsigned line, const struct section *subject);

/* The steps of loading, in order. Each is false at its first fault. */

/* Fills the sections from normalized text, and checks each value alone. */
bool draft_read(struct config_draft *draft, struct place file, char *text);

/* Does the same for each file that `include` names. */
bool draft_read_included(struct config_draft *draft);

/* Turns [mesh], its sites and their services into this site's tunnels and services. */
bool draft_expand_mesh(struct config_draft *draft);

/* Checks the keys of each section together, and settles what depends on others. */
bool draft_apply_rules(struct config_draft *draft);

bool draft_read_key_files(struct config_draft *draft);

/* Checks the sections against each other. */
bool draft_check_conflicts(const struct config_draft *draft);

/* Instead of all those: reads only `control` and `history`, and passes over faults. */
void draft_read_paths(struct config_draft *draft, char *text);

/* Part of the rules: derives the control socket's path, or checks the one given. */
bool draft_settle_control(struct config_draft *draft);

/* Part of the rules: finds which end of a service this is, and checks its keys together. */
bool draft_settle_service(const struct config_draft *draft, struct section *section);

/* A settled service's role: its one key of `listen`, `target`, `intercept` and `allow`. */
enum key_id service_role(const struct config_service *service);

/* Whether `key` can stand beside the key `role`. */
bool service_role_takes(enum key_id role, enum key_id key);

/* Frees its prefixes and ports. */
void service_free_lists(const struct config_service *service);

/* A new section with its defaults, which may move the others. NULL if out of memory. */
struct section *section_list_append(struct section_list *list, enum section_kind kind);

/* Frees the paths and lists in a section. */
void section_free_values(const struct section *section);

/* The same for a settled tunnel. */
void tunnel_free_values(const struct config_tunnel *tunnel);

/* Frees the list and all in it. */
void section_list_free(struct section_list *list);

/* Wipes and frees the list, but not the paths in it. */
void section_list_clear(struct section_list *list);

#endif

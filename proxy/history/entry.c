#include "proxy/history/entry.h"

#include <stdlib.h>
#include <string.h>

#include "proxy/faults/fault_record.h"

static struct history_entry *create(enum entry_kind kind, size_t text_size)
{
    struct history_entry *entry = calloc(1, sizeof *entry + text_size);
    if (entry) {
        entry->size = sizeof *entry + text_size;
        entry->kind = kind;
    }
    return entry;
}

struct history_entry *entry_of_minute(const struct history_tunnel *tunnel,
                                      const struct minute *minute)
{
    struct history_entry *entry = create(ENTRY_MINUTE, 0);
    if (entry) {
        entry->tunnel = *tunnel;
        entry->minute = *minute;
    }
    return entry;
}

struct history_entry *entry_of_route(const struct history_tunnel *tunnel,
                                     const struct route_change *route)
{
    size_t before = strlen(route->before) + 1;
    size_t after = strlen(route->after) + 1;
    struct history_entry *entry = create(ENTRY_ROUTE, before + after);
    if (entry) {
        entry->tunnel = *tunnel;
        entry->route = *route;
        entry->route.before = memcpy(entry->text, route->before, before);
        entry->route.after = memcpy(entry->text + before, route->after, after);
    }
    return entry;
}

struct history_entry *entry_of_fault(const struct fault *fault, const struct link_names *names)
{
    json_t *object = fault_to_json(fault, names);
    char *record = json_dumps(object, JSON_COMPACT | JSON_REAL_PRECISION(16));
    json_decref(object);
    size_t size = record ? strlen(record) + 1 : 0;
    struct history_entry *entry = record ? create(ENTRY_FAULT, size) : NULL;
    if (entry)
        entry->fault = (struct stored_fault){fault->id, fault->start, fault->end,
                                             memcpy(entry->text, record, size)};
    free(record);
    return entry;
}

void entries_free(struct history_entry *first)
{
    while (first) {
        struct history_entry *next = first->next;
        free(first);
        first = next;
    }
}

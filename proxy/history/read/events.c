#include "proxy/history/read/events.h"

#include <stdlib.h>
#include <string.h>

#include "observer-lite/signals/figure.h"

/* The two ends learn of a change at their own pace, and their clocks may differ. */
#define SAME_CHANGE_WITHIN MINUTE

void *events_grow(void *items, size_t count, size_t item_size)
{
    bool full = (count & (count - 1)) == 0;
    return full ? reallocarray(items, MAX(2 * count, 1), item_size) : items;
}

static void free_route(struct past_route *route)
{
    free((char *)route->change.before);
    free((char *)route->change.after);
}

void events_clear(struct events *events)
{
    for (size_t i = 0; i < events->fault_count; i++) {
        json_decref(events->faults[i].record);
        free(events->faults[i].fault);
        free(events->faults[i].pairs);
    }
    for (size_t i = 0; i < events->route_count; i++)
        free_route(&events->routes[i]);
    free(events->faults);
    free(events->routes);
    *events = (struct events){0};
}

/* Only what addresses are written with is kept. */
static char *copy_hops(const char *text)
{
    return strndup(text, strspn(text, "0123456789abcdef.:* "));
}

static bool add_route(struct events *events, const struct statement *row, size_t pair, size_t file)
{
    enum { TIME = 1, DIRECTION, FROM_PATH, TO_PATH, OLD_HOPS, NEW_HOPS };
    struct past_route *routes = events_grow(events->routes, events->route_count, sizeof *routes);
    if (!routes)
        return false;
    events->routes = routes;
    struct route_change change = {.time = statement_time(row, TIME),
                                  .direction = DIRECTION_BOTH,
                                  .from_path = (unsigned)statement_integer(row, FROM_PATH),
                                  .to_path = (unsigned)statement_integer(row, TO_PATH),
                                  .before = copy_hops(statement_text(row, OLD_HOPS)),
                                  .after = copy_hops(statement_text(row, NEW_HOPS))};
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        if (strcmp(statement_text(row, DIRECTION), direction_name(way)) == 0)
            change.direction = way;
    }
    routes[events->route_count++] =
        (struct past_route){.pair = pair, .file = file, .change = change};
    return change.before && change.after;
}

static int compare_routes(const void *left, const void *right)
{
    const struct past_route *a = left;
    const struct past_route *b = right;
    if (a->change.time != b->change.time)
        return a->change.time < b->change.time ? -1 : 1;
    if (a->pair != b->pair)
        return a->pair < b->pair ? -1 : 1;
    return (int)b->change.direction - (int)a->change.direction;
}

static bool is_same_change(const struct past_route *a, const struct past_route *b)
{
    return a->pair == b->pair && a->file != b->file && a->change.direction == b->change.direction &&
           a->change.to_path == b->change.to_path && strcmp(a->change.after, b->change.after) == 0;
}

static void drop_repeats(struct events *events)
{
    struct past_route *routes = events->routes;
    for (size_t i = 0; i < events->route_count; i++) {
        for (size_t earlier = i;
             earlier-- > 0 && !routes[i].repeats &&
             routes[i].change.time - routes[earlier].change.time < SAME_CHANGE_WITHIN;)
            routes[i].repeats =
                !routes[earlier].repeats && is_same_change(&routes[i], &routes[earlier]);
    }
    size_t kept = 0;
    for (size_t i = 0; i < events->route_count; i++) {
        if (routes[i].repeats)
            free_route(&routes[i]);
        else
            routes[kept++] = routes[i];
    }
    events->route_count = kept;
}

bool events_read_routes(struct events *events, struct archive *archive, struct time_range range)
{
    bool fits = true;
    for (size_t i = 0; i < archive->file_count; i++) {
        struct archive_file *file = &archive->files[i];
        if (file->empty)
            continue;
        struct statement rows = statement_prepare(
            &file->database,
            "SELECT tunnel, time, direction, from_path, to_path, old_hops, new_hops "
            "FROM routes WHERE time >= coalesce(?, 0) AND time < ?");
        for (bool more = STATEMENT_START(&rows, SQL_SECONDS(range.since), SQL_SECONDS(range.until));
             more && fits; more = statement_next(&rows)) {
            const struct archive_end *end = archive_find_end(file, statement_integer(&rows, 0));
            if (end && archive->pairs[end->pair].chosen)
                fits = add_route(events, &rows, end->pair, i);
        }
        statement_end(&rows);
    }
    if (!fits)
        return archive_lacks_memory(archive);
    if (events->route_count)
        qsort(events->routes, events->route_count, sizeof *events->routes, compare_routes);
    if (archive->file_count > 1)
        drop_repeats(events);
    return archive_check(archive);
}

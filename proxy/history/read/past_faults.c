/* Reads faults, and finds which of several sites' are one event. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "proxy/faults/fault_record.h"
#include "proxy/history/read/events.h"
#include "proxy/history/rows.h"

/* By which two sites' clocks, and their dating of one fault, may differ. */
#define TIME_SLACK (10 * SECOND)

bool past_fault_touches(const struct past_fault *past, size_t pair)
{
    for (size_t i = 0; i < past->pair_count; i++) {
        if (past->pairs[i] == pair)
            return true;
    }
    return false;
}

static void free_fault(struct past_fault *past)
{
    json_decref(past->record);
    free(past->fault);
    free(past->pairs);
    *past = (struct past_fault){0};
}

static const struct archive_end *end_named(const struct archive_file *file, const char *name)
{
    for (size_t i = 0; i < file->end_count; i++) {
        if (strcmp(file->ends[i].tunnel.name, name) == 0)
            return &file->ends[i];
    }
    return NULL;
}

/* Takes the record. False without memory. */
static bool add_fault(struct events *events, struct archive *archive, size_t index, json_t *record)
{
    struct archive_file *file = &archive->files[index];
    struct past_fault past = {.record = record,
                              .fault = fault_from_json(record),
                              .file = index,
                              .files = UINT64_C(1) << index};
    if (!past.fault) {
        json_decref(record);
        database_fail(&file->database, FAILURE_LASTING, "it is damaged: a fault cannot be read");
        return true;
    }
    past.hit_traffic = past.fault->hit_traffic;
    past.pairs = calloc(past.fault->tunnel_count + 1, sizeof *past.pairs);
    struct past_fault *faults =
        past.pairs ? events_grow(events->faults, events->fault_count, sizeof *faults) : NULL;
    if (!faults) {
        free_fault(&past);
        return false;
    }
    for (size_t i = 0; i < past.fault->tunnel_count; i++) {
        const struct archive_end *end = end_named(file, past.fault->tunnels[i]);
        if (end && !past.pair_count)
            past.outward_is_c2s = !end->tunnel.server;
        if (end && !past_fault_touches(&past, end->pair))
            past.pairs[past.pair_count++] = end->pair;
    }
    events->faults = faults;
    faults[events->fault_count++] = past;
    return true;
}

static bool read_file(struct events *events, struct archive *archive, size_t index,
                      struct time_range range)
{
    struct archive_file *file = &archive->files[index];
    if (file->empty)
        return true;
    struct statement rows = statement_prepare(
        &file->database, "SELECT " FAULT_COLUMNS " FROM faults "
                         "WHERE (\"end\" >= coalesce(?, 0) OR \"end\" IS NULL) AND start < ?");
    bool fits = true;
    for (bool more = STATEMENT_START(&rows, SQL_SECONDS(range.since), SQL_SECONDS(range.until));
         more && fits; more = statement_next(&rows))
        fits = add_fault(events, archive, index,
                         row_read_fault(&rows, file->watched, file->last_seen));
    statement_end(&rows);
    return fits;
}

static int compare_faults(const void *left, const void *right)
{
    const struct past_fault *a = left;
    const struct past_fault *b = right;
    if (a->fault->start != b->fault->start)
        return a->fault->start < b->fault->start ? -1 : 1;
    return (a->fault->id > b->fault->id) - (a->fault->id < b->fault->id);
}

static bool share_a_link(const struct place *a, const struct place *b)
{
    for (const struct link *one = a->links; one < a->links + a->link_count; one++) {
        for (const struct link *other = b->links; other < b->links + b->link_count; other++) {
            if ((one->from.size || one->to.size) && hop_equal(&one->from, &other->from) &&
                hop_equal(&one->to, &other->to))
                return true;
        }
    }
    return false;
}

/* Which way the fault runs on a pair, as a bit for c2s and one for s2c. */
static unsigned ways_on(const struct archive *archive, const struct past_fault *past, size_t pair)
{
    const struct archive_file *file = &archive->files[past->file];
    for (size_t i = 0; i < file->end_count && past->fault->direction != FAULT_BOTH; i++) {
        if (file->ends[i].pair == pair)
            return file->ends[i].tunnel.server == (past->fault->direction == FAULT_IN) ? 1 : 2;
    }
    return 1 | 2;
}

/* 0 if they are two events; else higher for better evidence that they are one. */
static unsigned likeness(const struct archive *archive, const struct past_fault *a,
                         const struct past_fault *b)
{
    const struct place *one = &a->fault->place;
    const struct place *other = &b->fault->place;
    if (a->files & b->files || a->fault->kind != b->fault->kind ||
        MAX(a->fault->start, b->fault->start) - TIME_SLACK >
            MIN(past_fault_end(a), past_fault_end(b)))
        return 0;
    if (share_a_link(one, other))
        return 2;
    /* The two directions of a link have different addresses. */
    bool one_way = a->fault->direction != FAULT_BOTH && b->fault->direction != FAULT_BOTH;
    if (one->link_count && other->link_count && one_way)
        return 0;
    for (size_t i = 0; i < a->pair_count; i++) {
        size_t pair = a->pairs[i];
        if (past_fault_touches(b, pair) && ways_on(archive, a, pair) & ways_on(archive, b, pair))
            return 1;
    }
    return 0;
}

static bool knows_more(const struct fault *a, const struct fault *b)
{
    if (a->interrupted != b->interrupted)
        return b->interrupted;
    if (!a->place.link_count != !b->place.link_count)
        return a->place.link_count > 0;
    if (a->tunnel_count != b->tunnel_count)
        return a->tunnel_count > b->tunnel_count;
    return a->direction == FAULT_OUT && b->direction != FAULT_OUT;
}

/* Leaves `from` zeroed. False without memory. */
static bool merge(struct past_fault *into, struct past_fault *from)
{
    if (knows_more(from->fault, into->fault)) {
        struct past_fault swapped = *into;
        *into = *from;
        *from = swapped;
    }
    size_t *pairs =
        reallocarray(into->pairs, into->pair_count + from->pair_count + 1, sizeof *pairs);
    if (!pairs)
        return false;
    into->pairs = pairs;
    for (size_t i = 0; i < from->pair_count; i++) {
        if (!past_fault_touches(into, from->pairs[i]))
            pairs[into->pair_count++] = from->pairs[i];
    }
    into->files |= from->files;
    into->hit_traffic |= from->hit_traffic;
    free_fault(from);
    return true;
}

/* The fault that is most like the one at `index`, among those that start after it and before it
 * ends; of equals, the first. NULL if there is none. */
static struct past_fault *find_twin(struct events *events, const struct archive *archive,
                                    size_t index)
{
    const struct past_fault *past = &events->faults[index];
    struct past_fault *twin = NULL;
    unsigned best = 0;
    for (struct past_fault *at = events->faults + index + 1;
         at < events->faults + events->fault_count; at++) {
        if (at->fault && at->fault->start - TIME_SLACK > past_fault_end(past))
            break;
        unsigned score = at->fault ? likeness(archive, past, at) : 0;
        twin = score > best ? at : twin;
        best = MAX(best, score);
    }
    return twin;
}

static bool merge_twins(struct events *events, const struct archive *archive)
{
    for (size_t i = 0; i < events->fault_count; i++) {
        struct past_fault *twin = NULL;
        while (events->faults[i].fault && (twin = find_twin(events, archive, i))) {
            if (!merge(&events->faults[i], twin))
                return false;
        }
    }
    return true;
}

static void drop_unwanted(struct events *events, const struct archive *archive,
                          struct time_range range)
{
    size_t kept = 0;
    for (size_t i = 0; i < events->fault_count; i++) {
        struct past_fault *past = &events->faults[i];
        bool chosen = false;
        for (size_t at = 0; at < past->pair_count; at++)
            chosen |= archive->pairs[past->pairs[at]].chosen;
        if (chosen && past_fault_end(past) >= range.since)
            events->faults[kept++] = *past;
        else
            free_fault(past);
    }
    events->fault_count = kept;
}

/* Each site counts its own ids, and a proxy that could not read its file has counted afresh. */
static void finish_records(struct events *events, const struct archive *archive)
{
    json_t *used = json_object();
    uint64_t highest = 0;
    for (size_t i = 0; i < events->fault_count; i++)
        highest = MAX(highest, events->faults[i].fault->id);
    for (size_t index = 0; index < events->fault_count; index++) {
        const struct past_fault *past = &events->faults[index];
        char id[sizeof "18446744073709551615"];
        snprintf(id, sizeof id, "%" PRIu64, past->fault->id);
        if (json_object_get(used, id))
            snprintf(id, sizeof id, "%" PRIu64, ++highest);
        json_object_set_new(used, id, json_null());
        json_t *names = json_array();
        for (size_t i = 0; i < past->pair_count; i++)
            json_array_append_new(names, json_string(archive->pairs[past->pairs[i]].name));
        json_object_set_new(past->record, "id", json_string(id));
        json_object_set_new(past->record, "tunnels", names);
        json_object_set_new(past->record, "hit_traffic", json_boolean(past->hit_traffic));
        if (archive->file_count > 1)
            json_object_set_new(past->record, "site", json_string(archive->files[past->file].site));
    }
    json_decref(used);
}

static void sort(struct events *events)
{
    if (events->fault_count)
        qsort(events->faults, events->fault_count, sizeof *events->faults, compare_faults);
}

bool events_read_faults(struct events *events, struct archive *archive, struct time_range range)
{
    for (size_t i = 0; i < archive->file_count; i++) {
        if (!read_file(events, archive, i, range))
            return archive_lacks_memory(archive);
    }
    sort(events);
    if (archive->file_count > 1 && !merge_twins(events, archive))
        return archive_lacks_memory(archive);
    drop_unwanted(events, archive, range);
    sort(events);
    finish_records(events, archive);
    return archive_check(archive);
}

#include "proxy/paths/watch/journal.h"

#include <stdlib.h>
#include <string.h>

static struct path_incident *find(const struct journal *journal, uint32_t id)
{
    for (size_t i = journal->count; i-- > 0;) {
        if (journal->entries[i].incident.id == id)
            return &journal->entries[i];
    }
    return NULL;
}

static struct path_incident *append(struct journal *journal)
{
    if (journal->count == journal->capacity) {
        size_t capacity = MAX(2 * journal->capacity, 4);
        struct path_incident *entries = realloc(journal->entries, capacity * sizeof *entries);
        if (!entries)
            return NULL;
        journal->entries = entries;
        journal->capacity = capacity;
    }
    return &journal->entries[journal->count++];
}

static void forget_oldest_closed(struct journal *journal)
{
    size_t closed = 0;
    for (size_t i = journal->count; i-- > 0;) {
        struct path_incident *entry = &journal->entries[i];
        if (entry->incident.tally.last && ++closed > JOURNAL_CLOSED_MAX)
            memmove(entry, entry + 1, (--journal->count - i) * sizeof *entry);
    }
}

void journal_note(struct journal *journal, struct path_incident *entry)
{
    struct incident *incident = &entry->incident;
    struct path_incident *kept = find(journal, incident->id);
    if (kept) {
        kept->incident = *incident;
        *entry = *kept;
    } else {
        kept = append(journal);
    }
    incident->start += entry->to_wall;
    incident->seen += entry->to_wall;
    incident->end += incident->end ? entry->to_wall : 0;
    if (kept)
        *kept = *entry;
    if (kept && incident->tally.last)
        forget_oldest_closed(journal);
}

void journal_clear(struct journal *journal)
{
    free(journal->entries);
    *journal = (struct journal){0};
}

#include "proxy/paths/incidents/journal.h"

#include <stdlib.h>
#include <string.h>

#define STEP_MIN (100 * MILLISECOND)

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

static void shift(struct incident *incident, nanos by)
{
    incident->start += by;
    incident->seen += by;
    incident->end += incident->end ? by : 0;
}

static void note(struct journal *journal, const struct incident *incident, bool news)
{
    struct path_incident *kept = find(journal, incident->id);
    struct path_incident entry = kept ? *kept
                                      : (struct path_incident){.flow = journal->flow,
                                                               .slot = journal->slot,
                                                               .active = journal->active};
    entry.incident = *incident;
    shift(&entry.incident, journal->to_wall);
    journal->last_id = MAX(journal->last_id, incident->id);
    if (kept || (kept = append(journal)))
        *kept = entry;
    if (kept && incident->tally.last)
        forget_oldest_closed(journal);
    if (journal->tell)
        journal->tell(journal->context, &entry, news);
}

static void note_news(void *journal, const struct incident *incident)
{
    note(journal, incident, true);
}

static void note_progress(void *journal, const struct incident *incident)
{
    note(journal, incident, false);
}

struct incident_sink journal_sink(struct journal *journal, uint32_t flow, unsigned slot,
                                  bool active)
{
    journal->flow = flow;
    journal->slot = slot;
    journal->active = active;
    return (struct incident_sink){journal, note_news, note_progress, journal->last_id};
}

void journal_set_clock(struct journal *journal, struct instant now)
{
    /* The two clocks are not read at once, and an incident's start should not jitter. */
    nanos step = now.wall - now.steady - journal->to_wall;
    if (llabs(step) < STEP_MIN)
        return;
    journal->to_wall += step;
    for (size_t i = 0; i < journal->count; i++)
        shift(&journal->entries[i].incident, step);
}

void journal_clear(struct journal *journal)
{
    free(journal->entries);
    *journal = (struct journal){0};
}

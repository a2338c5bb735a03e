#include "observer-lite/join/blind.h"

#include <string.h>

static void merge_closest(struct blind_spells *spells)
{
    struct blind_spell *list = spells->list;
    size_t best = 1;
    for (size_t i = 2; i < spells->count; i++) {
        if (list[i].start - list[i - 1].end < list[best].start - list[best - 1].end)
            best = i;
    }
    list[best - 1].end = MAX(list[best - 1].end, list[best].end);
    list[best - 1].kind = MAX(list[best - 1].kind, list[best].kind);
    memmove(&list[best], &list[best + 1], (--spells->count - best) * sizeof *list);
}

void blind_add(struct blind_spells *spells, struct blind_spell spell)
{
    struct blind_spell *last = spells->count ? &spells->list[spells->count - 1] : NULL;
    if (last && last->kind == spell.kind && spell.start <= last->end) {
        last->start = MIN(last->start, spell.start);
        last->end = MAX(last->end, spell.end);
        return;
    }
    if (spells->count == BLIND_SPELLS_MAX)
        merge_closest(spells);
    spells->list[spells->count++] = spell;
}

nanos blind_overlap(const struct blind_spells *spells, nanos start, nanos end)
{
    nanos sum = -1;
    for (const struct blind_spell *at = spells->list; at < spells->list + spells->count; at++) {
        if (at->start <= end && at->end >= start)
            sum = MAX(sum, 0) + MIN(end, at->end) - MAX(start, at->start);
    }
    return sum;
}

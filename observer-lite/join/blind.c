#include "observer-lite/join/blind.h"

#include <string.h>

static void merge_closest(struct blind_episodes *episodes)
{
    struct blind_episode *list = episodes->list;
    size_t best = 1;
    for (size_t i = 2; i < episodes->count; i++) {
        if (list[i].start - list[i - 1].end < list[best].start - list[best - 1].end)
            best = i;
    }
    list[best - 1].end = MAX(list[best - 1].end, list[best].end);
    list[best - 1].kind = MAX(list[best - 1].kind, list[best].kind);
    memmove(&list[best], &list[best + 1], (--episodes->count - best) * sizeof *list);
}

void blind_add(struct blind_episodes *episodes, struct blind_episode episode)
{
    if (episodes->count == BLIND_EPISODES_MAX)
        merge_closest(episodes);
    struct blind_episode *list = episodes->list;
    size_t at = episodes->count;
    while (at && list[at - 1].start > episode.start)
        at--;
    if (at && list[at - 1].kind == episode.kind && episode.start <= list[at - 1].end) {
        list[at - 1].end = MAX(list[at - 1].end, episode.end);
        return;
    }
    memmove(&list[at + 1], &list[at], (episodes->count++ - at) * sizeof *list);
    list[at] = episode;
}

bool blind_missed_in(const struct blind_episodes *episodes, nanos start, nanos end)
{
    for (size_t i = 0; i < episodes->count; i++) {
        const struct blind_episode *at = &episodes->list[i];
        if (at->kind >= BLIND_MISSED && at->start <= end && at->end >= start)
            return true;
    }
    return false;
}

nanos blind_overlap(const struct blind_episodes *episodes, nanos start, nanos end)
{
    nanos sum = -1;
    for (const struct blind_episode *at = episodes->list; at < episodes->list + episodes->count;
         at++) {
        if (at->start <= end && at->end >= start)
            sum = MAX(sum, 0) + MIN(end, at->end) - MAX(start, at->start);
    }
    return sum;
}

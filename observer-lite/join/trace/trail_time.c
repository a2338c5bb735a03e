/* One clock for a flow's packets, whichever points saw them. */
#include <stdlib.h>

#include "observer-lite/join/trace/trail.h"

#define STEP_MIN (2 * SECOND) /* a packet can be later than the next by less */
#define TIME_MAX (INT64_C(1) << 61)

/* The time of the first of the ranked places that has one, less its lead; else 0. */
static nanos time_by(const struct track *track, const int *ranked, size_t count, const nanos *leads)
{
    for (size_t i = 0; i < count; i++) {
        if (track->at[ranked[i]])
            return CLAMP(track->at[ranked[i]] - leads[ranked[i]], 1, TIME_MAX);
    }
    return 0;
}

/* From the first packet that it shares with a place before it in rank. */
static nanos first_lead(struct trail *trail, const int *ranked, size_t rank, const nanos *leads)
{
    for (uint64_t i = 0; rank && i < trail_count(trail); i++) {
        const struct track *track = trail_at(trail, i);
        nanos time = time_by(track, ranked, rank, leads);
        if (time && track->at[ranked[rank]])
            return track->at[ranked[rank]] - time;
    }
    return 0;
}

/* Fills in the unknown times, and takes out those that stand alone and the steps back. */
static void make_steady(struct trail *trail, nanos first)
{
    nanos last = first;
    nanos shift = 0;
    for (uint64_t i = 0; i < trail_count(trail); i++) {
        nanos next = i + 1 < trail_count(trail) ? trail_at(trail, i + 1)->time : 0;
        struct track *track = trail_at(trail, i);
        nanos time = track->time + shift;
        bool alone = next && llabs(time - last) > STEP_MIN && llabs(next + shift - last) < STEP_MIN;
        if (track->time && !alone) {
            shift += last - time > STEP_MIN ? last - time : 0;
            last = CLAMP(time, last, TIME_MAX);
        }
        track->time = last;
    }
}

void trail_set_times(struct trail *trail, const int *ranked, size_t count)
{
    nanos leads[TRAIL_PLACES] = {0};
    for (size_t rank = 0; rank < count; rank++) {
        leads[ranked[rank]] = first_lead(trail, ranked, rank, leads);
        trail->place[ranked[rank]].lead = leads[ranked[rank]];
    }
    nanos first = 0;
    for (uint64_t i = 0; i < trail_count(trail); i++) {
        struct track *track = trail_at(trail, i);
        track->time = time_by(track, ranked, count, leads);
        first = first ? first : track->time;
        for (size_t rank = 1; rank < count; rank++) {
            if (track->at[ranked[rank]])
                leads[ranked[rank]] = track->at[ranked[rank]] - track->time;
        }
    }
    make_steady(trail, first);
}

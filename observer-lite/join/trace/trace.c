#include "observer-lite/join/trace/trace.h"

#include <stdlib.h>
#include <string.h>

enum {
    PASSINGS_BATCH = 65536,
    CLOCKWORK_PACKETS = 64,
    STRAY_DISTANCE = 65536, /* a number this far from both its neighbours is forged or damaged */
};

#define WRAP_DISTANCE (UINT32_C(1) << 31)
#define TIME_MAX (INT64_C(1) << 61)
#define CLOCKS_AGREE SECOND
#define FINE_RESOLUTION (20 * MILLISECOND)

/* A packet at a point. */
struct passing {
    nanos time; /* 0 if unknown */
    uint32_t flow, number;
    uint16_t marks, enabled;
    uint8_t direction, point, period_index;
};

static int compare_passings(const void *left, const void *right)
{
    const struct passing *a = left;
    const struct passing *b = right;
    if (a->flow != b->flow)
        return SPOOL_ORDER(a->flow, b->flow);
    if (a->direction != b->direction)
        return SPOOL_ORDER(a->direction, b->direction);
    return SPOOL_ORDER(a->number, b->number);
}

bool trace_init(struct trace *trace)
{
    memset(trace, 0, sizeof *trace);
    trace->passings = spool_create(sizeof(struct passing), PASSINGS_BATCH, compare_passings);
    return trace->passings != NULL;
}

void trace_clear(struct trace *trace)
{
    spool_destroy(trace->passings);
    shelf_clear(&trace->trails[DIRECTION_C2S].tracks);
    shelf_clear(&trace->trails[DIRECTION_S2C].tracks);
}

void trace_add(struct trace *trace, size_t point, const struct sighting *sighting)
{
    if (sighting->protocol != PROTOCOL_TUNNEL || sighting->direction > DIRECTION_S2C)
        return;
    struct passing passing;
    memset(&passing, 0, sizeof passing); /* the padding goes into a file */
    passing.time = sighting->untimed || sighting->time > TIME_MAX ? 0 : MAX(sighting->time, 0);
    passing.flow = (uint32_t)sighting->flow;
    passing.number = sighting->number;
    passing.enabled = marks_usable(sighting->enabled);
    passing.marks = sighting->marks & passing.enabled;
    passing.enabled |= TRACK_MARKS_KNOWN;
    passing.direction = (uint8_t)sighting->direction;
    passing.point = (uint8_t)point;
    passing.period_index = (uint8_t)MIN(sighting->period_index, HEADER_PERIOD_COUNT - 1);
    spool_add(trace->passings, &passing);
    passing.marks = passing.enabled = 0;
    for (unsigned cut = 0; cut < sighting->unseen; cut++) {
        passing.number++;
        spool_add(trace->passings, &passing);
    }
}

bool trace_sort(struct trace *trace, size_t points)
{
    spool_sort(trace->passings);
    for (size_t i = 0; i < COUNT_OF(trace->trails); i++) {
        trace->trails[i].places = points;
        if (!shelf_init(&trace->trails[i].tracks, sizeof(struct track) + points * sizeof(nanos)))
            return false;
    }
    return true;
}

static int place_of(const struct trace *trace, enum direction direction, size_t point)
{
    return (int)(direction == DIRECTION_C2S ? point : trace->trails[direction].places - 1 - point);
}

/* Takes back the last packet if it stands alone, given that the next is far too. */
static void drop_stray(struct trail *trail)
{
    struct shelf *tracks = &trail->tracks;
    const struct track *before = tracks->count > 1 ? shelf_at(tracks, tracks->count - 2) : NULL;
    if (!before)
        tracks->count = 0;
    else if (!before->seen && before->count >= STRAY_DISTANCE)
        tracks->count -= 2;
    else if (trail->first == tracks->count - 1)
        tracks->count--;
    trail->first = trail->first < tracks->count ? trail->first : 0;
}

static struct track *last_track(struct trail *trail)
{
    return trail->tracks.count ? shelf_at(&trail->tracks, trail->tracks.count - 1) : NULL;
}

static struct track *track_for(struct trail *trail, uint32_t number)
{
    struct track *last = last_track(trail);
    if (last && last->number == number)
        return last;
    if (last && number - last->number > STRAY_DISTANCE) {
        drop_stray(trail);
        last = last_track(trail);
    }
    uint32_t skipped = last ? number - last->number - 1 : 0;
    if (skipped >= WRAP_DISTANCE) {
        trail->first = trail->tracks.count;
    } else if (skipped) {
        struct track *run = shelf_append(&trail->tracks);
        run->number = number - skipped;
        run->count = skipped;
    }
    struct track *track = shelf_append(&trail->tracks);
    track->number = number;
    track->count = 1;
    return track;
}

/* Of a packet that a point saw twice, the first time counts. */
static void take_passing(struct trail *trail, int place, const struct passing *passing, bool timed)
{
    struct track *track = track_for(trail, passing->number);
    track->seen |= place_bit(place);
    if (passing->time && timed && (!track->at[place] || passing->time < track->at[place]))
        track->at[place] = passing->time;
    if (!track->enabled) {
        track->marks = passing->marks;
        track->enabled = passing->enabled;
        track->period_index = passing->period_index;
    }
}

/* A clock that jumps between two packets, where another does not, has stepped. */
static void note_steps(struct trail *trail, const struct track *before, const struct track *track)
{
    nanos jumps[TRAIL_PLACES] = {0};
    nanos least = NEVER;
    for (size_t place = 0; place < trail->places; place++) {
        if (!before->at[place] || !track->at[place])
            continue;
        jumps[place] = llabs(track->at[place] - before->at[place]);
        least = MIN(least, jumps[place]);
    }
    for (size_t place = 0; place < trail->places; place++)
        trail->place[place].steps |= jumps[place] && jumps[place] - least > CLOCKS_AGREE;
}

static void take_stock(struct trail *trail)
{
    for (uint64_t i = 0; i < trail_count(trail); i++) {
        const struct track *track = trail_at(trail, i);
        nanos period = header_period(track->period_index);
        if (i)
            note_steps(trail, trail_at(trail, i - 1), track);
        trail->present |= track->seen;
        trail->enabled |= track->enabled;
        for (uint16_t left = track->seen; left; left &= (uint16_t)(left - 1)) {
            struct trail_place *place = &trail->place[first_place(left)];
            nanos time = track->at[first_place(left)];
            bool odd = time / period % 2;
            place->seen++;
            place->marked += !!(track->marks & MARK_L);
            place->saw_first |= !track->number && !trail->first;
            place->in_time +=
                time && (!(track->enabled & MARK_COLOUR) || odd == !!(track->marks & MARK_COLOUR));
        }
    }
}

/* Times that all lie on a grid are exact, not coarse, where every packet takes the same time. */
static bool is_like_clockwork(struct trail *trail, int one, int other)
{
    nanos delay = 0;
    nanos last = 0;
    uint64_t distinct = 0;
    for (uint64_t i = 0; i < trail_count(trail); i++) {
        const nanos *at = trail_at(trail, i)->at;
        if (!at[one] || !at[other])
            continue;
        if (at[other] == at[one] || (delay && at[other] - at[one] != delay))
            return false;
        delay = at[other] - at[one];
        distinct += at[one] != last;
        last = at[one];
    }
    return distinct >= CLOCKWORK_PACKETS && 2 * distinct > trail->place[one].seen;
}

static void check_grids(struct trail *trail)
{
    for (int one = first_place(trail->present), other; trail->present & places_after(one);
         one = other) {
        other = first_place(trail->present & places_after(one));
        if (is_like_clockwork(trail, one, other))
            trail->place[one].exact = trail->place[other].exact = true;
    }
}

static void fill(struct trace *trace, enum direction direction, uint64_t flow)
{
    struct trail *trail = &trace->trails[direction];
    shelf_reset(&trail->tracks);
    *trail = (struct trail){.tracks = trail->tracks, .places = trail->places};
    for (size_t point = 0; point < trail->places; point++)
        trail->place[place_of(trace, direction, point)].coverage = &trace->coverage[point];
    for (const struct passing *next; (next = spool_peek(trace->passings));) {
        if (next->flow > flow || (next->flow == flow && next->direction != direction))
            break;
        if (next->flow == flow)
            take_passing(trail, place_of(trace, direction, next->point), next,
                         trace->coverage[next->point].resolution != NEVER);
        spool_pop(trace->passings);
    }
    if (trail_count(trail) > 1)
        drop_stray(trail);
    take_stock(trail);
    check_grids(trail);
}

/* The flow's clock is best that of a point with fine and steady times, which agrees with the
 * sender's colours and with other points. */
static unsigned merit_of(const struct trace *trace, size_t point)
{
    uint64_t seen = 0;
    uint64_t in_time = 0;
    bool steady = !trace->coverage[point].stepped;
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        const struct trail *trail = &trace->trails[direction];
        seen += trail->place[place_of(trace, direction, point)].seen;
        in_time += trail->place[place_of(trace, direction, point)].in_time;
        steady &= !trail->place[place_of(trace, direction, point)].steps;
    }
    const struct trail *trail = &trace->trails[!trail_count(&trace->trails[DIRECTION_C2S])];
    int own = place_of(trace, (enum direction)(trail - trace->trails), point);
    unsigned friends = 0;
    for (int other = 0; trail->present & place_bit(own) && other < (int)trail->places; other++)
        friends += trail->present & place_bit(other) &&
                   llabs(trail->place[other].lead - trail->place[own].lead) < CLOCKS_AGREE;
    bool fine = trace->coverage[point].resolution <= FINE_RESOLUTION;
    return (4U * fine + 2U * steady + (5 * in_time > 4 * seen)) * 2 * TRAIL_PLACES + friends;
}

static void set_times(struct trace *trace, const size_t *points)
{
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        struct trail *trail = &trace->trails[direction];
        int ranked[TRAIL_PLACES];
        size_t count = 0;
        for (size_t i = 0; i < trail->places; i++) {
            ranked[count] = place_of(trace, direction, points[i]);
            count += trail->place[ranked[count]].seen > 0;
        }
        trail_set_times(trail, ranked, count);
    }
}

/* The points' leads, which the ranking needs, come from a first try in the order given. */
static void choose_clock(struct trace *trace)
{
    size_t count = trace->trails[DIRECTION_C2S].places;
    size_t points[TRAIL_PLACES] = {0};
    unsigned merits[TRAIL_PLACES] = {0};
    for (size_t i = 0; i < count; i++)
        points[i] = i;
    set_times(trace, points);
    bool changed = false;
    for (size_t point = 0; point < count; point++) {
        merits[point] = merit_of(trace, point);
        size_t at = point;
        for (; at && merits[points[at - 1]] < merits[point]; at--)
            points[at] = points[at - 1];
        points[at] = point;
        changed |= at != point;
    }
    if (changed)
        set_times(trace, points);
}

static void judge(struct trace *trace, enum direction direction)
{
    struct trail *trail = &trace->trails[direction];
    struct trail *back = &trace->trails[!direction];
    int first = first_place(trail->present);
    int last = last_place(trail->present);
    for (int place = last; place >= first; place--) {
        if (!trail->place[place].seen)
            continue;
        /* What is dropped in one direction is likely dropped in the other. */
        struct reference reference = trail_reference(back, (int)trail->places - 1 - place);
        if (reference.repute == REPUTE_GOOD && trail->place[place].coverage->dropped)
            reference.repute = REPUTE_DROPS;
        trail_judge_place(trail, place, &reference);
    }
}

/* Some drops show only once the later points have been judged, and cast doubt on the direction
 * that was judged before. */
static void judge_both(struct trace *trace)
{
    struct trail *trail = &trace->trails[DIRECTION_C2S];
    judge(trace, DIRECTION_C2S);
    judge(trace, DIRECTION_S2C);
    bool drops = false;
    for (size_t place = 0; place < trail->places; place++)
        drops |= trace->trails[DIRECTION_S2C].place[place].drops;
    if (!drops)
        return;
    for (uint64_t i = 0; i < trail_count(trail); i++) {
        struct track *track = trail_at(trail, i);
        track->doubted = track->absent = 0;
    }
    for (size_t place = 0; place < trail->places; place++)
        trail->place[place].blind.count = 0;
    judge(trace, DIRECTION_C2S);
}

void trace_follow(struct trace *trace, uint64_t flow)
{
    fill(trace, DIRECTION_C2S, flow);
    fill(trace, DIRECTION_S2C, flow);
    choose_clock(trace);
    trail_read_marks(&trace->trails[DIRECTION_C2S]);
    trail_read_marks(&trace->trails[DIRECTION_S2C]);
    judge_both(trace);
    trail_assign_reports(&trace->trails[DIRECTION_C2S]);
    trail_assign_reports(&trace->trails[DIRECTION_S2C]);
}

int trace_error(const struct trace *trace)
{
    int error = spool_error(trace->passings);
    for (size_t i = 0; !error && i < COUNT_OF(trace->trails); i++)
        error = trace->trails[i].tracks.error;
    return error;
}

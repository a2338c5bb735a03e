#include "proxy/history/read/periods.h"

#include <stdlib.h>
#include <string.h>

#include "proxy/history/read/minutes.h"

struct period_sum {
    struct period period;
    uint64_t rtt_count;
    unsigned lowest, highest; /* of the codes, if there is a sample */
    uint32_t rtts[RTT_CODES];
};

struct cut {
    const struct cutting *cutting;
    nanos origin;
    int64_t number;          /* of the period that is being added up, from the origin */
    int64_t start, end;      /* of that one, in Unix seconds */
    struct period_sum *sums; /* by pair; the pages of those that are not chosen stay untouched */
};

struct reading {
    struct archive *archive;
    const struct events *events;
    int64_t since, until;
    struct minute_walk walk;

    /* The faults that have begun and may not have ended, and the first that has not begun. */
    const struct past_fault **lasting;
    size_t lasting_count, next_fault;
    uint64_t *faulty; /* by pair: the seconds of the walk's minute in which it had a fault */
};

static int64_t nearest_second(nanos time)
{
    return time / SECOND + (time % SECOND >= SECOND / 2);
}

static int64_t boundary(const struct reading *reading, const struct cut *cut, int64_t number)
{
    nanos step = cut->cutting->step;
    if (!step)
        return number ? reading->until : reading->since;
    int64_t time = cut->origin / SECOND + number * (step / SECOND);
    if (number && (step == STEP_MONTH || step % DAY == 0)) {
        struct tm parts = calendar_split(cut->origin, true);
        if (step == STEP_MONTH)
            parts = (struct tm){
                .tm_year = parts.tm_year, .tm_mon = parts.tm_mon + (int)number, .tm_mday = 1};
        else
            parts.tm_mday += (int)(number * (step / DAY));
        time = calendar_join(parts, true) / SECOND;
    }
    return CLAMP(time, reading->since, reading->until);
}

/* The least value that this many hundredths of the samples do not exceed. */
static double percentile(const struct period_sum *sum, unsigned hundredths)
{
    uint64_t rank = (sum->rtt_count * hundredths + 99) / 100;
    unsigned code = sum->lowest;
    for (uint64_t below = sum->rtts[code]; below < rank && code < sum->highest;)
        below += sum->rtts[++code];
    return rtt_code_seconds(code);
}

static void close_period(const struct reading *reading, struct cut *cut)
{
    for (size_t pair = 0; pair < reading->archive->pair_count && cut->start < cut->end; pair++) {
        if (!reading->archive->pairs[pair].chosen)
            continue;
        struct period_sum *sum = &cut->sums[pair];
        sum->period.pair = pair;
        sum->period.range = (struct time_range){cut->start * SECOND, cut->end * SECOND};
        if (sum->rtt_count) {
            sum->period.rtt = percentile(sum, 50);
            sum->period.rtt_p99 = percentile(sum, 99);
            memset(sum->rtts + sum->lowest, 0,
                   (sum->highest - sum->lowest + 1) * sizeof *sum->rtts);
        }
        cut->cutting->visit(cut->cutting->context, &sum->period);
        sum->period = (struct period){0};
        sum->rtt_count = 0;
    }
    cut->start = cut->end;
    int64_t end = boundary(reading, cut, ++cut->number + 1);
    cut->end = MAX(end, cut->start);
}

static void add_packets(struct period_sum *sum, const struct minute *minute)
{
    for (size_t way = 0; way < 2; way++) {
        sum->period.sent[way] += minute->sent[way];
        sum->period.lost[way] += minute->lost[way];
    }
    if (!minute->rtt_count)
        return;
    unsigned lowest = minute->rtts[0];
    unsigned highest = minute->rtts[minute->rtt_count - 1];
    sum->lowest = sum->rtt_count ? MIN(sum->lowest, lowest) : lowest;
    sum->highest = sum->rtt_count ? MAX(sum->highest, highest) : highest;
    sum->rtt_count += minute->rtt_count;
    for (size_t i = 0; i < minute->rtt_count; i++)
        sum->rtts[minute->rtts[i]]++;
}

static void add_to_period(const struct reading *reading, struct cut *cut)
{
    const struct minute_walk *walk = &reading->walk;
    uint64_t within = minute_bits(walk->time, cut->start, cut->end);
    uint64_t before = minute_bits(walk->time, reading->since, cut->start);
    for (size_t i = 0; i < walk->pair_count; i++) {
        size_t pair = walk->pairs[i];
        const struct minute *minute = &walk->minutes[pair].minute;
        struct period_sum *sum = &cut->sums[pair];
        uint64_t measured = minute->measured & within;
        sum->period.measured += seconds_in(measured);
        sum->period.unavailable += seconds_in(measured & minute->unavailable);
        sum->period.degraded += seconds_in(measured & ~minute->unavailable & reading->faulty[pair]);
        uint64_t counted = minute->measured ? minute->measured : WHOLE_MINUTE;
        if (counted & within && !(counted & before))
            add_packets(sum, minute);
    }
}

static void add_minute(const struct reading *reading, struct cut *cut)
{
    int64_t end = MIN(reading->walk.time + MINUTE_SECONDS, reading->until);
    for (;; close_period(reading, cut)) {
        if (cut->end > reading->walk.time)
            add_to_period(reading, cut);
        if (cut->end >= end)
            return;
    }
}

static void find_faulty_seconds(struct reading *reading)
{
    const struct events *events = reading->events;
    int64_t time = reading->walk.time;
    for (size_t i = 0; i < reading->walk.pair_count; i++)
        reading->faulty[reading->walk.pairs[i]] = 0;
    for (; reading->next_fault < events->fault_count; reading->next_fault++) {
        const struct past_fault *past = &events->faults[reading->next_fault];
        if (past->fault->start / SECOND >= time + MINUTE_SECONDS)
            break;
        if (past_fault_degrades(past))
            reading->lasting[reading->lasting_count++] = past;
    }
    size_t kept = 0;
    for (size_t i = 0; i < reading->lasting_count; i++) {
        const struct past_fault *past = reading->lasting[i];
        int64_t start = nearest_second(past->fault->start);
        int64_t end = start + MAX(nearest_second(past_fault_end(past) - past->fault->start), 1);
        for (size_t at = 0; at < past->pair_count; at++)
            reading->faulty[past->pairs[at]] |= minute_bits(time, start, end);
        if (end > time)
            reading->lasting[kept++] = past;
    }
    reading->lasting_count = kept;
}

static bool walk_through(struct reading *reading, struct cut *cuts, size_t count)
{
    while (minutes_next(&reading->walk)) {
        find_faulty_seconds(reading);
        for (size_t i = 0; i < count; i++)
            add_minute(reading, &cuts[i]);
    }
    if (!archive_check(reading->archive))
        return false;
    for (size_t i = 0; i < count; i++) {
        while (cuts[i].start < reading->until)
            close_period(reading, &cuts[i]);
    }
    return true;
}

bool periods_read(struct archive *archive, const struct events *events, struct time_range range,
                  const struct cutting *cuttings, size_t count)
{
    struct reading reading = {.archive = archive,
                              .events = events,
                              .since = range.since / SECOND,
                              .until = range.until / SECOND,
                              .lasting =
                                  calloc(events->fault_count + 1, sizeof(struct past_fault *)),
                              .faulty = calloc(archive->pair_count + 1, sizeof(uint64_t))};
    struct cut *cuts = calloc(count, sizeof *cuts);
    bool fits = minutes_begin(&reading.walk, archive, reading.since, reading.until) && cuts &&
                reading.lasting && reading.faulty;
    for (size_t i = 0; fits && i < count; i++) {
        cuts[i] = (struct cut){.cutting = &cuttings[i],
                               .origin = cuttings[i].start ? cuttings[i].start : range.since,
                               .start = reading.since,
                               .sums = calloc(archive->pair_count + 1, sizeof *cuts[i].sums)};
        cuts[i].end = boundary(&reading, &cuts[i], 1);
        fits = cuts[i].sums != NULL;
    }
    bool done = fits ? walk_through(&reading, cuts, count) : archive_lacks_memory(archive);
    for (size_t i = 0; cuts && i < count; i++)
        free(cuts[i].sums);
    free(cuts);
    minutes_end(&reading.walk);
    free((void *)reading.lasting);
    free(reading.faulty);
    return done;
}

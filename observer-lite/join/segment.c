#include "observer-lite/join/segment.h"

#include <math.h>

#include "observer-lite/signals/figure_of.h"

enum { SINGLE, MEAN, DOUBLE };

static const enum method methods[SEGMENT_METHODS] = {METHOD_SINGLE, METHOD_MEAN, METHOD_DOUBLE};

/* Jitter is the size of the change from one delay to the next (RFC 3393). */
static void add_delay(struct segment *segment, size_t method, nanos delay)
{
    nanos last = segment->last_delay[method];
    for (size_t type = 0; type < COUNT_OF(segment->tallies); type++) {
        struct segment_tally *tally = &segment->tallies[type];
        histogram_add_offset(&tally->delay[method], delay);
        if (segment->has_last_delay[method])
            histogram_add_offset(&tally->jitter[method], MAX(delay, last) - MIN(delay, last));
    }
    segment->last_delay[method] = delay;
    segment->has_last_delay[method] = true;
}

/* A lost packet can move the mean arrival time by more than the delay, so blocks with loss count
 * only until there is one without. */
static void add_mean_delay(struct segment *segment, nanos delay, bool lossless)
{
    if (lossless && !segment->has_lossless_block) {
        segment->has_lossless_block = true;
        segment->has_last_delay[MEAN] = false;
        for (size_t type = 0; type < COUNT_OF(segment->tallies); type++) {
            histogram_clear(&segment->tallies[type].delay[MEAN]);
            histogram_clear(&segment->tallies[type].jitter[MEAN]);
        }
    }
    if (lossless || !segment->has_lossless_block)
        add_delay(segment, MEAN, delay);
}

static void add_to_guard_band(struct segment *segment, nanos delay)
{
    double step = (double)delay - segment->guard_mean;
    segment->guard_mean += step / (double)++segment->guard_samples;
    segment->guard_squares += step * ((double)delay - segment->guard_mean);
}

static void add_delays(struct segment *segment, const struct block *up, const struct block *down)
{
    bool lossless = up->packets == down->packets;
    if (lossless && up->first && down->first && up->first_number == down->first_number)
        add_delay(segment, SINGLE, down->first - up->first);
    if (up->mean && down->mean)
        add_mean_delay(segment, down->mean - up->mean, lossless);
    if (up->double_marked && down->double_marked) {
        add_delay(segment, DOUBLE, down->double_marked - up->double_marked);
        add_to_guard_band(segment, down->double_marked - up->double_marked);
    } else if (!up->double_marked && lossless && up->mean && down->mean) {
        add_to_guard_band(segment, down->mean - up->mean);
    }
}

bool segment_add(struct segment *segment, const struct block *upstream,
                 const struct block *downstream)
{
    bool comparable =
        !upstream->partial && !downstream->partial && downstream->packets <= upstream->packets;
    for (size_t type = 0; type < COUNT_OF(segment->tallies); type++) {
        struct segment_tally *tally = &segment->tallies[type];
        if (comparable) {
            tally->blocks++;
            tally->sent += upstream->packets;
            tally->lost += upstream->packets - downstream->packets;
        } else {
            tally->skipped++;
        }
    }
    if (!comparable)
        return false;
    const struct segment_tally *all = &segment->tallies[REPORT_SUMMARY];
    if (all->sent <= INT64_MAX && all->lost <= all->sent)
        tally_close_batch(&segment->losses, (struct count){(int64_t)all->sent, (int64_t)all->lost});
    segment->direction = upstream->direction;
    segment->period = upstream->period;
    if (downstream->packets)
        add_delays(segment, upstream, downstream);
    return true;
}

bool segment_figure_of(const struct histogram *times, struct figure_key key, struct figure *figure)
{
    if (!times->count)
        return false;
    *figure = figure_of_times(key, times);
    /* By nearest rank: halfway across a step of a clock is a delay that no packet had. */
    figure->value = nanos_to_seconds(histogram_quantile(times, 0.5));
    return true;
}

static void add_times(struct segment_result *result, struct figure_key key,
                      const struct histogram times[SEGMENT_METHODS])
{
    for (size_t method = 0; method < SEGMENT_METHODS; method++) {
        key.method = methods[method];
        if (segment_figure_of(&times[method], key, &result->figures[result->figure_count]))
            result->figure_count++;
    }
}

/* Bursts show as blocks whose losses differ by more than chance. */
static double loss_dispersion(const struct segment *segment, enum report_type type)
{
    static const struct tally_origin flow_start;
    const struct tally_origin *origin =
        type == REPORT_INTERVAL ? &segment->interval_start : &flow_start;
    double dispersion = tally_ratio(&segment->losses, segment->losses.closed, origin).dispersion;
    return MAX(dispersion, 1);
}

void segment_get(const struct segment *segment, enum report_type type,
                 struct segment_result *result)
{
    const struct segment_tally *tally = &segment->tallies[type];
    *result = (struct segment_result){.sent = tally->sent,
                                      .lost = tally->lost,
                                      .blocks = tally->blocks,
                                      .skipped = tally->skipped};
    struct figure_key key = {METRIC_LOSS, SPAN_SEGMENT, segment->direction, METHOD_ALTMARK};
    if (tally->sent) {
        /* The count is exact; the interval is for the path's underlying rate. */
        double sent = (double)tally->sent;
        struct ratio loss = {(double)tally->lost / sent, (int64_t)sent,
                             .dispersion = loss_dispersion(segment, type)};
        result->figures[result->figure_count++] = figure_of_ratio(key, &loss);
    }
    key.metric = METRIC_DELAY;
    add_times(result, key, tally->delay);
    key.metric = METRIC_JITTER;
    add_times(result, key, tally->jitter);

    if (segment->guard_samples) {
        double deviation = sqrt(segment->guard_squares / (double)segment->guard_samples);
        result->guard_band =
            (nanos)fmin(fabs(segment->guard_mean) + 3 * deviation, (double)SEGMENT_TIME_MAX);
        result->guard_broken = result->guard_band >= segment->period / 2;
    }
}

static void clear_tally(struct segment_tally *tally)
{
    for (size_t method = 0; method < SEGMENT_METHODS; method++) {
        histogram_clear(&tally->delay[method]);
        histogram_clear(&tally->jitter[method]);
    }
    *tally = (struct segment_tally){0};
}

void segment_next_interval(struct segment *segment)
{
    segment->interval_start = (struct tally_origin){segment->losses, segment->losses.closed};
    clear_tally(&segment->tallies[REPORT_INTERVAL]);
}

void segment_clear(struct segment *segment)
{
    clear_tally(&segment->tallies[REPORT_INTERVAL]);
    clear_tally(&segment->tallies[REPORT_SUMMARY]);
    *segment = (struct segment){0};
}

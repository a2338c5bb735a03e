#include "observer-lite/join/clock_fit.h"

#include <math.h>
#include <stdlib.h>

#define NOISE_MIN (200 * MICROSECOND)
#define STEP_MIN MILLISECOND
#define DRIFT_MAX 1e-3 /* twice what NTP may slew */
#define DRIFT_MIN 1e-7
#define DELAY_MAX (INT64_C(1) << 61) /* so that no sum overflows */
#define ROUND_TRIP_MAX (3600 * SECOND)

enum { DRIFT_SAMPLES_MIN = 4, DRIFT_DEVIATIONS = 4 };

void clock_samples_add(struct clock_samples *samples, nanos time, nanos there, nanos back)
{
    if (llabs(there) > DELAY_MAX || llabs(back) > DELAY_MAX ||
        llabs(there + back) > ROUND_TRIP_MAX ||
        samples->offered++ % (UINT64_C(1) << samples->thinnings))
        return;
    if (samples->count == CLOCK_SAMPLES_MAX) {
        samples->count /= 2;
        samples->thinnings++;
        for (size_t i = 0; i < samples->count; i++)
            samples->list[i] = samples->list[2 * i];
    }
    samples->list[samples->count++] = (struct clock_sample){time, (there - back) / 2, there + back};
}

/* The median distance of the round trips from `centre`, or with `distance` false their median. */
static nanos median_rtt(const struct clock_samples *samples, nanos centre, bool distance)
{
    nanos values[CLOCK_SAMPLES_MAX];
    for (size_t i = 0; i < samples->count; i++)
        values[i] = distance ? llabs(samples->list[i].rtt - centre) : samples->list[i].rtt;
    qsort(values, samples->count, sizeof values[0], nanos_compare);
    return values[samples->count / 2];
}

/* A queue, another route, or a step between a sample's two packets moves its round trip too. */
static void keep_usual(struct clock_samples *samples, nanos rtt, nanos noise)
{
    size_t kept = 0;
    for (size_t i = 0; i < samples->count; i++) {
        if (llabs(samples->list[i].rtt - rtt) <= noise)
            samples->list[kept++] = samples->list[i];
    }
    samples->count = kept;
}

static bool is_step(const struct clock_sample *last, const struct clock_sample *next, nanos noise)
{
    return llabs(next->offset - last->offset) >
           STEP_MIN + 2 * noise + (nanos)(DRIFT_MAX * (double)(next->time - last->time));
}

/* Notes the steps, and takes them out of the samples. The clock drifts on across a step. */
static void find_steps(struct clock_samples *samples, nanos noise, struct clock_fit *fit)
{
    struct clock_sample *list = samples->list;
    double drifted = 0;
    double elapsed = 1;
    for (size_t i = 1; i < samples->count; i++) {
        if (is_step(&list[i - 1], &list[i], noise))
            continue;
        drifted += (double)(list[i].offset - list[i - 1].offset);
        elapsed += (double)(list[i].time - list[i - 1].time);
    }
    double drift = CLAMP(drifted / fmax(elapsed, 1), -DRIFT_MAX, DRIFT_MAX);
    struct clock_sample last = list[0];
    for (size_t i = 1; i < samples->count; i++) {
        struct clock_sample next = list[i];
        nanos change = next.offset - last.offset;
        if (is_step(&last, &next, noise)) {
            nanos usual = llround(drift * (double)(next.time - last.time));
            fit->erratic |= fit->step_count == CLOCK_STEPS_MAX;
            if (!fit->erratic)
                fit->steps[fit->step_count++] =
                    (struct clock_step){last.time, next.time, change - usual};
            change = usual;
        }
        list[i].offset = list[i - 1].offset + change;
        last = next;
    }
}

/* Least squares. */
static void fit_line(const struct clock_samples *samples, struct clock_fit *fit)
{
    const struct clock_sample *first = samples->list;
    double count = (double)samples->count;
    double mean_x = 0;
    double mean_y = 0;
    for (const struct clock_sample *at = first; at < first + samples->count; at++) {
        mean_x += (double)(at->time - first->time) / count;
        mean_y += (double)(at->offset - first->offset) / count;
    }
    double xx = 0;
    double xy = 0;
    double yy = 0;
    for (const struct clock_sample *at = first; at < first + samples->count; at++) {
        double x = (double)(at->time - first->time) - mean_x;
        double y = (double)(at->offset - first->offset) - mean_y;
        xx += x * x;
        xy += x * y;
        yy += y * y;
    }
    if (samples->count >= DRIFT_SAMPLES_MIN && xx > 0) {
        double slope = xy / xx;
        double deviation = sqrt(fmax(yy - slope * xy, 0) / (count - 2) / xx);
        if (fabs(slope) > fmax(DRIFT_DEVIATIONS * deviation, DRIFT_MIN))
            fit->drift = CLAMP(slope, -1, 1);
    }
    fit->time = first->time;
    fit->offset = first->offset + llround(mean_y - fit->drift * mean_x);
}

struct clock_fit clock_fit_of(struct clock_samples *samples)
{
    struct clock_fit fit = {.known = samples->count > 0};
    if (!fit.known)
        return fit;
    nanos rtt = median_rtt(samples, 0, false);
    nanos noise = MAX(3 * median_rtt(samples, rtt, true), NOISE_MIN);
    keep_usual(samples, rtt, noise);
    find_steps(samples, noise, &fit);
    fit_line(samples, &fit);
    fit.error = llabs(rtt) / 2;
    return fit;
}

nanos clock_fit_offset(const struct clock_fit *fit, nanos time)
{
    nanos offset = fit->offset;
    for (size_t i = 0; i < fit->step_count && fit->steps[i].before <= time; i++)
        offset += fit->steps[i].size;
    double drifted = fit->drift * (double)(time - fit->time);
    return offset + llround(CLAMP(drifted, -ROUND_TRIP_MAX, ROUND_TRIP_MAX));
}

bool clock_fit_is_stepping(const struct clock_fit *fit, nanos time)
{
    for (size_t i = 0; i < fit->step_count; i++) {
        if (time >= fit->steps[i].after && time <= fit->steps[i].before)
            return true;
    }
    return false;
}

bool clock_fit_is_off(const struct clock_fit *fit)
{
    return fit->known && (fit->step_count || llabs(fit->offset) > fit->error + NOISE_MIN);
}

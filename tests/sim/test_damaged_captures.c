/* Reports on captures that were damaged at random, against what the path really did. MARKTUN_SOAK=1
 * runs the full number. CASE=N runs one, and prints its report. With both, the full number start at
 * N, and are held to the bound on wrong reports, since their misses are not listed. */
#include "tests/unit/testing.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "observer-lite/join/input/point_input.h"
#include "observer-lite/output/join_text.h"
#include "tests/sim/filming.h"
#include "tests/sim/known_misses.h"

enum { FIRST_CASE = 40000000 /* the rules were worked out on lower ones */ };
enum { CASES_PER_WRONG_REPORT = 500, NAMED_PERCENT = 90 };
enum { CASES_PER_FILM = 10, FILMS = 25, SOAK_FILMS = 400, PATH_SIZE = 32, FAULT_PACKETS_MIN = 10 };

#define RTT_TOLERANCE 0.1
#define ESTIMATE_TOLERANCE 1.5 /* a count of marks, some of which are guessed */
#define EDGE (2 * SECOND)      /* of the watched time, in which a fault may go unnoticed */

static const struct known_miss misses[] = {
    {40000189, "an unchecked capture drops a burst just after its clock steps by an hour"},
    {40001608, "a lone capture drops about as many packets as are lost beyond it"},
    {40001985, "the route leaves the last capture shortly before the path dies"},
    {0},
};

struct totals {
    unsigned cases, wrong, unlisted, faults, named, exactly, rtts;
};

struct trial {
    const struct film *film;
    unsigned taps[JOIN_POINT_SLOTS]; /* of the film, by point */
    size_t count;
    struct flaws flaws[FILM_POINTS];
    bool damaged, verbose;
    struct totals *totals;
    char text[FILM_TEXT_SIZE];
    char complaint[JOIN_TEXT_SIZE];
};

/* The film's segments from `first` up to `end`. */
struct extent {
    unsigned first, end;
};

static unsigned joint_of(const struct trial *trial, unsigned point)
{
    if (join_is_end(point))
        return point == JOIN_CLIENT ? 0 : FILM_SEGMENTS;
    return trial->taps[point] + 1;
}

static struct extent extent_of(const struct trial *trial, unsigned from, unsigned to)
{
    return (struct extent){joint_of(trial, MIN(from, to)), joint_of(trial, MAX(from, to))};
}

static uint64_t truly_lost(const struct trial *trial, struct extent extent, enum direction way)
{
    uint64_t lost = 0;
    for (unsigned segment = extent.first; segment < extent.end; segment++) {
        lost += way != DIRECTION_S2C ? trial->film->lost[segment][DIRECTION_C2S] : 0;
        lost += way != DIRECTION_C2S ? trial->film->lost[segment][DIRECTION_S2C] : 0;
    }
    return lost;
}

static void complain(struct trial *trial, const char *what, struct extent extent, double said,
                     double truth)
{
    snprintf(trial->complaint, sizeof trial->complaint, "%s on segments %u to %u: %g, truly %g",
             what, extent.first, extent.end - 1, said, truth);
}

static void check_leg(struct trial *trial, const struct join_leg *leg)
{
    struct extent extent = extent_of(trial, leg->from, leg->to);
    double rtt = 0;
    for (unsigned segment = extent.first; segment < extent.end; segment++)
        rtt += 2 * nanos_to_seconds(trial->film->delay[segment]);
    const struct figure *time = join_leg_figure(leg, METRIC_RTT);
    trial->totals->rtts += time != NULL;
    if (time && fabs(time->value - rtt) > RTT_TOLERANCE * rtt)
        complain(trial, "RTT", extent, time->value, rtt);
    if (leg->direction == DIRECTION_BOTH || leg->kind == LEG_WHOLE || !join_leg_surely_loses(leg))
        return;
    const struct figure *loss = join_leg_figure(leg, METRIC_LOSS);
    double said = round(loss->value * (double)loss->n);
    double truth = (double)truly_lost(trial, extent, leg->direction);
    if (said > (join_leg_is_inside(leg) || truth < 1 ? truth : ESTIMATE_TOLERANCE * truth + 5))
        complain(trial, "loss", extent, said, truth);
}

static void check_incident(struct trial *trial, const struct join_incident *incident)
{
    struct extent extent = extent_of(trial, incident->from, incident->to);
    const struct film_fault *fault = &trial->film->fault;
    bool at_fault = fault->segment >= extent.first && fault->segment < extent.end;
    enum incident_kind kind = incident->what.kind;
    bool unfounded = !truly_lost(trial, extent, incident->what.direction) ||
                     (kind == INCIDENT_OUTAGE && !(at_fault && fault->lost));
    if (kind == INCIDENT_DELAY || unfounded)
        complain(trial, incident_kind_name(kind), extent, (double)incident->what.lost, 0);
}

static nanos last_passing(const struct film *film, unsigned point, const struct flaws *flaws)
{
    const struct film_frame *frame = film->frames[point] + film->counts[point] - 1;
    while (frame > film->frames[point] && frame->direction == flaws->bypassed &&
           frame->time >= flaws->bypass[0] && frame->time < flaws->bypass[1])
        frame--;
    return frame->time;
}

/* Whether the fault fell into the time from the first capture's start to the last one's end. A
 * verdict says nothing of other times, nor of a time in which no point saw a packet. */
static bool was_watched(const struct trial *trial)
{
    const struct film_fault *fault = &trial->film->fault;
    for (size_t point = 1; point <= trial->count; point++) {
        const struct flaws *flaws = &trial->flaws[trial->taps[point]];
        nanos start = flaws->start;
        nanos end = flaws->end ? flaws->end : FILM_LENGTH;
        start = flaws->hole[0] <= start ? MAX(start, flaws->hole[1]) : start;
        /* A hole or another route that no frame follows leaves the same file as an early end. */
        nanos last = last_passing(trial->film, trial->taps[point], flaws);
        end = flaws->bypass[1] >= end && flaws->bypass[0] < last ? MIN(end, last) : end;
        end = flaws->hole[1] >= MIN(end, last) ? MIN(end, flaws->hole[0]) : end;
        bool whole =
            fault->start >= start + EDGE / 2 && MIN(fault->end, fault->start + EDGE) + EDGE <= end;
        if (whole || (!fault->start && end - start > FILM_LENGTH / 2))
            return fault->lost >= FAULT_PACKETS_MIN;
    }
    return false;
}

static void check_verdict(struct trial *trial, const struct join_flow *flow)
{
    const struct join_verdict *verdict = &flow->verdict;
    const struct film_fault *fault = &trial->film->fault;
    struct extent named = {0, FILM_SEGMENTS};
    unsigned points[2] = {0};
    for (unsigned point = 0; point < JOIN_POINT_SLOTS; point++) {
        points[0] = flow->points[point].name == verdict->from ? point : points[0];
        points[1] = flow->points[point].name == verdict->to ? point : points[1];
    }
    if (verdict->kind == VERDICT_TROUBLE)
        named = extent_of(trial, points[0], points[1]);
    if (verdict->kind == VERDICT_DISORDER ||
        (verdict->kind == VERDICT_TROUBLE && !truly_lost(trial, named, verdict->direction)))
        complain(trial, "verdict", named, verdict->loss, 0);
    if (!was_watched(trial))
        return;
    if (verdict->kind == VERDICT_CLEAN)
        complain(trial, "clean", named, 0, (double)fault->lost);
    bool found = verdict->kind == VERDICT_TROUBLE;
    bool narrow = found && (MAX(points[0], points[1]) == MIN(points[0], points[1]) + 1 ||
                            (MIN(points[0], points[1]) == trial->count));
    trial->totals->faults++;
    trial->totals->named += found;
    trial->totals->exactly += narrow;
    if (!trial->damaged && !narrow)
        complain(trial, "no exact verdict from whole captures", named, 0, (double)fault->lost);
}

static void check_flow(void *context, const struct join_flow *flow)
{
    struct trial *trial = context;
    if (trial->verbose)
        join_text_write_flow(stdout, flow);
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++)
        check_leg(trial, leg);
    for (size_t i = 0; i < flow->incident_count; i++)
        check_incident(trial, &flow->incidents[i]);
    check_verdict(trial, flow);
}

/* The first case of each film has all three points and no flaw. */
static void run_case(const struct film *film, uint64_t number, bool verbose, struct totals *totals)
{
    static const unsigned choices[] = {7, 7, 7, 7, 3, 5, 6, 2};
    struct prng prng = prng_seeded(~number);
    struct trial trial = {
        .film = film, .damaged = number % CASES_PER_FILM, .verbose = verbose, .totals = totals};
    unsigned chosen = trial.damaged ? choices[prng_below(&prng, COUNT_OF(choices))] : 7;
    uint64_t victim = prng_below(&prng, (uint64_t)__builtin_popcount(chosen));
    FILE *files[FILM_POINTS];
    char names[FILM_POINTS][PATH_SIZE];
    const char *paths[FILM_POINTS];
    for (unsigned point = 0; point < FILM_POINTS; point++) {
        if (!(chosen >> point & 1))
            continue;
        size_t at = trial.count++;
        trial.taps[at + 1] = point;
        size_t used = strlen(trial.text);
        snprintf(trial.text + used, sizeof trial.text - used, "; %c:", 'a' + point);
        if (trial.damaged && (at == victim || prng_below(&prng, 3) == 0))
            trial.flaws[point] = flaws_draw(&prng, trial.text);
        files[at] = fdopen(memfd_create("capture", 0), "w");
        assert_non_null(files[at]);
        film_print(film, point, &trial.flaws[point], &prng, files[at]);
        assert_int_equal(fflush(files[at]), 0);
        snprintf(names[at], PATH_SIZE, "/proc/self/fd/%d", fileno(files[at]));
        paths[at] = names[at];
    }
    struct join *join = join_create();
    char error[JOIN_TEXT_SIZE];
    assert_true(point_input_read_all(join, paths, trial.count, NULL, error));
    assert_non_null(join_run(join, check_flow, &trial));
    join_destroy(join);
    for (size_t at = 0; at < trial.count; at++)
        fclose(files[at]);
    totals->cases += trial.damaged;
    totals->wrong += trial.complaint[0] != '\0';
    totals->unlisted += trial.complaint[0] && !known_misses_include(misses, number);
    if (trial.complaint[0] || verbose)
        print_message("case %u: %s. %s%s\n", (unsigned)number, trial.complaint, film->text,
                      trial.text);
}

static void damaged_captures_give_no_wrong_report(void **state)
{
    (void)state;
    const char *chosen = getenv("CASE");
    uint64_t films = getenv("MARKTUN_SOAK") ? SOAK_FILMS : FILMS;
    bool only = chosen && films == FILMS;
    uint64_t first = chosen ? strtoull(chosen, NULL, 10) : FIRST_CASE;
    uint64_t end = only ? first + 1 : first + films * CASES_PER_FILM;
    struct totals totals = {0};
    for (uint64_t number = first; number < end;) {
        struct film *film = film_shoot(number / CASES_PER_FILM);
        do
            run_case(film, number++, only, &totals);
        while (number < end && number % CASES_PER_FILM);
        film_destroy(film);
    }
    print_message("%u damaged cases, %u wrong; of %u faults %u named, %u by the "
                  "narrowest segment; "
                  "%u RTTs\n",
                  totals.cases, totals.wrong, totals.faults, totals.named, totals.exactly,
                  totals.rtts);
    assert_true(!totals.unlisted || (chosen && !only));
    if (films == SOAK_FILMS)
        assert_true(totals.wrong * CASES_PER_WRONG_REPORT < totals.cases);
    /* Saying nothing would be never wrong too. */
    assert_true(only || (totals.named * 100 >= totals.faults * NAMED_PERCENT &&
                         totals.rtts >= 2 * totals.cases));
}

static bool is_reported_rightly(uint64_t number, void *context)
{
    (void)context;
    struct totals totals = {0};
    struct film *film = film_shoot(number / CASES_PER_FILM);
    run_case(film, number, false, &totals);
    film_destroy(film);
    return !totals.wrong;
}

static void known_misses_still_miss(void **state)
{
    (void)state;
    known_misses_run(misses, is_reported_rightly, NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(damaged_captures_give_no_wrong_report),
        cmocka_unit_test(known_misses_still_miss),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

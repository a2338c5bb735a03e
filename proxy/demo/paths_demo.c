#include "proxy/demo/paths_demo.h"

#include <math.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/terminal.h"
#include "common/units.h"
#include "proxy/demo/display.h"
#include "proxy/demo/interrupt.h"
#include "proxy/demo/junction.h"
#include "proxy/demo/sites.h"

#define ONE_WAY (10 * MILLISECOND)
#define ROW_TIME (500 * MILLISECOND)
#define MOVE_TIMEOUT (40 * SECOND) /* a busy host may need the long window of steering */

enum { PATHS = 8, PROBE_RATE = 20, ROWS_MIN = 4, BAR_COLUMNS = 8, LABEL_COLUMNS = 7 };

/* Each act but the first spoils the route in use, for good. */
static const struct act {
    const char *name, *event, *label;
    struct leg_settings route;
} acts[] = {
    {"No fault", NULL, "", {.delay = ONE_WAY}},
    {"Dark route", "goes dark", "dark", {.delay = ONE_WAY, .down = true}},
    {"Lossy route", "starts to lose 5%", "lossy", {.delay = ONE_WAY, .loss = 0.05}},
};

struct outcome {
    nanos left_after; /* or NEVER */
    nanos longest_pause;
};

struct show {
    struct junction *junction;
    struct traffic *traffic;
    struct sites sites;
    nanos start;
    const struct act *states[JUNCTION_ROUTES];
    struct junction_use shown;
    struct outcome outcomes[COUNT_OF(acts)];
};

static const char *format_nanos(nanos time, char text[UNITS_TEXT_SIZE])
{
    return units_format_time(nanos_to_seconds(time), text);
}

static void print_heading(void)
{
    printf(
        "Two real proxies keep %d paths over %d routes, each with an RTT of %d ms, and carry TCP\n"
        "and UDP both ways. A bar is a route's share of the traffic. The pause is the longest\n"
        "that the TCP application waited for bytes.\n\n%s   time",
        PATHS, JUNCTION_ROUTES, (int)(2 * ONE_WAY / MILLISECOND), terminal_colours(stdout)->bold);
    for (int route = 0; route < JUNCTION_ROUTES; route++)
        printf("  route %-*d", BAR_COLUMNS + LABEL_COLUMNS - (int)sizeof "route", route + 1);
    printf("    pause%s\n", terminal_colours(stdout)->reset);
    fflush(stdout);
}

/* Tells what has happened since the last row. */
static void print_row(struct show *show, nanos pause, nanos now)
{
    const struct terminal_colours *colours = terminal_colours(stdout);
    const struct junction_use *use = junction_use(show->junction);
    if (use->carrier != show->shown.carrier)
        printf("         %sThe traffic moves to route %u%s\n", colours->good, use->carrier + 1,
               colours->reset);
    uint64_t total = 0;
    for (int route = 0; route < JUNCTION_ROUTES; route++)
        total += use->bytes[route] - show->shown.bytes[route];
    printf("%5.1f s", nanos_to_seconds(now - show->start));
    for (int route = 0; route < JUNCTION_ROUTES; route++) {
        const struct act *state = show->states[route];
        double share =
            (double)(use->bytes[route] - show->shown.bytes[route]) / (double)MAX(total, 1);
        printf("  %s", state->route.down ? colours->bad : state->event ? colours->warning : "");
        display_bar(stdout, (int)lround(share * BAR_COLUMNS), BAR_COLUMNS);
        printf(" %-*s%s", LABEL_COLUMNS - 1, state->label, state->event ? colours->reset : "");
    }
    char text[UNITS_TEXT_SIZE];
    printf("%9s\n", pause ? format_nanos(pause, text) : "stalled");
    fflush(stdout);
    show->shown = *use;
}

static void print_outcomes(const struct show *show)
{
    const struct terminal_colours *colours = terminal_colours(stdout);
    printf("\n%s%-12s %12s %15s%s\n", colours->bold, "", "left after", "longest pause",
           colours->reset);
    for (size_t i = 0; i < COUNT_OF(acts); i++) {
        const struct outcome *outcome = &show->outcomes[i];
        char left[UNITS_TEXT_SIZE], pause[UNITS_TEXT_SIZE];
        printf("%-12s %12s %15s\n", acts[i].name,
               acts[i].event ? format_nanos(outcome->left_after, left) : "",
               format_nanos(outcome->longest_pause, pause));
    }
    putchar('\n');
    display_delivery(show->traffic);
    printf("\n%sPassed:%s the traffic left both bad routes, and its connection went on.\n",
           colours->good, colours->reset);
}

static void set_route(struct show *show, unsigned route, const struct act *act)
{
    show->states[route] = act;
    junction_set_route(show->junction, route, &act->route);
}

/* False if the run cannot go on. */
static bool tick(struct show *show)
{
    junction_run(show->junction, clock_steady() + TRAFFIC_TICK);
    if (show->start)
        traffic_step(show->traffic, clock_steady());
    if (traffic_fault(show->traffic)) {
        log_message(LOG_ERROR, "the data did not arrive intact: %s", traffic_fault(show->traffic));
        sites_show_logs(&show->sites);
        return false;
    }
    return !interrupt_is_pending() && sites_check(&show->sites);
}

static bool set_up(struct show *show, uint64_t seed)
{
    show->junction = junction_create(seed);
    show->traffic = show->junction ? traffic_create(seed) : NULL;
    if (!show->traffic)
        return false;
    for (unsigned route = 0; route < JUNCTION_ROUTES; route++)
        set_route(show, route, &acts[0]);
    struct sites_plan plan = {.relay_port = junction_port(show->junction),
                              .targets = traffic_targets(show->traffic),
                              .altmark_period = SECOND,
                              .probe_rate = PROBE_RATE,
                              .paths = PATHS};
    if (!sites_start(&show->sites, &plan))
        return false;
    junction_set_server(show->junction, show->sites.server_port);
    for (nanos end = clock_steady() + SITES_HANDSHAKE_TIMEOUT; !sites_are_up(&show->sites);) {
        if (clock_steady() >= end) {
            log_message(LOG_ERROR, "the tunnel did not come up");
            sites_show_logs(&show->sites);
            return false;
        }
        if (!tick(show))
            return false;
    }
    show->start = clock_steady();
    return traffic_start(show->traffic, show->sites.entrance, show->start, SCENARIO_DURATION_MAX);
}

/* Ends after a whole row in which the traffic has flowed on a good route. */
static bool play(struct show *show, const struct act *act, struct outcome *outcome)
{
    const struct terminal_colours *colours = terminal_colours(stdout);
    const struct junction_use *use = junction_use(show->junction);
    if (act->event) {
        set_route(show, use->carrier, act);
        printf("         %sRoute %u %s%s\n", act->route.down ? colours->bad : colours->warning,
               use->carrier + 1, act->event, colours->reset);
    }
    nanos begun = clock_steady();
    outcome->left_after = NEVER;
    for (unsigned rows = 1; clock_steady() - begun < MOVE_TIMEOUT; rows++) {
        bool was_well = outcome->left_after != NEVER;
        for (nanos end = clock_steady() + ROW_TIME; clock_steady() < end;) {
            if (!tick(show))
                return false;
            if (show->states[use->carrier]->event)
                outcome->left_after = NEVER;
            else if (outcome->left_after == NEVER)
                outcome->left_after = use->since - begun;
        }
        nanos pause = traffic_take_pause(show->traffic);
        outcome->longest_pause = MAX(outcome->longest_pause, pause);
        print_row(show, pause, clock_steady());
        if (rows >= ROWS_MIN && was_well && outcome->left_after != NEVER && pause)
            return true;
    }
    log_message(LOG_ERROR, "the traffic did not come to flow on a good route");
    sites_show_logs(&show->sites);
    return false;
}

static bool perform(struct show *show)
{
    print_heading();
    for (size_t i = 0; i < COUNT_OF(acts); i++) {
        if (!play(show, &acts[i], &show->outcomes[i]))
            return false;
    }
    traffic_stop(show->traffic, clock_steady());
    while (!traffic_is_over(show->traffic)) {
        if (!tick(show))
            return false;
    }
    if (!sites_stop(&show->sites))
        return false;
    print_outcomes(show);
    return true;
}

bool paths_demo_run(uint64_t seed)
{
    interrupt_catch();
    struct show show = {0};
    bool passed = set_up(&show, seed) && perform(&show);
    sites_stop(&show.sites);
    traffic_destroy(show.traffic);
    junction_destroy(show.junction);
    interrupt_resume();
    return passed;
}

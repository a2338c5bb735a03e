#include "proxy/demo/demo.h"

#include "common/clock.h"
#include "common/log.h"
#include "proxy/demo/display.h"
#include "proxy/demo/interrupt.h"
#include "proxy/demo/sites.h"

#define SETTLE_TIME_MIN (100 * MILLISECOND)

enum { SETTLE_ROUND_TRIPS = 3 };

/* A client that runs out of probes holds spin edges back, and spin then reads high. */
enum { PROBE_RATE = 10000 };

struct demo {
    const struct scenario *scenario;
    struct demo_watch *watch;
    struct demo_relay *relay;
    struct traffic *traffic;
    struct sites sites;
};

/* False if the run cannot go on. */
static bool tick(struct demo *demo)
{
    relay_run(demo->relay, clock_steady() + TRAFFIC_TICK);
    return !interrupt_is_pending() && sites_check(&demo->sites);
}

static bool set_up(struct demo *demo)
{
    const struct scenario *scenario = demo->scenario;
    demo->watch = watch_create(scenario);
    demo->relay = demo->watch ? relay_create(scenario, watch_see, demo->watch) : NULL;
    demo->traffic = demo->relay ? traffic_create(scenario->seed) : NULL;
    if (!demo->traffic)
        return false;
    display_sketch(scenario);
    struct sites_plan plan = {.relay_port = relay_port(demo->relay),
                              .targets = traffic_targets(demo->traffic),
                              .altmark_period = scenario_altmark_period(scenario),
                              .probe_rate = PROBE_RATE,
                              .paths = 1};
    if (!sites_start(&demo->sites, &plan))
        return false;
    relay_set_server(demo->relay, demo->sites.server_port);
    for (nanos end = clock_steady() + SITES_HANDSHAKE_TIMEOUT; clock_steady() < end;) {
        if (!tick(demo))
            return false;
        if (sites_are_up(&demo->sites))
            return true;
    }
    log_message(LOG_ERROR, "the tunnel did not come up");
    sites_show_logs(&demo->sites);
    return false;
}

static bool carry_traffic(struct demo *demo)
{
    nanos start = clock_steady(), duration = demo->scenario->duration;
    bool running = traffic_start(demo->traffic, demo->sites.entrance, start, duration);
    for (unsigned shown = 0; running && !traffic_is_over(demo->traffic);) {
        nanos now = clock_steady();
        traffic_step(demo->traffic, now);
        display_progress(&shown, (double)(now - start) / (double)duration, demo->traffic);
        running = tick(demo);
    }
    display_clear_progress();
    if (running && traffic_fault(demo->traffic)) {
        log_message(LOG_ERROR, "the data did not arrive intact: %s", traffic_fault(demo->traffic));
        sites_show_logs(&demo->sites);
        return false;
    }
    return running;
}

/* Lets the network empty, and the last losses be reported. */
static bool settle(struct demo *demo)
{
    nanos wait = MAX(SETTLE_ROUND_TRIPS * scenario_round_trip(demo->scenario), SETTLE_TIME_MIN);
    for (nanos end = clock_steady() + wait; clock_steady() < end;) {
        if (!tick(demo))
            return false;
    }
    return true;
}

static bool conclude(struct demo *demo)
{
    struct truth truth = {demo->scenario, relay_truth(demo->relay)};
    const struct demo_findings *findings = watch_finish(demo->watch);
    if (!sites_stop(&demo->sites) || !findings)
        return false;
    /* The files come first, so that a reader who closes the pipe early still gets them. */
    char settings[DISPLAY_SETTINGS_SIZE];
    bool saved = watch_save(demo->watch, display_format_settings(demo->scenario, settings));
    struct comparison comparison;
    comparison_make(&comparison, &truth, findings);
    display_traffic(demo->traffic, &truth);
    display_comparison(&comparison, demo->scenario->verbose);
    display_conclusion(&comparison, &findings->tap);
    return saved && comparison.failed == 0;
}

bool demo_run(const struct scenario *scenario)
{
    interrupt_catch();
    struct demo demo = {.scenario = scenario};
    bool passed = set_up(&demo) && carry_traffic(&demo) && settle(&demo) && conclude(&demo);
    sites_stop(&demo.sites);
    traffic_destroy(demo.traffic);
    relay_destroy(demo.relay);
    watch_destroy(demo.watch);
    interrupt_resume();
    return passed;
}

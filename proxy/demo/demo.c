#include "proxy/demo/demo.h"

#include <signal.h>

#include "common/clock.h"
#include "common/log.h"
#include "proxy/demo/display.h"
#include "proxy/demo/sites.h"

#define HANDSHAKE_TIMEOUT (60 * SECOND)
#define SETTLE_TIME_MIN (100 * MILLISECOND)

enum { SETTLE_ROUND_TRIPS = 3 };

struct demo {
    const struct scenario *scenario;
    struct demo_watch *watch;
    struct demo_relay *relay;
    struct traffic *traffic;
    struct sites sites;
};

static volatile sig_atomic_t caught_signal;

static void note_signal(int number)
{
    caught_signal = number;
}

static void catch_signals(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        sigaction(numbers[i], &(struct sigaction){.sa_handler = note_signal}, NULL);
    signal(SIGCHLD, SIG_DFL); /* an inherited SIG_IGN would hide how the proxies ended */
}

/* False if the run cannot go on. */
static bool tick(struct demo *demo)
{
    relay_run(demo->relay, clock_steady() + TRAFFIC_TICK);
    return !caught_signal && sites_check(&demo->sites);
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
    struct sites_plan plan = {relay_port(demo->relay), traffic_targets(demo->traffic),
                              scenario_altmark_period(scenario)};
    if (!sites_start(&demo->sites, &plan))
        return false;
    relay_set_server(demo->relay, demo->sites.server_port);
    for (nanos end = clock_steady() + HANDSHAKE_TIMEOUT; clock_steady() < end;) {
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
    catch_signals();
    struct demo demo = {.scenario = scenario};
    bool passed = set_up(&demo) && carry_traffic(&demo) && settle(&demo) && conclude(&demo);
    sites_stop(&demo.sites);
    traffic_destroy(demo.traffic);
    relay_destroy(demo.relay);
    watch_destroy(demo.watch);
    if (caught_signal) {
        signal(caught_signal, SIG_DFL);
        raise(caught_signal);
    }
    return passed;
}

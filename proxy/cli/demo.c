#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "common/units.h"
#include "proxy/cli/commands.h"
#include "proxy/demo/demo.h"
#include "proxy/demo/paths_demo.h"

#define LEG_TIME_MAX (250 * MILLISECOND)
#define USUAL_DURATION (9 * SECOND)
#define DURATION_MIN (2 * SECOND)
#define LOSS_MAX 0.1

/* With fewer, some signals would have nothing to show. */
enum { ROUND_TRIPS_MIN = 50 };

static const char *const leg_names[LEG_COUNT] = {"client-tap", "tap-server", "server-tap",
                                                 "tap-client"};

static const struct scenario usual_scenario = {
    .legs = {[LEG_CLIENT_TAP] = {.delay = 5 * MILLISECOND, .loss = 0.005},
             [LEG_TAP_SERVER] = {.delay = 15 * MILLISECOND, .loss = 0.02, .ce = 0.02},
             [LEG_SERVER_TAP] = {.delay = 15 * MILLISECOND, .loss = 0.01, .ce = 0.01},
             [LEG_TAP_CLIENT] = {.delay = 5 * MILLISECOND, .loss = 0.005}},
    .seed = 1,
};

/* Each setter returns NULL, or what is wrong with the text. */
static const char *set_time(nanos *time, const char *text)
{
    const char *problem = units_parse_duration(text, time);
    return !problem && *time > LEG_TIME_MAX ? "is more than 250ms" : problem;
}

static const char *set_delay(struct leg_settings *leg, const char *text)
{
    return set_time(&leg->delay, text);
}

static const char *set_jitter(struct leg_settings *leg, const char *text)
{
    return set_time(&leg->jitter, text);
}

static const char *set_loss(struct leg_settings *leg, const char *text)
{
    const char *problem = units_parse_percent(text, &leg->loss);
    return !problem && leg->loss > LOSS_MAX ? "is more than 10%" : problem;
}

static const char *set_ce(struct leg_settings *leg, const char *text)
{
    return units_parse_percent(text, &leg->ce);
}

typedef const char *leg_setter(struct leg_settings *leg, const char *text);

static const char *set_legs(struct scenario *scenario, leg_setter *set, const char *text)
{
    const char *equals = strchr(text, '=');
    const char *problem = "names no leg; they are client-tap, tap-server, server-tap, tap-client";
    for (int leg = 0; leg < LEG_COUNT; leg++) {
        size_t length = strlen(leg_names[leg]);
        if (!equals || (strncmp(text, leg_names[leg], length) == 0 && text + length == equals))
            problem = set(&scenario->legs[leg], equals ? equals + 1 : text);
    }
    return problem;
}

static const char *set_seed(uint64_t *seed, const char *text)
{
    char *end;
    errno = 0;
    *seed = strtoull(text, &end, 10);
    return isdigit((unsigned char)*text) && !*end && !errno ? NULL
                                                            : "is not a whole number below 2^64";
}

static const char *set_duration(nanos *duration, const char *text)
{
    const char *problem = units_parse_duration(text, duration);
    bool fits = *duration >= DURATION_MIN && *duration <= SCENARIO_DURATION_MAX;
    return problem || fits ? problem : "is not from 2s to 10m";
}

static const char *apply(struct scenario *scenario, const char *name, const char *text)
{
    static const struct {
        const char *name;
        leg_setter *set;
    } per_leg[] = {
        {"delay", set_delay}, {"jitter", set_jitter}, {"loss", set_loss}, {"ce", set_ce}};
    for (size_t i = 0; i < COUNT_OF(per_leg); i++) {
        if (strcmp(name, per_leg[i].name) == 0)
            return set_legs(scenario, per_leg[i].set, text);
    }
    if (strcmp(name, "tap-loss") == 0)
        return units_parse_percent(text, &scenario->tap_loss);
    if (strcmp(name, "seed") == 0)
        return set_seed(&scenario->seed, text);
    if (strcmp(name, "duration") == 0)
        return set_duration(&scenario->duration, text);
    return NULL;
}

static enum exit_status run_demo(const struct arguments *arguments)
{
    struct scenario scenario = usual_scenario;
    bool paths = arguments_has(arguments, "paths");
    for (size_t i = 0; i < arguments->given_count; i++) {
        const struct given_option *given = &arguments->given[i];
        const char *name = given->option->name;
        if (paths && strcmp(name, "paths") != 0 && strcmp(name, "seed") != 0)
            return arguments_error(arguments,
                                   "--%s does not go with --paths, which takes only --seed", name);
        const char *problem = apply(&scenario, name, given->value);
        if (problem)
            return arguments_error(arguments, "--%s: '%s' %s", name, given->value, problem);
    }
    if (paths)
        return paths_demo_run(scenario.seed) ? EXIT_DONE : EXIT_FAILED;
    scenario.pcap_path = arguments_value(arguments, "pcap");
    scenario.html_path = arguments_value(arguments, "html");
    scenario.verbose = arguments_has(arguments, "verbose");

    nanos needed = ROUND_TRIPS_MIN * scenario_round_trip(&scenario);
    if (!scenario.duration)
        scenario.duration = MAX(USUAL_DURATION, needed);
    char text[UNITS_TEXT_SIZE];
    if (scenario.duration < needed)
        return arguments_error(arguments,
                               "--duration: this path needs at least %s, for %d round trips",
                               units_format_duration(needed, text), ROUND_TRIPS_MIN);
    return demo_run(&scenario) ? EXIT_DONE : EXIT_FAILED;
}

static const struct command_option options[] = {
    {"paths", .help = "Show traffic leaving a route that goes dark, and one that loses packets."},
    {"delay", "[LEG=]TIME", "One-way delay, up to 250ms.", .repeats = true},
    {"jitter", "[LEG=]TIME", "Add up to this much random delay, keeping the order.",
     .repeats = true},
    {"loss", "[LEG=]PERCENT", "Random loss, up to 10%.", .repeats = true},
    {"ce", "[LEG=]PERCENT", "Mark this share of ECN-capable packets as congested.",
     .repeats = true},
    {"tap-loss", "PERCENT",
     .help = "Make the tap miss packets, as an overloaded capture does. Its estimates then go "
             "wrong, and the demo fails."},
    {"duration", "TIME", .help = "How long to send traffic, from 2s to 10m (default 9s)."},
    {"seed", "NUMBER", .help = "Seed of the path's random choices (default 1)."},
    {"pcap", "FILE", .help = "Save the headers that the tap saw, for 'marktun observe'."},
    {"html", "FILE", .help = "Write the observers' findings as one self-contained page."},
    {"verbose", .help = "Show the tolerance of every estimate.", .letter = 'v'},
    {0},
};

const struct command command_demo = {
    .name = "demo",
    .summary = "Run two proxies over a bad path, and show truth beside measurement",
    .options = options,
    .details = "Everything runs on loopback, and needs no root. LEG is client-tap, tap-server,\n"
               "server-tap or tap-client; without it, a value sets all four. Later options win.\n"
               "The exit status is 1 if data was damaged or an estimate is out of tolerance.\n\n"
               "Examples:\n"
               "  marktun demo --loss 0 --loss server-tap=3% --html fault.html\n"
               "  marktun demo --jitter 2ms --pcap tap.pcap && marktun observe tap.pcap\n"
               "  marktun demo --paths\n",
    .run = run_demo,
};

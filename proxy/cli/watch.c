#include "proxy/cli/watch.h"

#include <signal.h>
#include <string.h>

#include "common/log.h"
#include "common/terminal.h"
#include "common/units.h"
#include "proxy/cli/query.h"

#define REFRESH_MIN (10 * MILLISECOND)

struct watching {
    struct query query;
    watch_show *show;
    void *context;
    const char *tunnel; /* the only one to show, or NULL */
    bool redraws, spaced;
};

static bool is_text(const json_t *value, const char *text)
{
    return json_is_string(value) && strcmp(json_string_value(value), text) == 0;
}

static bool has_name(const json_t *value, const char *name)
{
    bool has = is_text(value, name);
    for (size_t i = 0; i < json_array_size(value); i++)
        has |= is_text(json_array_get(value, i), name);
    return has;
}

/* Leaves in one of the status's lists those whose `field` is or holds the name. */
static void keep_only(json_t *status, const char *list, const char *field, const char *name)
{
    json_t *items = json_object_get(status, list);
    for (size_t i = json_array_size(items); i-- > 0;) {
        if (!has_name(json_object_get(json_array_get(items, i), field), name))
            json_array_remove(items, i);
    }
}

/* False if the proxy has no such tunnel. */
static bool narrow(json_t *status, const char *name)
{
    keep_only(status, "tunnels", "name", name);
    keep_only(status, "services", "tunnel", name);
    keep_only(status, "faults", "tunnels", name);
    const json_t *tunnel = json_array_get(json_object_get(status, "tunnels"), 0);
    json_object_set_new(status, "healthy",
                        json_boolean(has_name(json_object_get(tunnel, "state"), "up")));
    return tunnel != NULL;
}

static enum exit_status show_once(struct watching *watching)
{
    json_t *status = query_status(&watching->query);
    if (watching->redraws)
        fputs("\033[H\033[J", stdout);
    if (!status) {
        fflush(stdout);
        log_message(LOG_ERROR, "%s", watching->query.problem);
        return EXIT_FAILED;
    }
    if (watching->tunnel && !narrow(status, watching->tunnel)) {
        json_decref(status);
        fflush(stdout);
        log_message(LOG_ERROR, "the running proxy has no tunnel '%s'; 'marktun status' lists them",
                    watching->tunnel);
        return EXIT_USAGE;
    }
    enum exit_status result = watching->show(watching->context, status);
    if (watching->spaced)
        putchar('\n');
    json_decref(status);
    return result;
}

/* Goes on while the proxy is away, since a restart is one of the things that people watch for. */
static enum exit_status show_until_stopped(struct watching *watching, bool json, nanos refresh)
{
    sigset_t stops;
    sigemptyset(&stops);
    sigaddset(&stops, SIGINT);
    sigaddset(&stops, SIGTERM);
    sigprocmask(SIG_BLOCK, &stops, NULL);
    setvbuf(stdout, NULL, _IOFBF, 0);
    const struct timespec pause = {(time_t)(refresh / SECOND), (long)(refresh % SECOND)};
    watching->redraws = !json && terminal_is_interactive(stdout);
    watching->spaced = !json && !watching->redraws;
    enum exit_status result;
    do
        result = show_once(watching);
    while (fflush(stdout) == 0 && sigtimedwait(&stops, NULL, &pause) < 0);
    return result;
}

static enum exit_status watch(const struct arguments *arguments, bool of_mesh, watch_show *show,
                              void *context)
{
    bool watches = arguments_has(arguments, "watch");
    nanos refresh = SECOND;
    const char *value = arguments_value(arguments, "interval");
    const char *fault = value ? units_parse_duration(value, &refresh) : NULL;
    if (!fault && refresh < REFRESH_MIN)
        fault = "is less than 10ms";
    if (!fault && value && !watches)
        fault = "needs --watch";
    if (fault)
        return arguments_error(arguments, "--interval '%s' %s", value, fault);

    struct watching watching = {
        .show = show, .context = context, .tunnel = arguments_value(arguments, "tunnel")};
    if (!query_open(&watching.query, arguments->operands[0])) {
        log_message(LOG_ERROR, "%s", watching.query.problem);
        return EXIT_USAGE;
    }
    watching.query.of_mesh = of_mesh;
    enum exit_status result =
        watches ? show_until_stopped(&watching, arguments_has(arguments, "json"), refresh)
                : show_once(&watching);
    query_close(&watching.query);
    return result;
}

enum exit_status watch_proxy(const struct arguments *arguments, watch_show *show, void *context)
{
    return watch(arguments, false, show, context);
}

enum exit_status watch_mesh(const struct arguments *arguments, watch_show *show, void *context)
{
    return watch(arguments, true, show, context);
}

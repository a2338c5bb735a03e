/* It signals the proxy and reads the result from its status, so the control socket needs to take no
 * command, and a proxy of any version can be reloaded. */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>

#include "common/clock.h"
#include "proxy/cli/commands.h"
#include "proxy/cli/query.h"

/* A reload may have to wait for a name server. */
#define RELOAD_TIMEOUT (60 * SECOND)

enum { PAUSE_MILLISECONDS = 20 };

static bool has_risen(const json_t *before, const json_t *after, const char *counter)
{
    return json_integer_value(json_object_get(after, counter)) >
           json_integer_value(json_object_get(before, counter));
}

static json_int_t count_results(const json_t *status)
{
    return json_integer_value(json_object_get(status, "reloads")) +
           json_integer_value(json_object_get(status, "refused_reloads"));
}

/* The first status after a reload has ended that began after `before`, or NULL. Whoever asked for
 * that reload, it read the files as the user left them. */
static json_t *await_result(struct query *query, const json_t *before)
{
    pid_t pid = query->pid;
    json_int_t earlier = count_results(before) + json_is_true(json_object_get(before, "reloading"));
    for (nanos end = clock_steady() + RELOAD_TIMEOUT; clock_steady() < end;) {
        json_t *after = query_status(query);
        if (after ? query->pid != pid : kill(pid, 0) != 0) {
            json_decref(after);
            log_message(LOG_ERROR, "the proxy stopped before it had reloaded");
            return NULL;
        }
        if (count_results(after) > earlier)
            return after;
        json_decref(after);
        poll(NULL, 0, PAUSE_MILLISECONDS);
    }
    log_message(LOG_ERROR, "the proxy has not told the result within a minute; see its log");
    return NULL;
}

static bool reload(struct query *query, const json_t *before)
{
    if (query->pid <= 0 || kill(query->pid, SIGHUP) != 0) {
        log_message(LOG_ERROR, "cannot signal the proxy: %s",
                    query->pid > 0 ? strerror(errno)
                                   : "it is in another PID namespace; run this in its container");
        return false;
    }
    json_t *after = await_result(query, before);
    const char *cause = json_string_value(json_object_get(after, "reload_error"));
    bool applied = has_risen(before, after, "reloads") && !cause;
    if (applied)
        puts("reloaded");
    else if (after)
        log_message(LOG_ERROR, "reload refused, and the old config runs on: %s",
                    cause ? cause : "see the proxy's log");
    json_decref(after);
    return applied;
}

static enum exit_status run(const struct arguments *arguments)
{
    struct query query;
    bool readable = query_open(&query, arguments->operands[0]);
    query.head_only = true;
    json_t *before = query_status(&query);
    enum exit_status status = readable || before ? EXIT_FAILED : EXIT_USAGE;
    if (!before)
        log_message(LOG_ERROR, "%s", query.problem);
    else if (reload(&query, before))
        status = EXIT_DONE;
    json_decref(before);
    query_close(&query);
    return status;
}

const struct command command_reload = {
    .name = "reload",
    .summary = "Make a running proxy read its config again, and tell the result",
    .operands = "CONFIG",
    .operands_min = 1,
    .operands_max = 1,
    .details = "CONFIG is the file that the proxy runs with. The exit status is 0 once the new\n"
               "config is in force, and 1, with the cause, if it was refused or the proxy\n"
               "cannot be reached. A refused config changes nothing.\n",
    .run = run,
};

/* Putting a config in force, at the start and at a reload. A reload is long work (long_work.h), so
 * the traffic goes on while it reads files and while it works through thousands of sections. */
#include <stdlib.h>
#include <string.h>

#include "proxy/daemon/proxy_state.h"
#include "proxy/io/log_queue.h"
#include "proxy/io/long_work.h"

static bool prepare_records(struct proxy *proxy, const char *path)
{
    const char *in_use = proxy->setup.config ? proxy->setup.config->global.records : NULL;
    return records_file_prepare(&proxy->records, path, path && in_use && strcmp(path, in_use) == 0);
}

bool proxy_apply(struct proxy *proxy, struct config *config)
{
    struct commons *commons = &proxy->commons;
    const struct proxy_watcher *watcher = &commons->outputs.watcher;
    struct setup next;
    if (!prepare_records(proxy, config->global.records)) {
        records_file_discard(&proxy->records);
        config_free(config);
        return false;
    }
    bool ready =
        setup_prepare(&next, config, &proxy->setup, commons) && setup_set_rules(&next, commons);
    if (ready && watcher->configure &&
        !watcher->configure(watcher->context, &proxy->facts, config)) {
        if (proxy->setup.config)
            setup_set_rules(&proxy->setup, commons);
        ready = false;
    }
    if (!ready) {
        records_file_discard(&proxy->records);
        setup_discard(&next, &proxy->setup, commons);
        return false;
    }
    records_file_switch(&proxy->records);
    commons->outputs.level = config->global.records_level;
    log_set_level(config->global.log_level);
    fault_desk_set_names(&commons->desk, config);
    log_queue_set_format(config->global.log_format);
    commons->pool.limit = config->global.memory_limit;
    commons->host.loop.may_linger = config->global.busy_poll;
    mesh_configure(commons->mesh, config);
    setup_switch(&proxy->setup, &next, commons);
    history_desk_configure(&commons->history, &proxy->setup);
    return true;
}

void proxy_announce(const struct proxy *proxy, const char *event)
{
    size_t tunnels = proxy->setup.driver_count;
    size_t services = proxy->setup.service_count;
    log_message(LOG_INFO, "%s: %zu tunnel%s, %zu service%s", event, tunnels,
                tunnels == 1 ? "" : "s", services, services == 1 ? "" : "s");
}

struct loading {
    const struct config *running;
    struct config *config;
    struct config_error error;
};

static void load(void *context)
{
    struct loading *loading = context;
    loading->config = config_reload(loading->running, &loading->error);
}

/* The cause of a refusal is the first error that it logs. */
static bool try_reload(struct proxy *proxy, char cause[CONFIG_ERROR_SIZE])
{
    struct loading loading = {.running = proxy->setup.config, .error = {"the proxy is draining"}};
    if (!proxy->drain_ends)
        long_work_call(load, &loading);
    log_keep_error(cause, CONFIG_ERROR_SIZE);
    if (!loading.config)
        log_message(LOG_ERROR, "%s", loading.error.text);
    bool applied = loading.config && proxy_apply(proxy, loading.config);
    log_keep_error(NULL, 0);
    return applied;
}

/* logrotate has moved the file, whether or not the config is refused. */
static void reopen_records(struct proxy *proxy)
{
    if (prepare_records(proxy, proxy->setup.config->global.records))
        records_file_switch(&proxy->records);
    else
        records_file_discard(&proxy->records);
}

void proxy_reload(struct proxy *proxy)
{
    char cause[CONFIG_ERROR_SIZE] = "";
    proxy->reloading = true;
    if (try_reload(proxy, cause)) {
        proxy->reload_error[0] = '\0';
        proxy->reloads++;
        proxy_announce(proxy, "reloaded");
    } else {
        reopen_records(proxy);
        memcpy(proxy->reload_error, cause, sizeof cause);
        proxy->reloads_refused++;
        log_message(LOG_ERROR, "reload refused; the old config runs on");
    }
    proxy->reloading = false;
}

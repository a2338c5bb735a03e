#include "proxy/web/web.h"

#include <stdlib.h>
#include <string.h>

#include "common/log.h"
#include "observer-lite/output/http_server.h"
#include "proxy/io/long_work.h"
#include "proxy/web/feed.h"
#include "proxy/web/hosts.h"
#include "proxy/web/plots.h"

/* Enough for a dozen open pages of the largest matrix, and too little to hold up the traffic even
 * on a host with one core. */
#define PROCESSOR_SHARE 0.1

struct web {
    const struct facts_source *source;
    struct endpoint address;
    struct peer_list hosts;
    char *history; /* the file, or NULL */

    struct web_feed *feed; /* these two only while it is started */
    struct http_server *server;
    char error[HTTP_ERROR_SIZE]; /* why the server could not start */
    struct web_plots plots;
};

static const struct http_header headers[] = {
    {"Content-Security-Policy",
     "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; connect-src 'self'; "
     "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"},
    {"X-Content-Type-Options", "nosniff"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
    {"Referrer-Policy", "no-referrer"},
    {"Cache-Control", "no-store"},
    {0},
};

/* One request for a page. */
struct visit {
    struct web *web;
    const struct http_request *request;
    struct http_reply *reply;
    struct web_content content;
};

/* These return NULL, or why there is no such page. */

static const char *show_overview(struct visit *visit)
{
    web_write_overview(visit->reply->body, &visit->content);
    return NULL;
}

static const char *show_faults(struct visit *visit)
{
    web_write_faults(visit->reply->body, &visit->content);
    return NULL;
}

static const char *show_ticket(struct visit *visit)
{
    bool found = web_write_ticket(visit->reply->body, &visit->content,
                                  http_request_argument(visit->request, "id"));
    return found ? NULL : "This proxy holds no such fault. 'marktun history' lists the older ones.";
}

static bool find_site(const struct visit *visit, const char *argument, size_t *site)
{
    const char *name = http_request_argument(visit->request, argument);
    *site = mesh_view_find(visit->content.view, name ? name : "");
    return *site < visit->content.view->site_count;
}

static const char *show_site(struct visit *visit)
{
    size_t site;
    if (!find_site(visit, "name", &site))
        return "There is no such site. A reload may have removed it.";
    web_write_site(visit->reply->body, &visit->content, site);
    return NULL;
}

static const char *get_plots(struct visit *visit, struct site_pair pair,
                             const struct web_span *span)
{
    const struct mesh_view *view = visit->content.view;
    const struct tunnel_snapshot *tunnel = web_find_tunnel(&visit->content, pair);
    if (!tunnel || !visit->web->history)
        return NULL;
    bool from_client = (pair.from == view->own) != tunnel->facts.server;
    struct plots_order order = {.length = span->length};
    snprintf(order.tunnel, NAME_SIZE, "%s", tunnel->facts.name);
    memcpy(order.client, view->sites[from_client ? pair.from : pair.to].name, NAME_SIZE);
    memcpy(order.server, view->sites[from_client ? pair.to : pair.from].name, NAME_SIZE);
    return web_plots_get(&visit->web->plots, visit->web->history, &order,
                         &visit->reply->other_work);
}

static const char *show_pair(struct visit *visit)
{
    struct site_pair pair;
    if (!find_site(visit, "from", &pair.from) || !find_site(visit, "to", &pair.to) ||
        pair.from == pair.to)
        return "There is no such pair. A reload may have removed one of its sites.";
    const struct web_span *span = web_span_find(http_request_argument(visit->request, "span"));
    web_write_pair(visit->reply->body, &visit->content, pair, span, get_plots(visit, pair, span));
    return NULL;
}

static const struct {
    const char *path;
    const char *(*show)(struct visit *visit);
} pages[] = {
    {"/", show_overview},     {"/site", show_site},     {"/pair", show_pair},
    {"/faults", show_faults}, {"/ticket", show_ticket},
};

static void show_page(struct visit *visit, const char *(*show)(struct visit *visit))
{
    struct http_reply *reply = visit->reply;
    reply->type = "text/html; charset=utf-8";
    visit->content = web_feed_get(visit->web->feed);
    if (!visit->content.view) {
        reply->status = HTTP_UNAVAILABLE;
        web_write_notice(reply->body, &visit->content, "No data",
                         "The proxy has not told its state yet. This page keeps trying.");
        return;
    }
    const char *absence = show(visit);
    if (absence) {
        reply->status = HTTP_NOT_FOUND;
        web_write_notice(reply->body, &visit->content, "Not found", absence);
    }
}

static bool answer(void *context, const struct http_request *request, struct http_reply *reply)
{
    struct web *web = context;
    if (!web_host_is_ours(request->host, &web->address, &web->hosts)) {
        reply->status = HTTP_FORBIDDEN;
        fputs("These pages are not served under that host name. If it is yours, add it to "
              "web_hosts in [global] and reload.\n",
              reply->body);
        return true;
    }
    if (strcmp(request->path, "/" WEB_SCRIPT_NAME) == 0) {
        reply->type = "text/javascript; charset=utf-8";
        fputs(web_script, reply->body);
        return true;
    }
    for (size_t i = 0; i < COUNT_OF(pages); i++) {
        if (strcmp(request->path, pages[i].path) == 0) {
            show_page(&(struct visit){.web = web, .request = request, .reply = reply},
                      pages[i].show);
            return true;
        }
    }
    reply->status = HTTP_NOT_FOUND;
    fputs("There is no such page. The first is at /.\n", reply->body);
    return true;
}

struct web *web_create(const struct facts_source *source, const struct config_global *global)
{
    struct web *web = calloc(1, sizeof *web);
    if (!web)
        return NULL;
    web->source = source;
    web->address = global->web;
    web->history = global->history ? strdup(global->history) : NULL;
    web->hosts.items = calloc(global->web_hosts.count + 1, sizeof *web->hosts.items);
    if (!web->hosts.items || (global->history && !web->history)) {
        web_free(web);
        return NULL;
    }
    for (; web->hosts.count < global->web_hosts.count; web->hosts.count++)
        web->hosts.items[web->hosts.count] = global->web_hosts.items[web->hosts.count];
    return web;
}

void web_free(struct web *web)
{
    if (!web)
        return;
    web_stop(web);
    web_plots_clear(&web->plots);
    free(web->hosts.items);
    free(web->history);
    free(web);
}

bool web_matches(const struct web *web, const struct config_global *global)
{
    if (!web)
        return !global->web.port;
    bool same =
        web->server && endpoint_equal(&web->address, &global->web) &&
        web->hosts.count == global->web_hosts.count &&
        strcmp(web->history ? web->history : "", global->history ? global->history : "") == 0;
    for (size_t i = 0; same && i < web->hosts.count; i++)
        same = endpoint_equal(&web->hosts.items[i], &global->web_hosts.items[i]);
    return same;
}

/* It may look up a name. */
static void start_server(void *context)
{
    struct web *web = context;
    struct http_service service = {.name = "the web pages",
                                   .answer = answer,
                                   .context = web,
                                   .headers = headers,
                                   .processor_share = PROCESSOR_SHARE};
    web->server = http_server_start(&web->address, &service, web->error);
}

/* It waits for a page that is being written. */
static void stop_server(void *server)
{
    http_server_stop(server);
}

bool web_start(struct web *web)
{
    if (!web || web->server)
        return true;
    web->feed = web_feed_create(web->source);
    if (web->feed)
        long_work_call(start_server, web);
    if (!web->server) {
        log_message(LOG_ERROR, "%s",
                    web->feed ? web->error : "cannot serve the web pages: out of memory");
        web_stop(web);
        return false;
    }
    char text[ENDPOINT_TEXT_SIZE];
    log_message(LOG_INFO, "the web pages are at http://%s/", endpoint_format(&web->address, text));
    return true;
}

void web_stop(struct web *web)
{
    if (!web || !web->feed)
        return;
    web_feed_refuse(web->feed);
    long_work_call(stop_server, web->server);
    web_feed_close(web->feed);
    web->server = NULL;
    web->feed = NULL;
}

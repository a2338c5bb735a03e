/* Serves /metrics, /healthz and /readyz from its own thread, so that no scraper delays a packet. */
#ifndef MARKTUN_OUTPUT_METRICS_SERVER_H
#define MARKTUN_OUTPUT_METRICS_SERVER_H

#include "observer-lite/output/http_server.h"

enum { METRICS_ERROR_SIZE = HTTP_ERROR_SIZE };

/* Writes the page to memory, on the server's thread, one call at a time. False if it cannot. */
typedef bool metrics_page(void *context, FILE *out);

enum metrics_check { METRICS_ALIVE, METRICS_READY };

/* Answers /healthz or /readyz, on the same thread as the page. */
typedef bool metrics_health(void *context, enum metrics_check check);

struct metrics_server;

/* Resolves a name before it returns. Without `health`, both checks pass. NULL on failure, with a
 * sentence in `error`. */
struct metrics_server *metrics_server_start(const struct endpoint *endpoint, metrics_page *page,
                                            metrics_health *health, void *context,
                                            char error[METRICS_ERROR_SIZE]);

/* Waits for a call of `page` or `health` to return, but for no scraper. Takes NULL. */
void metrics_server_stop(struct metrics_server *server);

#endif

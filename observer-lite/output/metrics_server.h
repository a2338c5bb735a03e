/* Serves GET /metrics from a thread of its own, so that no scraper can delay a packet. */
#ifndef MARKTUN_OUTPUT_METRICS_SERVER_H
#define MARKTUN_OUTPUT_METRICS_SERVER_H

#include <stdio.h>

#include "common/endpoint.h"

enum { METRICS_ERROR_SIZE = 512 };

/* Writes the page to memory, on the server's thread, one call at a time. False if it cannot. */
typedef bool metrics_page(void *context, FILE *out);

struct metrics_server;

/* Resolves a name before it returns. NULL on failure, with a sentence in `error`. */
struct metrics_server *metrics_server_start(const struct endpoint *endpoint, metrics_page *page,
                                            void *context, char error[METRICS_ERROR_SIZE]);

/* Waits for a call of `page` to return, but for no scraper. Takes NULL. */
void metrics_server_stop(struct metrics_server *server);

#endif

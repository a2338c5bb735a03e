/* A pair's plots. A thread of their own reads the history, so that a slow disk holds up no page for
 * long, and the latest are kept, since the history changes only once a minute. */
#ifndef MARKTUN_WEB_PLOTS_H
#define MARKTUN_WEB_PLOTS_H

#include "common/basics.h"
#include "proxy/transport/frames/limits.h"

enum { WEB_PLOTS_KEPT = 16 };

struct plots_order {
    char tunnel[NAME_SIZE];
    char client[NAME_SIZE], server[NAME_SIZE]; /* the sites at its ends */
    nanos length;                              /* up to now */
};

/* Zeroed, it is empty. One thread at a time may use it. */
struct web_plots {
    struct kept_plots {
        struct plots_order order;
        nanos made; /* steady time */
        char *html;
    } kept[WEB_PLOTS_KEPT];
    struct plots_job *job;
};

/* HTML that lasts until the next call: the plots, or a note that says why there are none. `path` is
 * the history file, the same in every call. Adds the reader's processor time to `work`. */
const char *web_plots_get(struct web_plots *plots, const char *path,
                          const struct plots_order *order, nanos *work);

/* It does not wait for the reader. */
void web_plots_clear(struct web_plots *plots);

#endif

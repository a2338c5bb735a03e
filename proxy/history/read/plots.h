/* A pair's round-trip time and loss over time, with its faults shaded, as figures in a page. */
#ifndef MARKTUN_HISTORY_READ_PLOTS_H
#define MARKTUN_HISTORY_READ_PLOTS_H

#include <stdio.h>

#include "proxy/history/read/periods.h"

/* For a running proxy's pages: writes the plots of one tunnel in its own history file, or a note
 * that says why there are none. It waits for the disk, so never call it on the loop. Any thread
 * may, beside the writer's. `names` are the sites at the client's end and the server's, or NULL. */
void history_write_plots(FILE *out, const char *path, const char *tunnel, struct time_range range,
                         const char *const names[2]);

/* The parts of that, for a page that reads many pairs at once. */

/* A round step that cuts the range into a few hundred periods at most, without its `visit`. */
struct cutting plots_cutting(struct time_range range);

/* Zeroed, it is empty. */
struct period_list {
    struct period *periods; /* for free() */
    size_t count;
    bool incomplete; /* memory ran out */
};

/* A `visit` whose context is the list. */
void period_list_add(void *context, const struct period *period);

/* The periods are one pair's, as plots_cutting cuts them. */
void plots_write(FILE *out, const struct period_list *list, const struct events *events,
                 const char *const names[2]);

#endif

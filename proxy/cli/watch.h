/* Shows a running proxy's status once, or again and again. */
#ifndef MARKTUN_CLI_WATCH_H
#define MARKTUN_CLI_WATCH_H

#include <jansson.h>

#include "proxy/cli/command.h"

/* Prints a status, which stays the caller's, and returns the exit status that it stands for. */
typedef enum exit_status watch_show(void *context, json_t *status);

/* For a command with the operand CONFIG and the options --json, --watch and --interval. With
 * --tunnel, the status has only what concerns that tunnel. */
enum exit_status watch_proxy(const struct arguments *arguments, watch_show *show, void *context);

/* The same for the view of the mesh, as in mesh/view_json.h. */
enum exit_status watch_mesh(const struct arguments *arguments, watch_show *show, void *context);

#endif

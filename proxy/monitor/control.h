/* The control socket. It takes no request: whoever connects is sent the proxy's status, as one line
 * of JSON. docs/reference/records.md lists the fields. control_mesh.h has the one exception. */
#ifndef MARKTUN_MONITOR_CONTROL_H
#define MARKTUN_MONITOR_CONTROL_H

#include "proxy/monitor/snapshot.h"

enum { CONTROL_DIGITS = 13 }; /* of its numbers: a Unix time to the millisecond */

enum { CONTROL_NAME_SIZE = 64 };

struct control;

/* The abstract name of a second socket, by which a proxy is found where the first cannot be made
 * or the config now names another. It stands for a `path` below. */
void control_spare_name(const char *config_path, char name[CONTROL_NAME_SIZE]);

/* Makes the socket, and its folder if that is missing, for their owner only. Takes the place of a
 * socket that nobody listens on, and of nothing else. NULL on failure, with a static `cause`. */
struct control *control_open(const struct facts_source *source, const char *path,
                             const char **cause);

/* Removes the socket at once, and frees the memory as the loop runs. Takes NULL. */
void control_close(struct control *control);

/* Whether this path still leads to the socket. Takes NULL. */
bool control_is_at(const struct control *control, const char *path);

/* The status, without a newline, for the caller to free. NULL if out of memory. */
char *control_format_status(const struct snapshot *snapshot);

#endif

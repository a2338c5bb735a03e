/* Finds the proxy that runs a config, and asks for its status. */
#ifndef MARKTUN_CLI_QUERY_H
#define MARKTUN_CLI_QUERY_H

#include <sys/types.h>

#include <jansson.h>

#include "proxy/config/config.h"

struct query {
    const char *config; /* the caller's */
    char *path;         /* of the control socket */
    bool of_mesh;       /* set it to get the view of the mesh in place of the status */
    bool head_only;     /* set it to spare parsing the lists, which take a hub half a second */
    FILE *echo;         /* if it is set, each status is also copied there as it came */
    pid_t pid;          /* of the proxy that last answered; 0 if it is in another PID namespace */
    char problem[CONFIG_ERROR_SIZE];
};

/* False, with `problem`, if the config cannot be read. A proxy may answer all the same. */
bool query_open(struct query *query, const char *config);

void query_close(struct query *query);

/* For the caller to release. Gives up after five seconds of silence. NULL, with `problem`, on
 * failure. */
json_t *query_status(struct query *query);

#endif

/* Values that name a file or a Unix socket. */
#ifndef MARKTUN_CONFIG_PATH_VALUE_H
#define MARKTUN_CONFIG_PATH_VALUE_H

#include "proxy/config/fault.h"
#include "proxy/config/keys.h"

#define CREDENTIALS_VARIABLE "CREDENTIALS_DIRECTORY"

/* Where a relative path starts: beside the file that holds it, or beside the main config for a file
 * that is only there. Both are absolute. */
struct folders {
    const char *own, *main;
};

/* `field` becomes the caller's to free. */
bool path_value_parse(const struct key *key, const char *text, struct folders folders,
                      struct place place, char **field);

/* `text` is what follows "unix:". */
bool path_value_parse_unix(const struct key *key, const char *text, const char *folder,
                           struct place place, struct endpoint *field);

bool path_value_parse_mode(const struct key *key, const char *text, struct place place,
                           unsigned *field);

#endif

/* The paths that a config names or implies. Each result is the caller's to free, and NULL if out of
 * memory. */
#ifndef MARKTUN_CONFIG_FILE_NAMES_H
#define MARKTUN_CONFIG_FILE_NAMES_H

#include "common/basics.h"

/* `path` itself if it is absolute. */
char *file_name_join(const char *folder, const char *path);

/* The same for a file that the proxy keeps. A config in /etc/marktun has those in /var/lib/marktun.
 */
char *file_name_of_state(const char *folder, const char *path);

/* From the working directory, with links not followed. NULL too if that directory is gone. */
char *file_name_absolute(const char *path);

/* Of an absolute path. */
char *file_name_folder(const char *path);

bool file_name_fits_socket(const char *path);

/* It depends on the config's absolute path alone, so that every user derives the same. */
char *file_name_default_control(const char *config_path);

/* Whether both exist and are one file. */
bool file_name_same_file(const char *a, const char *b);

/* For reading, without waiting for a writer if it is a pipe. -1 with errno set. */
int file_name_open(const char *path);

#endif

/* The file of --html, for the commands that ask a running proxy. */
#ifndef MARKTUN_CLI_PAGE_FILE_H
#define MARKTUN_CLI_PAGE_FILE_H

#include "proxy/cli/command.h"

/* A usage error if --html names a file that holds something else than a page. */
enum exit_status page_file_check(const struct arguments *arguments);

/* Closes what fopen gave for `path`, which may be NULL. False if either or a write failed, which it
 * logs. */
bool page_file_close(FILE *file, const char *path);

#endif

/* The files that operands name. */
#ifndef MARKTUN_CAPTURE_FILE_LIST_H
#define MARKTUN_CAPTURE_FILE_LIST_H

#include "observer-lite/capture/settings.h"

/* Zeroed, it is empty. */
struct file_list {
    const char **paths; /* owned */
    size_t count;
};

/* Adds "-" or a file as it is, the files in a folder that are not hidden, or those that a glob
 * matches. False, with a sentence in `error`, if a folder or glob has none. */
bool file_list_add(struct file_list *list, const char *operand, char error[CAPTURE_ERROR_SIZE]);

void file_list_clear(struct file_list *list);

#endif

#include "observer-lite/capture/bytes/file_list.h"

#include <dirent.h>
#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#ifndef GLOB_BRACE /* as in musl */
#define GLOB_BRACE 0
#endif

/* These return NULL, or the cause of a failure. */

static const char *add_path(struct file_list *list, const char *path)
{
    const char **paths = reallocarray(list->paths, list->count + 1, sizeof *paths);
    if (!paths)
        return "out of memory";
    list->paths = paths;
    paths[list->count] = strdup(path);
    if (!paths[list->count])
        return "out of memory";
    list->count++;
    return NULL;
}

/* One that cannot be looked at is added, so that its reader says why. */
static const char *add_if_file(struct file_list *list, const char *path)
{
    struct stat status;
    return stat(path, &status) != 0 || S_ISREG(status.st_mode) ? add_path(list, path) : NULL;
}

static const char *add_folder(struct file_list *list, const char *folder)
{
    struct dirent **entries;
    int count = scandir(folder, &entries, NULL, versionsort);
    if (count < 0)
        return strerror(errno);
    const char *cause = NULL;
    const char *slash = folder[strlen(folder) - 1] == '/' ? "" : "/";
    for (int i = 0; i < count; i++) {
        char path[PATH_MAX + NAME_MAX + 2];
        snprintf(path, sizeof path, "%s%s%s", folder, slash, entries[i]->d_name);
        if (!cause && entries[i]->d_name[0] != '.')
            cause = add_if_file(list, path);
        free(entries[i]);
    }
    free(entries);
    return cause;
}

static const char *add_matches(struct file_list *list, const char *pattern)
{
    glob_t matches = {0};
    int result = glob(pattern, GLOB_BRACE | GLOB_TILDE, NULL, &matches);
    const char *cause = result == GLOB_NOSPACE ? "out of memory" : NULL;
    for (size_t i = 0; !cause && i < matches.gl_pathc; i++)
        cause = add_if_file(list, matches.gl_pathv[i]);
    globfree(&matches);
    return cause;
}

bool file_list_add(struct file_list *list, const char *operand, char error[CAPTURE_ERROR_SIZE])
{
    struct stat status;
    bool exists = strcmp(operand, "-") != 0 && stat(operand, &status) == 0;
    size_t before = list->count;
    const char *cause;
    if (exists && S_ISDIR(status.st_mode))
        cause = add_folder(list, operand);
    else if (!exists && strpbrk(operand, "*?[{"))
        cause = add_matches(list, operand);
    else
        cause = add_path(list, operand);
    if (!cause && list->count == before)
        cause = exists ? "the folder holds no files" : "no file matches";
    if (cause)
        snprintf(error, CAPTURE_ERROR_SIZE, "cannot read %.200s: %s", operand, cause);
    return !cause;
}

void file_list_clear(struct file_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free((void *)list->paths[i]);
    free(list->paths);
    *list = (struct file_list){0};
}

/* Reads the files that `include` names. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proxy/config/draft.h"
#include "proxy/config/file_names.h"
#include "proxy/config/text.h"

#define WILDCARDS "*?["
#define IN_FOLDER "/*.ini"

static bool is_folder(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

/* How much of the path was not written by the user, and so holds no wildcard. */
static size_t literal_length(const struct config_draft *draft, const char *path)
{
    size_t length = strlen(draft->folder);
    return strncmp(path, draft->folder, length) == 0 && path[length] == '/' ? length : 0;
}

/* NULL if out of memory. */
static char *make_pattern(const char *path, size_t literal)
{
    size_t length = strlen(path);
    char *pattern = malloc(2 * length + sizeof IN_FOLDER);
    if (!pattern)
        return NULL;
    char *at = pattern;
    for (size_t i = 0; i < length; i++) {
        if (i < literal && strchr(WILDCARDS "\\", path[i]))
            *at++ = '\\';
        *at++ = path[i];
    }
    const char *ending = is_folder(path) ? &IN_FOLDER[path[length - 1] == '/'] : "";
    memcpy(at, ending, strlen(ending) + 1);
    return pattern;
}

/* A folder that cannot be read must not pass for an empty one: a reload would end its tunnels. */
static int is_fatal(const char *path, int error)
{
    (void)path;
    errno = error;
    return error != ENOENT && error != ENOTDIR;
}

/* Not by the locale, so that the order is the same everywhere. */
static int by_bytes(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

/* No file is no fault, but a missing folder is likely a slip. */
static void warn_of_missing_folder(const char *path, size_t literal, struct place place)
{
    char *folder = file_name_folder(path);
    if (folder && !strpbrk(folder + MIN(literal, strlen(folder)), WILDCARDS) && !is_folder(folder))
        log_message(LOG_WARNING, "%s:%u: include: there is no folder %s", place.file, place.line,
                    fault_quote_path(folder).text);
    free(folder);
}

static bool list_files(struct config_draft *draft, const char *path, struct place place)
{
    size_t literal = literal_length(draft, path);
    char *pattern = make_pattern(path, literal);
    int status = pattern ? glob(pattern, GLOB_NOSORT, is_fatal, &draft->included) : GLOB_NOSPACE;
    int error = status == GLOB_NOSPACE ? ENOMEM : errno;
    free(pattern);
    if (status == 0) {
        qsort((void *)draft->included.gl_pathv, draft->included.gl_pathc, sizeof(char *), by_bytes);
        return true;
    }
    if (status == GLOB_NOMATCH && (strpbrk(path + literal, WILDCARDS) || is_folder(path))) {
        warn_of_missing_folder(path, literal, place);
        return true;
    }
    if (status == GLOB_NOMATCH)
        error = access(path, F_OK) == 0 ? ENOENT : errno;
    return fault(place, "include: cannot read %s: %s", fault_quote_path(path).text,
                 strerror(error));
}

static bool read_included(struct config_draft *draft, const char *path, struct place include)
{
    struct place file = {.file = path, .error = include.error};
    struct text text;
    if (!text_read_file(&text, path))
        return fault(include, "include: cannot read %s: %s", fault_quote_path(path).text,
                     strerror(errno));
    unsigned line = 0;
    draft->included_folder = file_name_folder(path);
    const char *cause = draft->included_folder ? text_normalize(&text, &line) : "out of memory";
    bool good =
        cause ? fault(place_at(file, line), "%s", cause) : draft_read(draft, file, text.bytes);
    free(draft->included_folder);
    draft->included_folder = NULL;
    text_free(&text);
    return good;
}

bool draft_read_included(struct config_draft *draft)
{
    const char *include = draft->global.global.include;
    struct place place = draft_place(draft, &draft->global, GLOBAL_INCLUDE);
    if (include && !list_files(draft, include, place))
        return false;
    for (size_t i = 0; i < draft->included.gl_pathc; i++) {
        const char *path = draft->included.gl_pathv[i];
        if (!is_folder(path) && !file_name_same_file(path, draft->path) &&
            !read_included(draft, path, place))
            return false;
    }
    return true;
}

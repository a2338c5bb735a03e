#include "proxy/cli/page_file.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "common/log.h"

/* `--html *.ini` would otherwise destroy the first config. */
static bool may_replace(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode) || status.st_size == 0)
        return true;
    FILE *file = fopen(path, "re");
    bool is_page = file && fgetc(file) == '<';
    if (file)
        fclose(file);
    return is_page || strcasestr(path, ".htm");
}

enum exit_status page_file_check(const struct arguments *arguments)
{
    const char *path = arguments_value(arguments, "html");
    if (path && !may_replace(path))
        return arguments_error(arguments, "--html would overwrite '%s', which is not a page", path);
    return EXIT_DONE;
}

bool page_file_close(FILE *file, const char *path)
{
    bool failed = !file || ferror(file);
    if (file && fclose(file) == 0 && !failed)
        return true;
    log_message(LOG_ERROR, "cannot write %s: %s", path, strerror(errno));
    return false;
}

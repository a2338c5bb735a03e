#include "observer-lite/join/store/temporary.h"

#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

/* Not in /tmp, which is often memory. */
FILE *temporary_open(void)
{
    const char *folder = getenv("TMPDIR");
    if (!folder || !*folder)
        folder = access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/marktun-XXXXXX", folder);
    int descriptor = mkstemp(path);
    if (descriptor < 0)
        return NULL;
    unlink(path);
    FILE *file = fdopen(descriptor, "w+");
    if (!file)
        close(descriptor);
    return file;
}

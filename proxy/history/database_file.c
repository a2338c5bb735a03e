/* What can be told of a database without the library. */
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/bytes.h"
#include "proxy/history/database.h"

static const char magic[] = "SQLite format 3";

enum {
    HEADER_BYTES = 100,
    SCHEMA_COOKIE_OFFSET = 40,
    VERSION_OFFSET = 60,
    APPLICATION_OFFSET = 68
};

bool database_fail(struct database *database, enum database_failure failure, const char *format,
                   ...)
{
    if (database->failure)
        return false;
    database->failure = failure;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(database->problem, sizeof database->problem, format, arguments);
    va_end(arguments);
    return false;
}

bool database_check_identity(struct database *database, int64_t application, int64_t version)
{
    if (application != HISTORY_APPLICATION_ID)
        return database_fail(database, FAILURE_LASTING,
                             "it is another program's database, not a marktun history");
    if (version > HISTORY_VERSION)
        return database_fail(database, FAILURE_LASTING,
                             "a newer marktun wrote it (version %lld; this one knows %d)",
                             (long long)version, HISTORY_VERSION);
    return version == HISTORY_VERSION ||
           database_fail(database, FAILURE_LASTING, "it is damaged: it has no version");
}

bool database_check_file(struct database *database, int descriptor)
{
    struct stat file;
    if (fstat(descriptor, &file) == 0 && !S_ISREG(file.st_mode))
        return database_fail(database, FAILURE_LASTING, "it is not a regular file");
    uint8_t header[HEADER_BYTES];
    ssize_t size = pread(descriptor, header, sizeof header, 0);
    if (size < 0)
        return database_fail(database, FAILURE_PASSING, "%s", strerror(errno));
    if (size == 0)
        return true;
    if (size < HEADER_BYTES || memcmp(header, magic, sizeof magic) != 0)
        return database_fail(database, FAILURE_LASTING,
                             "it is not a database: it is damaged, or is another kind of file");
    /* It has never had a table: its making was cut short. */
    if (!bytes_load32(header + SCHEMA_COOKIE_OFFSET) && !bytes_load32(header + APPLICATION_OFFSET))
        return true;
    return database_check_identity(database, bytes_load32(header + APPLICATION_OFFSET),
                                   bytes_load32(header + VERSION_OFFSET));
}

bool database_is_sqlite(const char *path)
{
    char start[sizeof magic];
    int descriptor = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (descriptor < 0)
        return false;
    ssize_t size = pread(descriptor, start, sizeof start, 0);
    close(descriptor);
    return size == (ssize_t)sizeof start && memcmp(start, magic, sizeof magic) == 0;
}

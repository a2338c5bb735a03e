#include "proxy/history/database.h"

#ifdef MARKTUN_HAVE_SQLITE

#include <errno.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <sqlite3.h>

enum { BUSY_MILLISECONDS = 2000, VALUE_SIZE_MAX = 4 << 20 };

static bool check(struct database *database, int result)
{
    int cause = sqlite3_system_errno(database->handle);
    const char *message = sqlite3_errmsg(database->handle);
    switch (result & 0xff) {
    case SQLITE_OK:
    case SQLITE_ROW:
    case SQLITE_DONE:
        return true;
    case SQLITE_FULL:
        return database_fail(database, FAILURE_PASSING, "the disk is full");
    case SQLITE_BUSY:
        return database_fail(database, FAILURE_PASSING, "another program keeps it locked");
    case SQLITE_READONLY:
        return database_fail(database, FAILURE_PASSING, "it, or its folder, is read-only");
    case SQLITE_IOERR:
    case SQLITE_CANTOPEN:
        return database_fail(database, FAILURE_PASSING, "%s%s%s", message, cause ? ": " : "",
                             cause ? strerror(cause) : "");
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
    case SQLITE_TOOBIG:
    case SQLITE_CONSTRAINT:
    case SQLITE_ERROR: /* a table or a column is missing */
        return database_fail(database, FAILURE_LASTING, "it is damaged: %s", message);
    default:
        return database_fail(database, FAILURE_PASSING, "%s", message);
    }
}

/* A reader that found no log would make one, which needs a writable folder and could shut the
 * proxy's user out. Without a log no proxy is writing, so the file can be read as it stands. */
static char *uri_of(const char *path, bool writing)
{
    char *real = realpath(path, NULL);
    if (!real)
        return NULL;
    char other[PATH_MAX + sizeof "-journal"];
    snprintf(other, sizeof other, "%s-wal", real);
    bool still = !writing && access(other, F_OK) != 0;
    snprintf(other, sizeof other, "%s-journal", real);
    still = still && access(other, F_OK) != 0;
    sqlite3_str *uri = sqlite3_str_new(NULL);
    sqlite3_str_appendall(uri, "file:");
    for (const char *at = real; *at; at++)
        sqlite3_str_appendf(uri, strchr("%?#", *at) ? "%%%02x" : "%c", *at);
    sqlite3_str_appendall(uri, still ? "?immutable=1" : "");
    free(real);
    return sqlite3_str_finish(uri);
}

/* The file's own schema may be hostile, so nothing in it is run. */
static void restrict_schema(sqlite3 *handle)
{
    sqlite3_db_config(handle, SQLITE_DBCONFIG_DEFENSIVE, 1, NULL);
    sqlite3_db_config(handle, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL);
    sqlite3_db_config(handle, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
    sqlite3_db_config(handle, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
    sqlite3_drop_modules(handle, NULL);
    sqlite3_limit(handle, SQLITE_LIMIT_LENGTH, VALUE_SIZE_MAX);
}

bool database_open(struct database *database, const char *path, bool writing, bool *empty)
{
    char *uri = uri_of(path, writing);
    if (!uri)
        return database_fail(database, FAILURE_PASSING, "%s", strerror(errno));
    int flags = SQLITE_OPEN_URI | SQLITE_OPEN_NOMUTEX |
                (writing ? SQLITE_OPEN_READWRITE : SQLITE_OPEN_READONLY);
    int result = sqlite3_open_v2(uri, &database->handle, flags, NULL);
    sqlite3_free(uri);
    if (!check(database, result))
        return false;
    restrict_schema(database->handle);
    sqlite3_busy_timeout(database->handle, BUSY_MILLISECONDS);
    /* Only the making of a file uses a journal. If that was cut short, it holds nothing yet. */
    sqlite3_exec(database->handle, "PRAGMA schema_version", NULL, NULL, NULL);
    *empty = sqlite3_extended_errcode(database->handle) == SQLITE_READONLY_ROLLBACK;
    if (*empty && !writing)
        return true;
    database_run(database, "PRAGMA cell_size_check = ON; PRAGMA temp_store = MEMORY");
    int64_t application = database_ask(database, "PRAGMA application_id");
    *empty = !application && !database_ask(database, "SELECT count(*) FROM sqlite_master");
    if (!*empty)
        database_check_identity(database, application,
                                database_ask(database, "PRAGMA user_version"));
    return !database->failure;
}

void database_close(struct database *database)
{
    if (!database->handle)
        return;
    sqlite3_stmt *statement = NULL;
    while ((statement = sqlite3_next_stmt(database->handle, NULL)))
        sqlite3_finalize(statement);
    sqlite3_db_config(database->handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE,
                      database->failure == FAILURE_LASTING, NULL);
    sqlite3_close(database->handle);
    database->handle = NULL;
}

bool database_run(struct database *database, const char *sql)
{
    return !database->failure &&
           check(database, sqlite3_exec(database->handle, sql, NULL, NULL, NULL));
}

int64_t database_ask(struct database *database, const char *sql)
{
    struct statement statement = statement_prepare(database, sql);
    int64_t answer = statement_start(&statement, NULL, 0) ? statement_integer(&statement, 0) : 0;
    statement_end(&statement);
    return answer;
}

void database_roll_back(struct database *database)
{
    for (sqlite3_stmt *at = NULL; (at = sqlite3_next_stmt(database->handle, at));)
        sqlite3_reset(at);
    if (!sqlite3_get_autocommit(database->handle))
        sqlite3_exec(database->handle, "ROLLBACK", NULL, NULL, NULL);
}

bool database_check_pages(struct database *database)
{
    struct statement statement = statement_prepare(database, "PRAGMA quick_check(1)");
    if (statement_start(&statement, NULL, 0) && strcmp(statement_text(&statement, 0), "ok") != 0)
        database_fail(database, FAILURE_LASTING, "it is damaged: some of its pages are malformed");
    statement_end(&statement);
    return !database->failure;
}

void database_checkpoint(struct database *database)
{
    if (database->failure)
        return;
    int result =
        sqlite3_wal_checkpoint_v2(database->handle, NULL, SQLITE_CHECKPOINT_PASSIVE, NULL, NULL);
    if (result != SQLITE_BUSY)
        check(database, result);
}

struct statement statement_prepare(struct database *database, const char *sql)
{
    struct statement statement = {.database = database};
    if (!database->failure)
        check(database, sqlite3_prepare_v2(database->handle, sql, -1, &statement.handle, NULL));
    return statement;
}

void statement_end(struct statement *statement)
{
    sqlite3_finalize(statement->handle);
    statement->handle = NULL;
}

static int bind_value(sqlite3_stmt *handle, int place, const struct sql_value *value)
{
    switch (value->type) {
    case SQL_INTEGER:
        return sqlite3_bind_int64(handle, place, value->integer);
    case SQL_REAL:
        return sqlite3_bind_double(handle, place, value->real);
    case SQL_TEXT:
        return sqlite3_bind_text(handle, place, value->bytes, -1, SQLITE_STATIC);
    case SQL_BLOB:
        return sqlite3_bind_blob(handle, place, value->bytes, (int)value->integer, SQLITE_STATIC);
    default:
        return sqlite3_bind_null(handle, place);
    }
}

bool statement_start(struct statement *statement, const struct sql_value *values, size_t count)
{
    statement_stop(statement);
    for (size_t i = 0; i < count && !statement->database->failure; i++) {
        int result = bind_value(statement->handle, (int)i + 1, &values[i]);
        if (result != SQLITE_OK)
            check(statement->database, result);
    }
    return statement_next(statement);
}

bool statement_next(struct statement *statement)
{
    if (statement->database->failure)
        return false;
    int result = sqlite3_step(statement->handle);
    if (result != SQLITE_ROW && result != SQLITE_DONE)
        check(statement->database, result);
    return result == SQLITE_ROW;
}

void statement_stop(struct statement *statement)
{
    sqlite3_reset(statement->handle);
}

int64_t statement_integer(const struct statement *statement, int column)
{
    return sqlite3_column_int64(statement->handle, column);
}

nanos statement_time(const struct statement *statement, int column)
{
    double seconds = sqlite3_column_double(statement->handle, column);
    return seconds > 0 ? llround(fmin(seconds, SECONDS_MAX) * 1e6) * MICROSECOND : 0;
}

const char *statement_text(const struct statement *statement, int column)
{
    const unsigned char *text = sqlite3_column_text(statement->handle, column);
    return text ? (const char *)text : "";
}

const uint8_t *statement_blob(const struct statement *statement, int column, size_t *size)
{
    const uint8_t *bytes = sqlite3_column_blob(statement->handle, column);
    *size = bytes ? (size_t)sqlite3_column_bytes(statement->handle, column) : 0;
    return bytes;
}

#endif

/* Stands in for database.c in a build without SQLite. Nothing opens, so the rest is never reached.
 */
#include "proxy/history/database.h"

#ifndef MARKTUN_HAVE_SQLITE

#pragma GCC diagnostic ignored "-Wunused-parameter"

bool database_open(struct database *database, const char *path, bool writing, bool *empty)
{
    *empty = false;
    return database_fail(database, FAILURE_LASTING, HISTORY_NOT_BUILT);
}

void database_close(struct database *database)
{
}

bool database_run(struct database *database, const char *sql)
{
    return false;
}

int64_t database_ask(struct database *database, const char *sql)
{
    return 0;
}

void database_roll_back(struct database *database)
{
}

bool database_check_pages(struct database *database)
{
    return false;
}

void database_checkpoint(struct database *database)
{
}

struct statement statement_prepare(struct database *database, const char *sql)
{
    return (struct statement){.database = database};
}

void statement_end(struct statement *statement)
{
}

bool statement_start(struct statement *statement, const struct sql_value *values, size_t count)
{
    return false;
}

bool statement_next(struct statement *statement)
{
    return false;
}

void statement_stop(struct statement *statement)
{
}

int64_t statement_integer(const struct statement *statement, int column)
{
    return 0;
}

nanos statement_time(const struct statement *statement, int column)
{
    return 0;
}

const char *statement_text(const struct statement *statement, int column)
{
    return "";
}

const uint8_t *statement_blob(const struct statement *statement, int column, size_t *size)
{
    *size = 0;
    return NULL;
}

#endif

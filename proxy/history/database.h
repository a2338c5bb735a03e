/* A history file as an SQLite database. No other file includes the library, and without it every
 * attempt to open one fails.
 *
 * The first failure is kept, and every later call does nothing until `failure` is cleared. So a
 * caller may run several statements and look once. One thread at a time may use a database. */
#ifndef MARKTUN_HISTORY_DATABASE_H
#define MARKTUN_HISTORY_DATABASE_H

#include "proxy/history/entry.h"

#define HISTORY_APPLICATION_ID 1297372494 /* "MTUN" */
#define HISTORY_VERSION 1

enum database_failure {
    FAILURE_NONE,
    FAILURE_PASSING, /* such as a full disk: worth another try */
    FAILURE_LASTING, /* the file itself is wrong */
};

/* Zeroed, it is closed. */
struct database {
    struct sqlite3 *handle;
    enum database_failure failure;
    char problem[HISTORY_PROBLEM_SIZE]; /* a phrase that can follow the file's name and a colon */
};

/* Returns false. */
bool database_fail(struct database *database, enum database_failure failure, const char *format,
                   ...) __attribute__((format(printf, 3, 4)));

/* Judges an open file by its first bytes, so that the library never touches one that is not ours.
 * An empty file passes. */
bool database_check_file(struct database *database, int descriptor);

/* The same by the two numbers that SQLite keeps for applications. */
bool database_check_identity(struct database *database, int64_t application, int64_t version);

/* Whether the file starts as any SQLite database does. */
bool database_is_sqlite(const char *path);

/* The file must exist. False if it fails, or is neither a history of this version nor `empty`. */
bool database_open(struct database *database, const char *path, bool writing, bool *empty);

/* Ends its statements too. It keeps the failure, and after a lasting one writes nothing more. */
void database_close(struct database *database);

/* Statements without results. */
bool database_run(struct database *database, const char *sql);

/* The first column of the first row; 0 if there is none. */
int64_t database_ask(struct database *database, const char *sql);

/* Undoes an open transaction, even after a failure. */
void database_roll_back(struct database *database);

/* Reads every page, and fails if one is damaged. */
bool database_check_pages(struct database *database);

/* Copies the log into the file as far as readers allow, so that a copy of the file alone is whole.
 */
void database_checkpoint(struct database *database);

/* It lasts until the database is closed, or until statement_end. */
struct statement {
    struct database *database;
    struct sqlite3_stmt *handle;
};

struct statement statement_prepare(struct database *database, const char *sql);
void statement_end(struct statement *statement);

enum sql_type { SQL_NULL, SQL_INTEGER, SQL_REAL, SQL_TEXT, SQL_BLOB };

/* Text and bytes are borrowed until the statement's last row. */
struct sql_value {
    enum sql_type type;
    int64_t integer; /* or the size of a blob */
    double real;
    const void *bytes;
};

#define SQL_INT(value)                                                                             \
    {                                                                                              \
        SQL_INTEGER, .integer = (int64_t)(value)                                                   \
    }
#define SQL_INT_IF(given, value)                                                                   \
    {                                                                                              \
        (given) ? SQL_INTEGER : SQL_NULL, .integer = (int64_t)(value)                              \
    }
#define SQL_SECONDS(time)                                                                          \
    {                                                                                              \
        (time) ? SQL_REAL : SQL_NULL, .real = nanos_to_seconds(time)                               \
    }
#define SQL_STRING(text)                                                                           \
    {                                                                                              \
        SQL_TEXT, .bytes = (text)                                                                  \
    }
#define SQL_BYTES(data, size)                                                                      \
    {                                                                                              \
        SQL_BLOB, .integer = (int64_t)(size), .bytes = (data)                                      \
    }

/* Starts it afresh with these parameters, and returns whether there is a first row. */
bool statement_start(struct statement *statement, const struct sql_value *values, size_t count);

#define STATEMENT_START(statement, ...)                                                            \
    statement_start(statement, (struct sql_value[]){__VA_ARGS__},                                  \
                    COUNT_OF(((struct sql_value[]){__VA_ARGS__})))

/* Whether there is another row. */
bool statement_next(struct statement *statement);

/* Leaves the rest of its rows unread. */
void statement_stop(struct statement *statement);

/* The row's columns, from 0. What is stored as another type is converted, and NULL reads as 0 or
 * as empty. Pointers last until the next row. */
int64_t statement_integer(const struct statement *statement, int column);
nanos statement_time(const struct statement *statement, int column);
const char *statement_text(const struct statement *statement, int column);
const uint8_t *statement_blob(const struct statement *statement, int column, size_t *size);

#endif

/* Taking a file into use. docs/reference/records.md describes the schema. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "proxy/faults/fault_record.h"
#include "proxy/history/rows.h"
#include "proxy/history/store/store.h"

#define TEXT_OF(value) #value
#define NUMBER_TEXT(macro) TEXT_OF(macro)

/* Reading a larger file through would put off its first rows, so its damage shows when it is met.
 */
#define CHECKED_SIZE_MAX (256 * (off_t)MIB)

enum { FILE_MODE = 0644 };

/* The minutes are in the order of time, so that writing and pruning touch few pages. */
static const char schema[] =
    "PRAGMA auto_vacuum = INCREMENTAL;\n"
    "BEGIN IMMEDIATE;\n"
    "PRAGMA application_id = " NUMBER_TEXT(
        HISTORY_APPLICATION_ID) ";\n"
                                "PRAGMA user_version = " NUMBER_TEXT(
                                    HISTORY_VERSION) ";\n"
                                                     "CREATE TABLE proxy (last_seen REAL);\n"
                                                     "INSERT INTO proxy VALUES (NULL);\n"
                                                     "CREATE TABLE tunnels (\n"
                                                     "  id INTEGER PRIMARY KEY, name TEXT NOT "
                                                     "NULL, role TEXT NOT NULL,\n"
                                                     "  client_key TEXT, server_key TEXT, "
                                                     "last_time INTEGER, unavailable INTEGER,\n"
                                                     "  UNIQUE (name, role));\n"
                                                     "CREATE TABLE minutes (\n"
                                                     "  time INTEGER, tunnel INTEGER, measured "
                                                     "INTEGER, unavailable INTEGER,\n"
                                                     "  measured_bits INTEGER, unavailable_bits "
                                                     "INTEGER,\n"
                                                     "  sent_c2s INTEGER, lost_c2s INTEGER, "
                                                     "sent_s2c INTEGER, lost_s2c INTEGER,\n"
                                                     "  rtt_us INTEGER, rtt_samples BLOB,\n"
                                                     "  PRIMARY KEY (time, tunnel)) WITHOUT "
                                                     "ROWID;\n"
                                                     "CREATE TABLE faults (\n"
                                                     "  proxy_start INTEGER, id INTEGER, start "
                                                     "REAL, \"end\" REAL, interrupted INTEGER,\n"
                                                     "  record TEXT, UNIQUE (proxy_start, id));\n"
                                                     "CREATE INDEX faults_by_end ON faults "
                                                     "(\"end\");\n"
                                                     "CREATE TABLE routes (\n"
                                                     "  time REAL, tunnel INTEGER, direction TEXT, "
                                                     "from_path INTEGER, to_path INTEGER,\n"
                                                     "  old_hops TEXT, new_hops TEXT);\n"
                                                     "CREATE INDEX routes_by_time ON routes "
                                                     "(time);\n"
                                                     "COMMIT";

/* SQLite's own locks last only for a transaction, and flock is independent of them. */
static bool lock_file(struct store *store, const char *path)
{
    struct database *database = &store->database;
    store->lock = open(path, O_RDWR | O_CREAT | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, FILE_MODE);
    if (store->lock < 0)
        return database_fail(database, FAILURE_PASSING, "%s", strerror(errno));
    store->locked = true;
    ino_t before = store->file.st_ino;
    bool known = fstat(store->lock, &store->file) == 0;
    store->checked &= store->file.st_ino == before;
    if (known && flock(store->lock, LOCK_EX | LOCK_NB) == 0)
        return true;
    return database_fail(database, FAILURE_PASSING, "%s",
                         errno == EWOULDBLOCK ? "it is in use by another proxy" : strerror(errno));
}

static const char *own_key(const struct history_tunnel *tunnel)
{
    return tunnel->server ? tunnel->server_key : tunnel->client_key;
}

/* A proxy may rename its tunnels or change its keys, but hardly all of both at once. */
static bool check_owner(struct database *database, const struct history_tunnel *tunnels,
                        size_t count)
{
    struct statement rows = statement_prepare(database, "SELECT " TUNNEL_COLUMNS " FROM tunnels");
    struct history_tunnel stored = {0};
    bool more = statement_start(&rows, NULL, 0);
    bool ours = !more;
    for (; more && !ours; more = statement_next(&rows)) {
        row_read_tunnel(&rows, &stored);
        for (const struct history_tunnel *own = tunnels; own < tunnels + count; own++)
            ours |= strcmp(own_key(own), own_key(&stored)) == 0 ||
                    (own->server == stored.server && strcmp(own->name, stored.name) == 0);
    }
    statement_end(&rows);
    return ours || database_fail(database, FAILURE_LASTING,
                                 "it is another proxy's history: that of the %s of tunnel %s",
                                 stored.server ? "server" : "client", stored.name);
}

static void prepare(struct store *store)
{
    struct database *database = &store->database;
    store->put_tunnel = statement_prepare(
        database,
        "INSERT INTO tunnels (name, role, client_key, server_key, last_time, unavailable) "
        "VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT (name, role) DO UPDATE SET "
        "client_key = ?3, server_key = ?4, last_time = max(last_time, ?5), "
        "unavailable = ?6 RETURNING id");
    store->get_minute = statement_prepare(database, "SELECT " MINUTE_COLUMNS
                                                    " FROM minutes WHERE time = ? AND tunnel = ?");
    store->put_minute =
        statement_prepare(database, "REPLACE INTO minutes (" MINUTE_COLUMNS
                                    ", rtt_us) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)");
    store->put_route =
        statement_prepare(database, "INSERT INTO routes VALUES (?, ?, ?, ?, ?, ?, ?)");
    store->put_fault = statement_prepare(database, "REPLACE INTO faults VALUES (?, ?, ?, ?, ?, ?)");
}

static void end_open_faults(struct store *store)
{
    struct statement update = statement_prepare(
        &store->database, "UPDATE faults SET interrupted = 1, "
                          "\"end\" = max(start, coalesce((SELECT last_seen FROM proxy), 0)) "
                          "WHERE \"end\" IS NULL AND proxy_start != ?");
    STATEMENT_START(&update, SQL_INT(store->started / MICROSECOND));
    statement_end(&update);
}

bool store_open(struct store *store, const char *path, const struct history_tunnel *tunnels,
                size_t count)
{
    struct database *database = &store->database;
    bool empty = false;
    store->checked &= database->failure != FAILURE_LASTING;
    database->failure = FAILURE_NONE;
    if (lock_file(store, path) && database_check_file(database, store->lock) &&
        database_open(database, path, true, &empty)) {
        if (empty)
            database_run(database, schema);
        else if (!store->checked && store->file.st_size <= CHECKED_SIZE_MAX)
            store->checked = database_check_pages(database);
        check_owner(database, tunnels, count);
        database_run(database, "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                               "PRAGMA journal_size_limit = 1048576");
        prepare(store);
        end_open_faults(store);
    }
    if (database->failure)
        store_close(store);
    return !database->failure;
}

/* Closing any descriptor of the file would drop SQLite's locks on it, so ours goes last. */
void store_close(struct store *store)
{
    database_close(&store->database);
    if (store->locked)
        close(store->lock);
    store->locked = false;
}

static void recall_tunnels(struct database *database, struct recollection *recollection)
{
    size_t most = (size_t)database_ask(database, "SELECT count(*) FROM tunnels");
    recollection->tunnels = calloc(most + 1, sizeof *recollection->tunnels);
    struct statement rows = statement_prepare(database, "SELECT " TUNNEL_COLUMNS " FROM tunnels");
    for (bool more = recollection->tunnels && statement_start(&rows, NULL, 0);
         more && recollection->tunnel_count < most; more = statement_next(&rows))
        row_read_tunnel(&rows, &recollection->tunnels[recollection->tunnel_count++]);
    statement_end(&rows);
}

/* The one with the highest id is among them, so that new ids go on after it. */
static void recall_faults(struct store *store, struct recollection *recollection)
{
    struct statement rows = statement_prepare(
        &store->database,
        "SELECT " FAULT_COLUMNS " FROM faults WHERE proxy_start != ?1 AND rowid IN ("
        "SELECT * FROM (SELECT rowid FROM faults ORDER BY \"end\" DESC LIMIT ?2) UNION "
        "SELECT * FROM (SELECT rowid FROM faults ORDER BY id DESC LIMIT 1)) ORDER BY \"end\", id");
    for (bool more = STATEMENT_START(&rows, SQL_INT(store->started / MICROSECOND),
                                     SQL_INT(STORE_FAULTS_RECALLED));
         more && recollection->fault_count < COUNT_OF(recollection->faults);
         more = statement_next(&rows)) {
        json_t *record = row_read_fault(&rows, false, 0);
        struct fault *fault = fault_from_json(record);
        json_decref(record);
        if (fault)
            recollection->faults[recollection->fault_count++] = fault;
    }
    statement_end(&rows);
}

bool store_recall(struct store *store, struct recollection *recollection)
{
    recall_tunnels(&store->database, recollection);
    recall_faults(store, recollection);
    return !store->database.failure;
}

void recollection_clear(struct recollection *recollection)
{
    free(recollection->tunnels);
    for (size_t i = 0; i < recollection->fault_count; i++)
        free(recollection->faults[i]);
    *recollection = (struct recollection){0};
}

#include "proxy/history/store/store.h"

#include <math.h>

#include "observer-lite/signals/figure.h"
#include "proxy/history/rows.h"

/* A bound on one transaction, so that pruning needs little room and holds up no new rows. */
enum { PRUNED_ROWS_MAX = 100000 };

/* Returns its id. */
static int64_t put_tunnel(struct store *store, const struct history_tunnel *tunnel, int64_t time)
{
    bool found = STATEMENT_START(&store->put_tunnel, SQL_STRING(tunnel->name),
                                 SQL_STRING(tunnel->server ? "server" : "client"),
                                 SQL_STRING(tunnel->client_key), SQL_STRING(tunnel->server_key),
                                 SQL_INT(time), SQL_INT(tunnel->unavailable));
    int64_t id = found ? statement_integer(&store->put_tunnel, 0) : 0;
    statement_stop(&store->put_tunnel);
    return id;
}

static bool is_partial(uint64_t bits)
{
    return bits && bits != WHOLE_MINUTE;
}

static void put_minute(struct store *store, int64_t tunnel, const struct minute *part)
{
    if (!part->measured && !part->sent[0] && !part->sent[1] && !part->rtt_count)
        return;
    struct minute minute = {.time = part->time};
    if (STATEMENT_START(&store->get_minute, SQL_INT(part->time), SQL_INT(tunnel)))
        row_read_minute(&store->get_minute, &minute);
    statement_stop(&store->get_minute);
    minute_merge(&minute, part);
    uint8_t rtts[MINUTE_RTT_BYTES_MAX];
    size_t size = minute_encode_rtts(&minute, rtts);
    double median =
        minute.rtt_count ? rtt_code_seconds(minute.rtts[(minute.rtt_count - 1) / 2]) : 0;
    STATEMENT_START(&store->put_minute, SQL_INT(minute.time), SQL_INT(tunnel),
                    SQL_INT(seconds_in(minute.measured)), SQL_INT(seconds_in(minute.unavailable)),
                    SQL_INT_IF(is_partial(minute.measured), minute.measured),
                    SQL_INT_IF(is_partial(minute.unavailable), minute.unavailable),
                    SQL_INT(minute.sent[DIRECTION_C2S]), SQL_INT(minute.lost[DIRECTION_C2S]),
                    SQL_INT(minute.sent[DIRECTION_S2C]), SQL_INT(minute.lost[DIRECTION_S2C]),
                    SQL_BYTES(rtts, size), SQL_INT_IF(minute.rtt_count, llround(median * 1e6)));
}

static void put_route(struct store *store, int64_t tunnel, const struct route_change *route)
{
    STATEMENT_START(&store->put_route, SQL_SECONDS(route->time), SQL_INT(tunnel),
                    SQL_STRING(direction_name(route->direction)), SQL_INT(route->from_path),
                    SQL_INT(route->to_path), SQL_STRING(route->before), SQL_STRING(route->after));
}

static void put_fault(struct store *store, const struct stored_fault *fault)
{
    STATEMENT_START(&store->put_fault, SQL_INT(store->started / MICROSECOND), SQL_INT(fault->id),
                    SQL_SECONDS(fault->start), SQL_SECONDS(fault->end), SQL_INT(false),
                    SQL_STRING(fault->record));
}

static void run_with(struct database *database, const char *sql, struct sql_value value)
{
    struct statement statement = statement_prepare(database, sql);
    statement_start(&statement, &value, 1);
    statement_end(&statement);
}

static void begin(struct database *database)
{
    database->failure = FAILURE_NONE;
    database_run(database, "BEGIN IMMEDIATE");
}

static bool commit(struct database *database)
{
    bool committed = database_run(database, "COMMIT");
    if (committed)
        database_checkpoint(database);
    else
        database_roll_back(database);
    return committed;
}

bool store_write(struct store *store, const struct history_entry *first, nanos now)
{
    struct database *database = &store->database;
    begin(database);
    for (const struct history_entry *at = first; at && !database->failure; at = at->next) {
        if (at->kind == ENTRY_MINUTE)
            put_minute(store, put_tunnel(store, &at->tunnel, at->minute.time), &at->minute);
        else if (at->kind == ENTRY_ROUTE)
            put_route(store, put_tunnel(store, &at->tunnel, at->route.time / SECOND), &at->route);
        else
            put_fault(store, &at->fault);
    }
    run_with(database, "UPDATE proxy SET last_seen = ?", (struct sql_value)SQL_SECONDS(now));
    return commit(database);
}

bool store_prune(struct store *store, nanos before)
{
    struct database *database = &store->database;
    begin(database);
    /* A minute goes once all of it is too old. */
    int64_t wanted = before / SECOND - MINUTE_SECONDS;
    struct statement beyond = statement_prepare(
        database, "SELECT time FROM minutes WHERE time <= ? ORDER BY time LIMIT 1 OFFSET ?");
    bool more = STATEMENT_START(&beyond, SQL_INT(wanted), SQL_INT(PRUNED_ROWS_MAX));
    struct sql_value last = SQL_INT(more ? statement_integer(&beyond, 0) : wanted);
    statement_end(&beyond);
    run_with(database, "DELETE FROM minutes WHERE time <= ?", last);
    run_with(database, "DELETE FROM routes WHERE time < ?1 + 60", last);
    run_with(database, "DELETE FROM faults WHERE \"end\" < ?1 + 60", last);
    run_with(database, "DELETE FROM tunnels WHERE last_time <= ?", last);
    database_run(database, "PRAGMA incremental_vacuum");
    return commit(database) && more;
}

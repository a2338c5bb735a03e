#include "proxy/history/read/minutes.h"

#include <stdlib.h>

#include "proxy/history/rows.h"

/* Looking a row up costs about as much as passing over this many. */
enum { ROWS_PER_LOOKUP = 8 };

static const char every_tunnel[] =
    "SELECT " MINUTE_COLUMNS " FROM minutes WHERE time >= ? AND time < ? ORDER BY time";

static const char one_tunnel[] =
    "WITH RECURSIVE wanted(start) AS (SELECT ?1 UNION ALL "
    "SELECT start + 60 FROM wanted WHERE start + 60 < ?2) "
    "SELECT " MINUTE_COLUMNS " FROM wanted CROSS JOIN minutes ON time = start AND tunnel = ?3";

static void start_cursor(struct minute_cursor *cursor, const struct archive *archive,
                         struct archive_file *file, int64_t since, int64_t until)
{
    size_t chosen = 0;
    int64_t id = 0;
    for (size_t i = 0; i < file->end_count; i++) {
        chosen += archive->pairs[file->ends[i].pair].chosen;
        id = archive->pairs[file->ends[i].pair].chosen ? file->ends[i].id : id;
    }
    if (!chosen)
        return;
    bool looks_up = chosen == 1 && file->end_count > ROWS_PER_LOOKUP;
    if (looks_up) {
        int64_t first = database_ask(&file->database, "SELECT min(time) FROM minutes");
        int64_t last = database_ask(&file->database, "SELECT max(time) FROM minutes");
        since = MAX(since, first);
        until = last < until ? last + 1 : until;
    }
    cursor->rows = statement_prepare(&file->database, looks_up ? one_tunnel : every_tunnel);
    const struct sql_value values[] = {SQL_INT(since), SQL_INT(until), SQL_INT(id)};
    cursor->more = statement_start(&cursor->rows, values, looks_up ? 3 : 2) &&
                   row_read_minute(&cursor->rows, &cursor->minute);
}

bool minutes_begin(struct minute_walk *walk, struct archive *archive, int64_t since, int64_t until)
{
    since -= since % MINUTE_SECONDS;
    walk->archive = archive;
    walk->time = since - 1;
    walk->until = until;
    walk->pairs = calloc(archive->pair_count + 1, sizeof *walk->pairs);
    walk->minutes = calloc(archive->pair_count + 1, sizeof *walk->minutes);
    for (size_t i = 0; i < archive->file_count; i++)
        start_cursor(&walk->cursors[i], archive, &archive->files[i], since, until);
    return walk->pairs && walk->minutes;
}

/* The end that measured more of the minute speaks for it, and of equals the client. The other fills
 * in the seconds that it lacks. */
static void add_end(struct minute_walk *walk, const struct archive_end *end,
                    const struct minute *minute)
{
    struct pair_minute *known = &walk->minutes[end->pair];
    unsigned rank = 1 + 2 * seconds_in(minute->measured) + !end->tunnel.server;
    uint64_t measured = minute->measured;
    uint64_t unavailable = minute->unavailable;
    if (!known->rank) {
        walk->pairs[walk->pair_count++] = end->pair;
    } else if (rank > known->rank) {
        measured = known->minute.measured;
        unavailable = known->minute.unavailable;
    }
    if (rank > known->rank)
        *known = (struct pair_minute){*minute, rank};
    known->minute.unavailable |= unavailable & ~known->minute.measured;
    known->minute.measured |= measured;
}

bool minutes_next(struct minute_walk *walk)
{
    struct archive *archive = walk->archive;
    while (walk->pair_count)
        walk->minutes[walk->pairs[--walk->pair_count]].rank = 0;
    int64_t time = INT64_MAX;
    for (size_t i = 0; i < archive->file_count; i++) {
        const struct minute_cursor *cursor = &walk->cursors[i];
        struct database *database = &archive->files[i].database;
        if (cursor->more &&
            (cursor->minute.time <= walk->time || cursor->minute.time >= walk->until))
            database_fail(database, FAILURE_LASTING, "it is damaged: its minutes are out of order");
        if (database->failure)
            return false;
        time = cursor->more ? MIN(time, cursor->minute.time) : time;
    }
    walk->time = time;
    for (size_t i = 0; i < archive->file_count; i++) {
        struct minute_cursor *cursor = &walk->cursors[i];
        while (cursor->more && cursor->minute.time == time) {
            int64_t id = statement_integer(&cursor->rows, MINUTE_TUNNEL_COLUMN);
            const struct archive_end *end = archive_find_end(&archive->files[i], id);
            if (end && archive->pairs[end->pair].chosen)
                add_end(walk, end, &cursor->minute);
            cursor->more =
                statement_next(&cursor->rows) && row_read_minute(&cursor->rows, &cursor->minute);
        }
    }
    return time != INT64_MAX;
}

void minutes_end(struct minute_walk *walk)
{
    for (size_t i = 0; i < ARCHIVE_FILES_MAX; i++)
        statement_end(&walk->cursors[i].rows);
    free(walk->pairs);
    free(walk->minutes);
}

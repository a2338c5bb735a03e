#include "proxy/history/read/archive.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "common/utf8.h"
#include "proxy/history/rows.h"

enum { ENDS_MAX = 16384 /* four times what a config may hold */ };

bool archive_check(struct archive *archive)
{
    for (size_t i = 0; i < archive->file_count; i++) {
        const struct archive_file *file = &archive->files[i];
        if (file->database.failure) {
            snprintf(archive->error, sizeof archive->error, "cannot read %.400s: %s", file->path,
                     file->database.problem);
            return false;
        }
    }
    return true;
}

bool archive_lacks_memory(struct archive *archive)
{
    snprintf(archive->error, sizeof archive->error, "out of memory");
    return false;
}

/* Names go into JSON, which takes nothing but UTF-8. */
static void make_printable(char *name)
{
    while (*name) {
        size_t length = utf8_printable_length(name);
        if (!length)
            *name = '?';
        name += MAX(length, 1);
    }
}

static void name_site(struct archive_file *file)
{
    const char *slash = strrchr(file->path, '/');
    const char *name = slash ? slash + 1 : file->path;
    const char *dot = strrchr(name, '.');
    size_t length = dot && dot > name ? (size_t)(dot - name) : strlen(name);
    snprintf(file->site, sizeof file->site, "%.*s", (int)length, name);
    make_printable(file->site);
}

static bool inspect(struct archive_file *file)
{
    int descriptor = open(file->path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (descriptor < 0)
        return database_fail(&file->database, FAILURE_PASSING, "%s", strerror(errno));
    file->watched = flock(descriptor, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK;
    flock(descriptor, LOCK_UN);
    database_check_file(&file->database, descriptor);
    close(descriptor);
    return !file->database.failure;
}

/* The transaction lasts until the file is closed, so that all is read as of one moment. */
static void load(struct archive_file *file)
{
    struct database *database = &file->database;
    if (!database_open(database, file->path, false, &file->empty) || file->empty)
        return;
    database_run(database, "BEGIN");
    struct statement rows = statement_prepare(database, "SELECT last_seen FROM proxy");
    file->last_seen = statement_start(&rows, NULL, 0) ? statement_time(&rows, 0) : 0;
    statement_end(&rows);

    size_t count = (size_t)database_ask(database, "SELECT count(*) FROM tunnels");
    file->ends = count <= ENDS_MAX ? calloc(count + 1, sizeof *file->ends) : NULL;
    if (!file->ends) {
        database_fail(database, FAILURE_PASSING, "it has too many tunnels");
        return;
    }
    rows = statement_prepare(database, "SELECT " TUNNEL_COLUMNS " FROM tunnels ORDER BY id");
    for (bool more = statement_start(&rows, NULL, 0); more && file->end_count < count;
         more = statement_next(&rows)) {
        struct archive_end *end = &file->ends[file->end_count++];
        end->id = row_read_tunnel(&rows, &end->tunnel);
        end->pair = NO_PAIR;
        make_printable(end->tunnel.name);
    }
    statement_end(&rows);
}

static bool have_same_keys(const struct history_tunnel *a, const struct history_tunnel *b)
{
    return strcmp(a->client_key, b->client_key) == 0 && strcmp(a->server_key, b->server_key) == 0;
}

/* Two sites may name a tunnel differently, and two tunnels may share their keys. So a name decides
 * where it can, and the keys alone only between a client and a server that are left over. */
static size_t find_pair(const struct archive *archive, size_t file, const struct archive_end *end,
                        bool by_name)
{
    for (size_t i = 0; i < archive->pair_count; i++) {
        const struct history_tunnel *other = &archive->pairs[i].first;
        if (!(archive->pairs[i].files >> file & 1) && have_same_keys(other, &end->tunnel) &&
            (by_name ? strcmp(other->name, end->tunnel.name) == 0
                     : other->server != end->tunnel.server))
            return i;
    }
    return NO_PAIR;
}

static void add_to_pairs(struct archive *archive, size_t index)
{
    const struct archive_file *file = &archive->files[index];
    for (int by_name = 1; by_name >= 0; by_name--) {
        for (size_t i = 0; i < file->end_count; i++) {
            struct archive_end *end = &file->ends[i];
            if (end->pair == NO_PAIR && index > 0)
                end->pair = find_pair(archive, index, end, by_name);
            if (end->pair == NO_PAIR && !by_name) {
                end->pair = archive->pair_count++;
                archive->pairs[end->pair] =
                    (struct archive_pair){.chosen = true, .first = end->tunnel};
            }
            if (end->pair != NO_PAIR)
                archive->pairs[end->pair].files |= UINT64_C(1) << index;
        }
    }
}

static bool is_taken(const struct archive *archive, size_t before, const char *name)
{
    for (size_t i = 0; i < before; i++) {
        if (strcmp(archive->pairs[i].name, name) == 0)
            return true;
    }
    return false;
}

static void name_pairs(struct archive *archive)
{
    for (size_t i = 0; i < archive->pair_count; i++) {
        struct archive_pair *pair = &archive->pairs[i];
        const char *name = pair->first.name;
        const char *site = archive->files[__builtin_ctzll(pair->files)].site;
        bool shared = false;
        for (size_t other = 0; other < archive->pair_count; other++)
            shared |= other != i && strcmp(archive->pairs[other].first.name, name) == 0;
        snprintf(pair->name, sizeof pair->name, "%s%s%s", name, shared ? "@" : "",
                 shared ? site : "");
        if (shared && is_taken(archive, i, pair->name))
            snprintf(pair->name, sizeof pair->name, "%s@%s#%u", name, site, (unsigned)i + 1);
    }
}

bool archive_open(struct archive *archive, const char *const *paths, size_t count, bool own)
{
    archive->file_count = MIN(count, (size_t)ARCHIVE_FILES_MAX);
    /* All are inspected before any is opened, since one may be given twice. */
    for (size_t i = 0; i < archive->file_count; i++) {
        archive->files[i] = (struct archive_file){.path = paths[i], .watched = own};
        name_site(&archive->files[i]);
        if (!own && !inspect(&archive->files[i]))
            return archive_check(archive);
    }
    size_t ends = 0;
    for (size_t i = 0; i < archive->file_count; i++) {
        load(&archive->files[i]);
        ends += archive->files[i].end_count;
    }
    if (!archive_check(archive))
        return false;
    archive->pairs = calloc(ends + 1, sizeof *archive->pairs);
    if (!archive->pairs)
        return archive_lacks_memory(archive);
    for (size_t i = 0; i < archive->file_count; i++)
        add_to_pairs(archive, i);
    name_pairs(archive);
    return true;
}

void archive_close(struct archive *archive)
{
    for (size_t i = 0; i < archive->file_count; i++) {
        database_close(&archive->files[i].database);
        free(archive->files[i].ends);
    }
    free(archive->pairs);
}

bool archive_choose(struct archive *archive, const char *name, bool first)
{
    bool found = false;
    for (size_t i = 0; i < archive->pair_count && first; i++)
        archive->pairs[i].chosen = false;
    for (const struct archive_file *file = archive->files;
         file < archive->files + archive->file_count; file++) {
        for (size_t i = 0; i < file->end_count; i++) {
            struct archive_pair *pair = &archive->pairs[file->ends[i].pair];
            if (strcmp(name, file->ends[i].tunnel.name) == 0 || strcmp(name, pair->name) == 0)
                found = pair->chosen = true;
        }
    }
    return found;
}

const struct archive_end *archive_find_end(const struct archive_file *file, int64_t id)
{
    for (size_t low = 0, high = file->end_count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (file->ends[middle].id == id)
            return &file->ends[middle];
        if (file->ends[middle].id < id)
            low = middle + 1;
        else
            high = middle;
    }
    return NULL;
}

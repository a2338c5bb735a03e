/* The history files of one or more sites, read as one: each pair of proxies appears once, whichever
 * of its ends' files are there. Every call may block on the disk, and none changes a file. */
#ifndef MARKTUN_HISTORY_READ_ARCHIVE_H
#define MARKTUN_HISTORY_READ_ARCHIVE_H

#include "proxy/history/database.h"

enum { ARCHIVE_FILES_MAX = 64, PAIR_NAME_SIZE = 2 * NAME_SIZE + 16 };

#define NO_PAIR SIZE_MAX

/* A tunnel as one file has it. */
struct archive_end {
    int64_t id;
    struct history_tunnel tunnel;
    size_t pair;
};

struct archive_file {
    const char *path;     /* the caller's */
    char site[NAME_SIZE]; /* the file's name without its folder and ending */
    struct database database;
    bool empty;
    bool watched;             /* a proxy is writing it */
    nanos last_seen;          /* when one last did; 0 if never */
    struct archive_end *ends; /* in the order of their ids */
    size_t end_count;
};

struct archive_pair {
    char name[PAIR_NAME_SIZE];   /* the tunnel's; NAME@SITE where two pairs have one name */
    bool chosen;                 /* at first, all are */
    uint64_t files;              /* a bit for each that holds it */
    struct history_tunnel first; /* as the first of those has it */
};

/* Zero it before archive_open. */
struct archive {
    struct archive_file files[ARCHIVE_FILES_MAX];
    size_t file_count;
    struct archive_pair *pairs;
    size_t pair_count;
    char error[2 * HISTORY_PROBLEM_SIZE]; /* a sentence, after any call has failed */
};

/* Close it even after a failure. A proxy that reads the file that it writes must say that it is its
 * `own`: the checks that other files get would drop the locks that SQLite holds on it. */
bool archive_open(struct archive *archive, const char *const *paths, size_t count, bool own);
void archive_close(struct archive *archive);

/* Chooses the pairs that have this name, here or at either end, and returns whether there is one.
 * The `first` choice leaves all others out. */
bool archive_choose(struct archive *archive, const char *name, bool first);

/* For the other files of this folder. */

/* NULL if the file has no such tunnel. */
const struct archive_end *archive_find_end(const struct archive_file *file, int64_t id);

/* False, with `error`, if any file has failed. */
bool archive_check(struct archive *archive);

/* Returns false. */
bool archive_lacks_memory(struct archive *archive);

#endif

/* Walks an archive's minutes in the order of time, with the two ends of each pair made one. */
#ifndef MARKTUN_HISTORY_READ_MINUTES_H
#define MARKTUN_HISTORY_READ_MINUTES_H

#include "proxy/history/read/archive.h"

/* Zero it before minutes_begin. */
struct minute_walk {
    /* After minutes_next: the chosen pairs that have the minute at `time`, and theirs by pair. */
    int64_t time;
    size_t *pairs;
    size_t pair_count;
    struct pair_minute {
        struct minute minute;
        unsigned rank; /* of the end that it comes from; 0 if there is none */
    } * minutes;

    struct archive *archive;
    int64_t until;
    struct minute_cursor {
        struct statement rows;
        bool more;
        struct minute minute;
    } cursors[ARCHIVE_FILES_MAX];
};

/* The minutes that overlap these Unix seconds. False without memory. End it in any case. */
bool minutes_begin(struct minute_walk *walk, struct archive *archive, int64_t since, int64_t until);

/* False after the last, and once a file has failed. */
bool minutes_next(struct minute_walk *walk);

void minutes_end(struct minute_walk *walk);

#endif

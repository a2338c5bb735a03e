/* Dates and times as people type and read them. Local time is that of the process's time zone. */
#ifndef MARKTUN_COMMON_CALENDAR_H
#define MARKTUN_COMMON_CALENDAR_H

#include <time.h>

#include "common/basics.h"

#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)

enum { CALENDAR_TEXT_SIZE = 64, CALENDAR_ERROR_SIZE = 256 };

/* A Unix time's date and time of day, in local time or in UTC. */
struct tm calendar_split(nanos time, bool local);

/* The reverse. A field that is out of range carries into the next. A local time that occurs twice
 * is the earlier one. NEVER if it cannot be represented. */
nanos calendar_join(struct tm parts, bool local);

/* A local time, by a format of strftime. Returns `text`. */
const char *calendar_format(nanos time, const char *format, char text[CALENDAR_TEXT_SIZE]);

/* The local zone over a range: "UTC", "JST (UTC+09:00)" or "CEST (UTC+02:00), then CET
 * (UTC+01:00)". Returns `text`. */
const char *calendar_format_zone(nanos start, nanos end, char text[CALENDAR_TEXT_SIZE]);

/* From `since` up to, but not including, `until`. */
struct time_range {
    nanos since, until;
};

/* Reads the values of --since and --until. One that is NULL leaves its end of `range` as it is.
 *
 * A time is an age (8h, 1h30m, 2w, "3 days ago"), now, today, yesterday, "this month", "last
 * month", a date (2026, 2026-11, 2026-11-03), a time of day (14:00, the latest such), a day and a
 * time ("2026-11-03 14:00", 2026-11-03T14:00:05.25, "yesterday 22:00"), or Unix seconds. A day or
 * a month means its start; but if both values name the same one, the range is all of it.
 *
 * A zone may follow: Z, UTC, +02:00, CET or Europe/Amsterdam. It then becomes the process's zone,
 * so that the answer is shown as the question was put, and it holds for both values unless each has
 * its own. For that reason, call this before any thread starts.
 *
 * On failure it returns false, with a sentence in `error` that names the flag and the cause. */
bool calendar_parse_range(const char *since, const char *until, nanos now, struct time_range *range,
                          char error[CALENDAR_ERROR_SIZE]);

#endif

#include "common/calendar.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct tm calendar_split(nanos time, bool local)
{
    time_t seconds = (time_t)(time / SECOND);
    struct tm parts = {0};
    (local ? localtime_r : gmtime_r)(&seconds, &parts);
    return parts;
}

static long offset_at(nanos time)
{
    return calendar_split(time, true).tm_gmtoff;
}

nanos calendar_join(struct tm parts, bool local)
{
    int64_t seconds = timegm(&parts);
    if (seconds == -1 || llabs(seconds) > NEVER / SECOND - 2 * (DAY / SECOND))
        return NEVER;
    nanos time = seconds * SECOND;
    if (!local)
        return time;
    /* mktime may take either of the times around a change of offset, so try both in order. */
    long before = offset_at(time - DAY);
    long after = offset_at(time + DAY);
    bool later =
        offset_at(time - before * SECOND) != before && offset_at(time - after * SECOND) == after;
    return time - (later ? after : before) * SECOND;
}

const char *calendar_format(nanos time, const char *format, char text[CALENDAR_TEXT_SIZE])
{
    struct tm parts = calendar_split(time, true);
    if (!strftime(text, CALENDAR_TEXT_SIZE, format, &parts))
        text[0] = '\0';
    return text;
}

static void append_zone(nanos time, const char *before, char text[CALENDAR_TEXT_SIZE])
{
    struct tm parts = calendar_split(time, true);
    const char *name = parts.tm_zone ? parts.tm_zone : "";
    char offset[CALENDAR_TEXT_SIZE] = "UTC";
    long minutes = labs(parts.tm_gmtoff) / 60;
    if (minutes)
        snprintf(offset, sizeof offset, "UTC%c%02ld:%02ld", parts.tm_gmtoff < 0 ? '-' : '+',
                 minutes / 60, minutes % 60);
    size_t used = strlen(text);
    if (strchr("+-", name[0]) || strcmp(name, "UTC") == 0)
        snprintf(text + used, CALENDAR_TEXT_SIZE - used, "%s%.9s", before, offset);
    else
        snprintf(text + used, CALENDAR_TEXT_SIZE - used, "%s%.8s (%.9s)", before, name, offset);
}

const char *calendar_format_zone(nanos start, nanos end, char text[CALENDAR_TEXT_SIZE])
{
    text[0] = '\0';
    append_zone(start, "", text);
    /* A whole year starts and ends at one offset, and has another in its middle. */
    nanos middle = start + (end - start) / 2;
    if (offset_at(end) != offset_at(start))
        append_zone(end, ", then ", text);
    else if (offset_at(middle) != offset_at(start))
        append_zone(middle, " and ", text);
    return text;
}

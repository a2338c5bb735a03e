/* Times as people type them. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#include "common/calendar.h"
#include "common/units.h"

#define MALFORMED "is not a time, such as 8h, yesterday, 2026-11 or '2026-11-03 14:00'"
#define UNKNOWN_ZONE "has an unknown time zone: use UTC, +02:00 or a name like Europe/Amsterdam"
#define OUT_OF_RANGE "is too far in the past or the future"

enum {
    ZONE_SIZE = 64,
    YEAR_DIGITS = 4,
    UNIX_DIGITS_MIN = 9,
    UNIX_DIGITS_MAX = 10,
    BASE_YEAR = 1900
};

enum precision { EXACT, WHOLE_DAY, WHOLE_MONTH, WHOLE_YEAR };

/* A time as it was typed, before a zone gives it a place. */
struct typed_time {
    bool is_instant; /* it needs no zone */
    nanos instant;
    bool has_date, has_clock;
    int year, month, day;
    int days_back, months_back; /* from now, for a time without a date */
    bool names_day;
    int hour, minute, second;
    nanos fraction;
    enum precision precision;
    char zone[ZONE_SIZE]; /* as a value of TZ; empty for none */
};

static void skip_blanks(const char **text)
{
    *text += strspn(*text, " \t");
}

static bool take_word(const char **text, const char *word)
{
    size_t length = strlen(word);
    if (strncasecmp(*text, word, length) != 0 || isalpha((unsigned char)(*text)[length]))
        return false;
    *text += length;
    skip_blanks(text);
    return true;
}

static size_t digits_at(const char *text)
{
    return strspn(text, "0123456789");
}

static int take_digits(const char **text, size_t count)
{
    int value = 0;
    for (; count; count--)
        value = value * 10 + *(*text)++ - '0';
    return value;
}

/* A separator and one or two digits. */
static bool take_field(const char **text, char separator, int *value)
{
    size_t count = **text == separator ? digits_at(*text + 1) : 0;
    if (count < 1 || count > 2)
        return false;
    ++*text;
    *value = take_digits(text, count);
    return true;
}

static nanos take_fraction(const char **text)
{
    nanos fraction = 0;
    if (**text != '.' || !digits_at(*text + 1))
        return 0;
    ++*text;
    for (nanos unit = SECOND / 10; digits_at(*text); unit /= 10)
        fraction += unit * take_digits(text, 1);
    return fraction;
}

/* One or more durations, as in "1h30m" or "2 weeks ago". */
static bool read_age(const char *text, nanos *age)
{
    text += *text == '-';
    take_word(&text, "last");
    *age = 0;
    do {
        const char *unit = text + strspn(text, "0123456789.");
        int number_length = (int)(unit - text);
        skip_blanks(&unit);
        const char *end = unit;
        bool weeks = take_word(&end, "w") || take_word(&end, "week") || take_word(&end, "weeks");
        while (!weeks && isalpha((unsigned char)*end))
            end++;
        char part[CALENDAR_TEXT_SIZE];
        snprintf(part, sizeof part, "%.*s%.*s", number_length, text, weeks ? 1 : (int)(end - unit),
                 weeks ? "d" : unit);
        nanos length = 0;
        if (end == unit || units_parse_duration(part, &length))
            return false;
        *age += MIN(weeks ? 7 * length : length, NEVER - *age);
        text = end;
        skip_blanks(&text);
    } while (digits_at(text));
    take_word(&text, "ago");
    return !*text;
}

static bool read_unix_time(const char *text, nanos *time)
{
    bool marked = *text == '@';
    text += marked;
    size_t count = digits_at(text);
    if (count < (marked ? 1 : UNIX_DIGITS_MIN) || count > UNIX_DIGITS_MAX)
        return false;
    int64_t seconds = strtoll(text, NULL, 10);
    text += count;
    nanos fraction = take_fraction(&text);
    skip_blanks(&text);
    *time = seconds < NEVER / SECOND ? seconds * SECOND + fraction : NEVER;
    return !*text;
}

static void take_day(const char **text, struct typed_time *time)
{
    time->names_day = true;
    time->precision = WHOLE_DAY;
    if (take_word(text, "yesterday")) {
        time->days_back = 1;
    } else if (take_word(text, "this month")) {
        time->precision = WHOLE_MONTH;
    } else if (take_word(text, "last month")) {
        time->precision = WHOLE_MONTH;
        time->months_back = 1;
    } else if (digits_at(*text) == YEAR_DIGITS) {
        time->has_date = true;
        time->year = take_digits(text, YEAR_DIGITS);
        time->month = time->day = 1;
        char separator = **text == '/' ? '/' : '-';
        if (!take_field(text, separator, &time->month))
            time->precision = WHOLE_YEAR;
        else if (!take_field(text, separator, &time->day))
            time->precision = WHOLE_MONTH;
        *text += toupper((unsigned char)**text) == 'T' && digits_at(*text + 1);
        skip_blanks(text);
    } else {
        time->names_day = take_word(text, "today");
    }
}

static void take_clock(const char **text, struct typed_time *time)
{
    const char *at = *text;
    size_t count = digits_at(at);
    if (count < 1 || count > 2 || time->precision != WHOLE_DAY)
        return;
    time->hour = take_digits(&at, count);
    if (!take_field(&at, ':', &time->minute))
        return;
    if (take_field(&at, ':', &time->second))
        time->fraction = take_fraction(&at);
    time->has_clock = true;
    time->precision = EXACT;
    *text = at;
    skip_blanks(text);
}

/* TZ counts its offsets westwards. */
static void name_offset(const char *name, long minutes, char zone[ZONE_SIZE])
{
    char number[ZONE_SIZE];
    snprintf(number, sizeof number, "%c%02ld%02ld", minutes < 0 ? '-' : '+', labs(minutes) / 60,
             labs(minutes) % 60);
    snprintf(zone, ZONE_SIZE, "<%.8s>%c%d:%02d", name ? name : number, minutes < 0 ? '+' : '-',
             (int)(labs(minutes) / 60), (int)(labs(minutes) % 60));
}

static bool read_offset(const char *text, char zone[ZONE_SIZE])
{
    enum { MOST_HOURS = 14 };
    if (!take_word(&text, "UTC"))
        take_word(&text, "GMT");
    if (*text != '+' && *text != '-')
        return false;
    int sign = *text++ == '-' ? -1 : 1;
    size_t count = digits_at(text);
    if (count != 1 && count != 2 && count != 4)
        return false;
    int hours = take_digits(&text, MIN(count, 2));
    int minutes = count == 4 ? take_digits(&text, 2) : 0;
    if (count < 4)
        take_field(&text, ':', &minutes);
    name_offset(NULL, sign * (hours * 60L + minutes), zone);
    return !*text && hours <= MOST_HOURS && minutes < 60;
}

/* Abbreviations such as CST and IST mean several zones, and so are taken only as the host's own. */
static bool read_abbreviation(const char *text, nanos now, char zone[ZONE_SIZE])
{
    static const struct {
        const char *name;
        long hours;
    } known[] = {{"UTC", 0},  {"GMT", 0},  {"WET", 0},  {"WEST", 1}, {"CET", 1},
                 {"CEST", 2}, {"EET", 2},  {"EEST", 3}, {"JST", 9},  {"EST", -5},
                 {"EDT", -4}, {"MST", -7}, {"MDT", -6}, {"PST", -8}, {"PDT", -7}};
    text = strcasecmp(text, "Z") == 0 ? "UTC" : text;
    for (nanos time = now; time > now - 365 * DAY; time -= 91 * DAY) {
        struct tm parts = calendar_split(time, true);
        if (parts.tm_zone && strcasecmp(text, parts.tm_zone) == 0) {
            name_offset(parts.tm_zone, parts.tm_gmtoff / 60, zone);
            return true;
        }
    }
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        if (strcasecmp(text, known[i].name) == 0) {
            name_offset(known[i].name, known[i].hours * 60, zone);
            return true;
        }
    }
    return false;
}

/* The C library would take an unknown name for UTC, so look for its file first. */
static bool read_zone_name(const char *text, char zone[ZONE_SIZE])
{
    const char *folder = getenv("TZDIR");
    char path[4 * ZONE_SIZE];
    struct stat file;
    snprintf(path, sizeof path, "%s/%s", folder && *folder ? folder : "/usr/share/zoneinfo", text);
    snprintf(zone, ZONE_SIZE, ":%.*s", ZONE_SIZE - 2, text);
    return strlen(text) + 1 < ZONE_SIZE && isupper((unsigned char)*text) && !strchr(text, '.') &&
           stat(path, &file) == 0 && S_ISREG(file.st_mode);
}

/* Returns NULL, or a phrase that can follow the quoted text. */
static const char *read_time(const char *text, nanos now, struct typed_time *time)
{
    skip_blanks(&text);
    nanos age = 0;
    if (strcasecmp(text, "now") == 0 || read_age(text, &age)) {
        *time = (struct typed_time){.is_instant = true, .instant = now - age};
        return NULL;
    }
    time->is_instant = read_unix_time(text, &time->instant);
    if (time->is_instant)
        return NULL;
    take_day(&text, time);
    take_clock(&text, time);
    if (!time->names_day && !time->has_clock)
        return MALFORMED;
    char zone[2 * ZONE_SIZE];
    size_t length = strlen(text);
    while (length && isblank((unsigned char)text[length - 1]))
        length--;
    snprintf(zone, sizeof zone, "%.*s", (int)length, text);
    if (!length || read_offset(zone, time->zone) || read_abbreviation(zone, now, time->zone) ||
        read_zone_name(zone, time->zone))
        return NULL;
    return isalpha((unsigned char)*text) || *text == '+' ? UNKNOWN_ZONE : MALFORMED;
}

static bool is_real_date(const struct typed_time *time)
{
    struct tm parts = {
        .tm_year = time->year - BASE_YEAR, .tm_mon = time->month - 1, .tm_mday = time->day};
    timegm(&parts);
    return parts.tm_mon == time->month - 1 && parts.tm_mday == time->day;
}

/* All the time that it names, in the process's zone. Returns as read_time does. */
static const char *place(const struct typed_time *time, nanos now, struct time_range *span)
{
    if (time->is_instant) {
        span->since = span->until = time->instant;
        return time->instant < 0 || time->instant == NEVER ? OUT_OF_RANGE : NULL;
    }
    struct tm today = calendar_split(now, true);
    struct tm parts = {
        .tm_year = time->has_date ? time->year - BASE_YEAR : today.tm_year,
        .tm_mon = time->has_date ? time->month - 1 : today.tm_mon - time->months_back,
        .tm_mday = time->has_date ? time->day : today.tm_mday - time->days_back,
        .tm_hour = time->hour,
        .tm_min = time->minute,
        .tm_sec = time->second,
    };
    parts.tm_mday = time->precision == WHOLE_MONTH ? 1 : parts.tm_mday;
    if (time->has_date && !is_real_date(time))
        return "is not a date of the calendar";
    if (time->minute > 59 || time->second > 59 ||
        time->hour > (time->minute || time->second ? 23 : 24))
        return "is not a time of day";
    parts.tm_mday -= !time->names_day && calendar_join(parts, true) > now;
    span->since = calendar_join(parts, true);
    if (span->since == NEVER || span->since < -DAY)
        return OUT_OF_RANGE;
    if (time->has_clock && calendar_split(span->since, true).tm_hour != time->hour % 24)
        return "does not exist in this time zone, since the clocks skipped it";
    parts.tm_mday += time->precision == WHOLE_DAY;
    parts.tm_mon += time->precision == WHOLE_MONTH;
    parts.tm_year += time->precision == WHOLE_YEAR;
    span->since = MAX(span->since + time->fraction, 0);
    span->until = time->precision == EXACT ? span->since : calendar_join(parts, true);
    return span->until == NEVER ? OUT_OF_RANGE : NULL;
}

static bool refuse(const char *flag, const char *text, const char *problem,
                   char error[CALENDAR_ERROR_SIZE])
{
    snprintf(error, CALENDAR_ERROR_SIZE, "%s: '%.80s' %s", flag, text, problem);
    return false;
}

bool calendar_parse_range(const char *since, const char *until, nanos now, struct time_range *range,
                          char error[CALENDAR_ERROR_SIZE])
{
    enum { SINCE, UNTIL, ENDS };
    const char *const flags[ENDS] = {"--since", "--until"};
    const char *const texts[ENDS] = {since, until};
    struct typed_time times[ENDS] = {0};
    struct time_range spans[ENDS] = {{range->since, range->since}, {range->until, range->until}};
    tzset();
    for (int end = SINCE; end < ENDS; end++) {
        const char *problem = texts[end] ? read_time(texts[end], now, &times[end]) : NULL;
        if (problem)
            return refuse(flags[end], texts[end], problem, error);
    }
    /* The zone of --since is set last, and so is the one that stays. */
    for (int end = UNTIL; end >= SINCE; end--) {
        const char *zone = times[end].zone[0] ? times[end].zone : times[!end].zone;
        if (*zone && setenv("TZ", zone, true) == 0)
            tzset();
        const char *problem = texts[end] ? place(&times[end], now, &spans[end]) : NULL;
        if (problem)
            return refuse(flags[end], texts[end], problem, error);
    }
    bool same = spans[SINCE].since == spans[UNTIL].since;
    *range =
        (struct time_range){spans[SINCE].since, same ? spans[UNTIL].until : spans[UNTIL].since};
    if (range->since < range->until)
        return true;
    if (!since)
        return refuse(flags[UNTIL], until ? until : "", "is not after the start", error);
    return refuse(flags[SINCE], since, until ? "is not before --until" : "is not in the past",
                  error);
}

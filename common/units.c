#include "common/units.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#include "common/calendar.h"

/* Leaves room to add any parsed value to the time of day. */
#define QUANTITY_MAX 1e18L

struct unit_scale {
    const char *names; /* each followed by a space */
    long double scale;
};

struct unit_family {
    const struct unit_scale *units;
    size_t unit_count;
    const char *malformed, *without_unit, *unknown_unit;
};

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t");
}

/* Unlike strtod, takes no sign, exponent, hexadecimal or "nan". Returns the rest, or NULL. */
static const char *read_decimal(const char *text, long double *number)
{
    long double digits = 0;
    long double divisor = 1;
    bool any = false;
    bool fraction = false;
    for (; isdigit((unsigned char)*text) || (*text == '.' && !fraction); text++) {
        if (*text == '.') {
            fraction = true;
            continue;
        }
        any = true;
        digits = digits * 10 + (*text - '0');
        divisor *= fraction ? 10 : 1;
    }
    *number = digits / divisor;
    return any ? text : NULL;
}

static const struct unit_scale *find_unit(const struct unit_family *family, const char *name)
{
    size_t length = strcspn(name, " \t");
    if (*skip_blanks(name + length))
        return NULL;
    for (size_t i = 0; i < family->unit_count; i++) {
        for (const char *at = family->units[i].names; *at; at = strchr(at, ' ') + 1) {
            if (strncasecmp(at, name, length) == 0 && at[length] == ' ')
                return &family->units[i];
        }
    }
    return NULL;
}

static const char *parse(const struct unit_family *family, const char *text, long double *value)
{
    text = skip_blanks(text);
    if (*text == '-')
        return "must not be negative";
    const char *rest = read_decimal(text, value);
    if (!rest || *rest == '.' || *rest == ',')
        return family->malformed;
    rest = skip_blanks(rest);
    if (*rest) {
        const struct unit_scale *unit = find_unit(family, rest);
        if (!unit)
            return family->unknown_unit;
        *value *= unit->scale;
    } else if (*value > 0 && family->without_unit) {
        return family->without_unit;
    }
    return *value <= QUANTITY_MAX ? NULL : "is too large";
}

static const char *parse_whole(const struct unit_family *family, const char *text, uint64_t *whole)
{
    long double value;
    const char *error = parse(family, text, &value);
    if (error)
        return error;
    /* Zero often means "off", so nothing else may round to it. */
    if (value > 0 && value < 0.5L)
        return "is too small";
    *whole = (uint64_t)roundl(value);
    return NULL;
}

const char *units_parse_duration(const char *text, nanos *duration)
{
    static const struct unit_scale units[] = {
        {"ns ", 1},
        {"us \xc2\xb5s \xce\xbcs ", MICROSECOND},
        {"ms msec ", MILLISECOND},
        {"s sec second seconds ", SECOND},
        {"m min minute minutes ", MINUTE},
        {"h hour hours ", HOUR},
        {"d day days ", DAY},
    };
    static const struct unit_family family = {
        units, COUNT_OF(units), "is not a duration, such as 500ms or 1.5s",
        "needs a unit, as in 500ms or 2s", "has an unknown unit: use ns, us, ms, s, m, h or d"};
    uint64_t whole = 0;
    const char *error = parse_whole(&family, text, &whole);
    if (!error)
        *duration = (nanos)whole;
    return error;
}

const char *units_parse_size(const char *text, uint64_t *bytes)
{
    static const struct unit_scale units[] = {
        {"b byte bytes ", 1}, {"k kib ", KIB}, {"m mib ", MIB}, {"g gib ", MIB * KIB},
        {"kb ", 1e3},         {"mb ", 1e6},    {"gb ", 1e9},
    };
    static const struct unit_family family = {units, COUNT_OF(units),
                                              "is not a size, such as 1500 or 64MiB", NULL,
                                              "has an unknown unit: use B, KiB, MiB or GiB"};
    return parse_whole(&family, text, bytes);
}

const char *units_parse_rate(const char *text, uint64_t *bits_per_second)
{
    static const struct unit_scale units[] = {
        {"bit bit/s bps ", 1},
        {"k kbit kbit/s kbps ", 1e3},
        {"m mbit mbit/s mbps ", 1e6},
        {"g gbit gbit/s gbps ", 1e9},
    };
    static const struct unit_family family = {
        units, COUNT_OF(units), "is not a rate, such as 200Mbit/s", "needs a unit, as in 200Mbit/s",
        "has an unknown unit: use bit/s, kbit/s, Mbit/s or Gbit/s"};
    /* Units match in any case, but "MBps" is how people write bytes. */
    return strstr(text, "Bps") ? family.unknown_unit : parse_whole(&family, text, bits_per_second);
}

const char *units_parse_percent(const char *text, double *ratio)
{
    static const struct unit_scale units[] = {{"% ", 1}};
    static const struct unit_family family = {
        units, COUNT_OF(units), "is not a percentage, such as 1.5%",
        "needs a percent sign, as in 1.5%", "is not a percentage, such as 1.5%"};
    long double percent;
    const char *error = parse(&family, text, &percent);
    if (error)
        return error;
    if (percent > 100)
        return "is more than 100%";
    *ratio = (double)(percent / 100);
    return NULL;
}

/* The decimals that show three digits of a number from 1 to 999, once it is rounded. */
static int decimals_for(double number)
{
    if (fabs(number) >= 99.95)
        return 0;
    return fabs(number) >= 9.995 ? 1 : 2;
}

/* `number` counts the first of `names`, each of which is `step` times the one before. */
static const char *format_scaled(double number, double step, const char *const *names, size_t count,
                                 char text[UNITS_TEXT_SIZE])
{
    size_t unit = 0;
    for (; fabs(number) >= step - 0.5 && unit + 1 < count; unit++)
        number /= step;
    snprintf(text, UNITS_TEXT_SIZE, "%.*f %s", unit ? decimals_for(number) : 0, number,
             names[unit]);
    return text;
}

const char *units_format_time(double seconds, char text[UNITS_TEXT_SIZE])
{
    static const char *const names[] = {"us", "ms", "s"};
    /* Adding zero turns a negative zero into a positive one. */
    return format_scaled(round(seconds * 1e6) + 0.0, 1000, names, COUNT_OF(names), text);
}

const char *units_format_duration(nanos duration, char text[UNITS_TEXT_SIZE])
{
    static const struct {
        const char *name;
        nanos length;
    } units[] = {{"h", HOUR},         {"m", MINUTE},       {"s", SECOND},
                 {"ms", MILLISECOND}, {"us", MICROSECOND}, {"ns", 1}};
    size_t unit = 0;
    while (duration % units[unit].length)
        unit++;
    snprintf(text, UNITS_TEXT_SIZE, "%" PRId64 "%s", duration / units[unit].length,
             duration ? units[unit].name : "");
    return text;
}

const char *units_format_elapsed(nanos elapsed, char text[UNITS_TEXT_SIZE])
{
    if (elapsed < SECOND && elapsed != 0)
        return units_format_time(nanos_to_seconds(elapsed), text);
    if (elapsed < MINUTE)
        snprintf(text, UNITS_TEXT_SIZE, "%.1f s", nanos_to_seconds(elapsed));
    else if (elapsed < HOUR)
        snprintf(text, UNITS_TEXT_SIZE, "%d min %d s", (int)(elapsed / MINUTE),
                 (int)(elapsed % MINUTE / SECOND));
    else if (elapsed < DAY)
        snprintf(text, UNITS_TEXT_SIZE, "%d h %d min", (int)(elapsed / HOUR),
                 (int)(elapsed % HOUR / MINUTE));
    else
        snprintf(text, UNITS_TEXT_SIZE, "%d d %d h", (int)(elapsed / DAY),
                 (int)(elapsed % DAY / HOUR));
    return text;
}

const char *units_format_ratio(double ratio, char text[UNITS_TEXT_SIZE])
{
    double percent = ratio * 100;
    int decimals = decimals_for(percent);
    if (percent == 0)
        decimals = 0;
    else if (fabs(percent) < 0.0995)
        decimals = fabs(percent) < 0.00995 ? 4 : 3;

    if (percent > 0 && percent < 0.0001)
        snprintf(text, UNITS_TEXT_SIZE, "<0.0001%%");
    else
        snprintf(text, UNITS_TEXT_SIZE, "%.*f%%", decimals, percent + 0.0);
    return text;
}

const char *units_format_size(uint64_t bytes, char text[UNITS_TEXT_SIZE])
{
    static const char *const names[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    return format_scaled((double)bytes, (double)KIB, names, COUNT_OF(names), text);
}

const char *units_format_count(uint64_t count, char text[UNITS_TEXT_SIZE])
{
    char digits[UNITS_TEXT_SIZE];
    int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    char *at = text;
    for (int i = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            *at++ = ',';
        *at++ = digits[i];
    }
    *at = '\0';
    return text;
}

const char *units_format_date(nanos time, char text[UNITS_TEXT_SIZE])
{
    time_t seconds = (time_t)(time / SECOND);
    struct tm date;
    if (!gmtime_r(&seconds, &date) || !strftime(text, UNITS_TEXT_SIZE, "%F %T UTC", &date))
        snprintf(text, UNITS_TEXT_SIZE, "-");
    return text;
}

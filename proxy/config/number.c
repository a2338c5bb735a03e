#include "proxy/config/number.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/calendar.h"
#include "common/units.h"

enum { LIST_SIZE = 256, DSCP_EXPEDITED = 46 };

struct unit {
    const char *name;
    uint64_t size;
};

static const struct unit size_units[] = {{"GiB", 1024 * MIB}, {"MiB", MIB}, {"KiB", KIB}, {"B", 1}};
static const struct unit rate_units[] = {
    {"Gbit", 1000000000}, {"Mbit", 1000000}, {"kbit", 1000}, {"bit", 1}};

static const char *format_in_units(uint64_t number, const struct unit *unit, char *text)
{
    while (number % unit->size)
        unit++;
    snprintf(text, NUMBER_TEXT_SIZE, "%" PRIu64 "%s", number / unit->size, unit->name);
    return text;
}

const char *number_format(const struct key *key, uint64_t number, char text[NUMBER_TEXT_SIZE])
{
    if (!number && key->unset)
        return key->unset;
    switch (key->kind) {
    case VALUE_SWITCH:
        return number ? "yes" : "no";
    case VALUE_CHOICE:
        return key->choice((unsigned)number);
    case VALUE_DURATION:
        if (key != &keys[GLOBAL_HISTORY_KEEP] || (nanos)number % DAY)
            return units_format_duration((nanos)number, text);
        snprintf(text, UNITS_TEXT_SIZE, "%dd", (int)((nanos)number / DAY));
        return text;
    case VALUE_PERIOD:
        return units_format_duration(header_period((unsigned)number), text);
    case VALUE_SIZE:
        return format_in_units(number, size_units, text);
    case VALUE_RATE:
        return format_in_units(number, rate_units, text);
    case VALUE_MARKS:
        return marks_format((uint16_t)number, text);
    default:
        snprintf(text, NUMBER_TEXT_SIZE, "%" PRIu64,
                 key->kind == VALUE_Q_BLOCK ? UINT64_C(1) << number : number);
        return text;
    }
}

static void append(char list[LIST_SIZE], const char *word)
{
    size_t used = strlen(list);
    snprintf(list + used, LIST_SIZE - used, "%s%s", used ? ", " : "", word);
}

/* For a value that is none of those from `first` to `last`. */
static bool not_one_of(const struct key *key, const char *text, struct place place, unsigned first,
                       unsigned last)
{
    char list[LIST_SIZE] = "";
    char word[NUMBER_TEXT_SIZE];
    for (unsigned value = first; value <= last; value++)
        append(list, number_format(key, value, word));
    return fault(place, "%s: %s is not one of %s", key->name, fault_quote(text).text, list);
}

static bool parse_switch(const struct key *key, const char *text, struct place place,
                         uint64_t *number)
{
    static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1"};
    struct spelling spelling = {.typed = text};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        *number = i % 2;
        if (strcasecmp(text, words[i]) == 0)
            return true;
        spelling_offer(&spelling, words[i]);
    }
    fault(place, "%s: %s is neither yes nor no", key->name, fault_quote(text).text);
    return fault_suggest(place, &spelling);
}

static bool parse_choice(const struct key *key, const char *text, struct place place,
                         uint64_t *number)
{
    struct spelling spelling = {.typed = text};
    for (unsigned value = 0; value <= key->max; value++) {
        *number = value;
        if (strcasecmp(text, key->choice(value)) == 0)
            return true;
        spelling_offer(&spelling, key->choice(value));
    }
    not_one_of(key, text, place, 0, (unsigned)key->max);
    return fault_suggest(place, &spelling);
}

static const char *parse_count(const char *text, uint64_t *number)
{
    if (text[strspn(text, "0123456789")])
        return "is not a whole number in plain digits";
    *number = strtoull(text, NULL, 10);
    return NULL;
}

/* The names are those of RFC 2474, RFC 2597 and RFC 3246. */
static const char *parse_dscp(const char *text, uint64_t *number)
{
    size_t length = strlen(text);
    if (strcasecmp(text, "ef") == 0)
        *number = DSCP_EXPEDITED;
    else if (length == 3 && strncasecmp(text, "cs", 2) == 0 && strchr("01234567", text[2]))
        *number = (uint64_t)(text[2] - '0') * 8;
    else if (length == 4 && strncasecmp(text, "af", 2) == 0 && strchr("1234", text[2]) &&
             strchr("123", text[3]))
        *number = (uint64_t)(text[2] - '0') * 8 + (uint64_t)(text[3] - '0') * 2;
    else if (parse_count(text, number))
        return "is neither a number from 0 to 63 nor a name such as ef, af41 or cs1";
    return NULL;
}

static const char *parse_with_unit(enum value_kind kind, const char *text, uint64_t *number)
{
    if (kind == VALUE_SIZE)
        return units_parse_size(text, number);
    if (kind == VALUE_RATE)
        return units_parse_rate(text, number);
    if (kind == VALUE_DSCP)
        return parse_dscp(text, number);
    if (kind == VALUE_COUNT)
        return parse_count(text, number);
    nanos duration = 0;
    const char *cause = units_parse_duration(text, &duration);
    *number = (uint64_t)duration;
    return cause;
}

static bool parse_quantity(const struct key *key, const char *text, struct place place,
                           uint64_t *number)
{
    const char *cause = parse_with_unit(key->kind, text, number);
    if (cause) {
        struct spelling spelling = {.typed = text};
        if (key->unset && isalpha((unsigned char)*text))
            spelling_offer(&spelling, key->unset);
        fault(place, "%s: %s %s", key->name, fault_quote(text).text, cause);
        return fault_suggest(place, &spelling);
    }
    if ((*number >= key->min && *number <= key->max) || (!*number && key->unset))
        return true;
    char min[NUMBER_TEXT_SIZE];
    char max[NUMBER_TEXT_SIZE];
    return fault(place, "%s: %s is out of range: it must be from %s to %s", key->name,
                 fault_quote(text).text, number_format(key, key->min, min),
                 number_format(key, key->max, max));
}

static bool parse_q_block(const struct key *key, const char *text, struct place place,
                          uint64_t *number)
{
    uint64_t packets = 0;
    parse_count(text, &packets);
    for (*number = HEADER_Q_LOG2_MIN; *number <= HEADER_Q_LOG2_MAX; ++*number) {
        if (packets == UINT64_C(1) << *number)
            return true;
    }
    return fault(place, "%s: %s is not a power of two from %u to %u", key->name,
                 fault_quote(text).text, 1U << HEADER_Q_LOG2_MIN, 1U << HEADER_Q_LOG2_MAX);
}

static bool parse_period(const struct key *key, const char *text, struct place place,
                         uint64_t *number)
{
    nanos period = 0;
    const char *cause = units_parse_duration(text, &period);
    if (cause)
        return fault(place, "%s: %s %s", key->name, fault_quote(text).text, cause);
    for (*number = 0; *number < HEADER_PERIOD_COUNT; ++*number) {
        if (period == header_period((unsigned)*number))
            return true;
    }
    return not_one_of(key, text, place, 0, HEADER_PERIOD_COUNT - 1);
}

const struct mark_name *number_find_mark(const char *word, size_t length)
{
    for (const struct mark_name *mark = mark_names; mark < mark_names + MARK_NAME_COUNT; mark++) {
        if (strlen(mark->name) == length && strncasecmp(word, mark->name, length) == 0)
            return mark;
    }
    return NULL;
}

static bool unknown_mark(const char *word, struct place place)
{
    if (strcasecmp(word, "all") == 0 || strcasecmp(word, "none") == 0)
        return fault(place, "marks: '%s' must stand alone", word);
    if (strchr(word, ';'))
        return fault(place,
                     "marks: separate the names with commas or spaces; ';' starts a comment");
    struct spelling spelling = {.typed = word};
    for (size_t i = 0; i < MARK_NAME_COUNT; i++)
        spelling_offer(&spelling, mark_names[i].name);
    spelling_offer(&spelling, "all");
    spelling_offer(&spelling, "none");
    char all[MARKS_TEXT_SIZE];
    fault(place, "marks: %s is not one of %s", fault_quote(word).text,
          marks_format(MARKS_ALL, all));
    return fault_suggest(place, &spelling);
}

static bool parse_marks(char *text, struct place place, uint64_t *number)
{
    *number = MARKS_ALL | MARKS_NOT_NAMED;
    if (strcasecmp(text, "all") == 0)
        return true;
    *number = 0;
    while (text) {
        const char *word = strsep(&text, LIST_SEPARATORS);
        const struct mark_name *mark = number_find_mark(word, strlen(word));
        if (mark)
            *number |= mark->mask;
        else if (*word)
            return unknown_mark(word, place);
    }
    for (const struct mark_name *mark = mark_names; mark < mark_names + MARK_NAME_COUNT; mark++) {
        char needed[MARKS_TEXT_SIZE];
        if (*number & mark->mask && mark->needs & ~*number)
            return fault(place, "marks: '%s' needs '%s' as well", mark->name,
                         marks_format(mark->needs, needed));
    }
    return *number || fault(place, "marks: the list is empty; for no marks, write 'none'");
}

bool number_parse(const struct key *key, char *text, struct place place, uint64_t *number)
{
    switch (key->kind) {
    case VALUE_SWITCH:
        return parse_switch(key, text, place, number);
    case VALUE_CHOICE:
        return parse_choice(key, text, place, number);
    case VALUE_MARKS:
        return parse_marks(text, place, number);
    case VALUE_Q_BLOCK:
        return parse_q_block(key, text, place, number);
    case VALUE_PERIOD:
        return parse_period(key, text, place, number);
    default:
        return parse_quantity(key, text, place, number);
    }
}

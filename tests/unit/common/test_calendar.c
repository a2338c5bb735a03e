#include "tests/unit/testing.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/calendar.h"

#define AMSTERDAM "CET-1CEST,M3.5.0,M10.5.0/3"
#define NOVEMBER (INT64_C(1793491200) * SECOND) /* 2026-11-01 00:00 UTC */
#define NOW (NOVEMBER + 9 * DAY + 12 * HOUR)

static const char *parse(const char *since, const char *until, struct time_range *range)
{
    static char error[CALENDAR_ERROR_SIZE];
    setenv("TZ", AMSTERDAM, true);
    *range = (struct time_range){0, NOW + DAY};
    return calendar_parse_range(since, until, NOW, range, error) ? NULL : error;
}

static void times_are_read_as_people_type_them(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        nanos time;
    } cases[] = {
        {"8h", NOW - 8 * HOUR},
        {"-1h30m", NOW - 90 * MINUTE},
        {"2 weeks ago", NOW - 14 * DAY},
        {"now", NOW},
        {"today", NOVEMBER + 9 * DAY - HOUR},
        {"Yesterday", NOVEMBER + 8 * DAY - HOUR},
        {"yesterday 22:00", NOVEMBER + 8 * DAY + 21 * HOUR},
        {"yesterday UTC", NOVEMBER + 8 * DAY},
        {"9:30", NOVEMBER + 9 * DAY + 8 * HOUR + 30 * MINUTE},
        {"22:00", NOVEMBER + 8 * DAY + 21 * HOUR},
        {"this month", NOVEMBER - HOUR},
        {"last month", NOVEMBER - 31 * DAY - 2 * HOUR},
        {"2026", NOVEMBER - 304 * DAY - HOUR},
        {"2026-11", NOVEMBER - HOUR},
        {"2026-11 utc", NOVEMBER},
        {"2026-11-03", NOVEMBER + 2 * DAY - HOUR},
        {" 2026-11-03 14:00 ", NOVEMBER + 2 * DAY + 13 * HOUR},
        {"2026-11-03 24:00", NOVEMBER + 3 * DAY - HOUR},
        {"2026-11-03T14:00:05.25Z", NOVEMBER + 2 * DAY + 14 * HOUR + 5250 * MILLISECOND},
        {"2026-11-03 14:00+05:30", NOVEMBER + 2 * DAY + 8 * HOUR + 30 * MINUTE},
        {"2026-11-03 14:00 -0800", NOVEMBER + 2 * DAY + 22 * HOUR},
        {"2026-11-03 14:00 UTC+2", NOVEMBER + 2 * DAY + 12 * HOUR},
        {"2026-11-03 14:00 EST", NOVEMBER + 2 * DAY + 19 * HOUR},
        {"2026-10-25 02:30", NOVEMBER - 7 * DAY + 30 * MINUTE},
        {"2026-10-25 02:30 CET", NOVEMBER - 7 * DAY + 90 * MINUTE},
        {"2026-10-25 03:00", NOVEMBER - 7 * DAY + 2 * HOUR},
        {"1793491200.5", NOVEMBER + SECOND / 2},
        {"@5", 5 * SECOND},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct time_range range;
        const char *error = parse(cases[i].text, NULL, &range);
        if (error || range.since != cases[i].time)
            fail_msg("%s: %s", cases[i].text, error ? error : "the wrong time");
    }
}

static void a_bad_time_names_its_flag_and_cause(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "not a time"},
        {"8", "not a time"},
        {"8 parsecs", "not a time"},
        {"03/11/2026", "not a time"},
        {"2026-11 14:00", "not a time"},
        {"2026-02-30", "not a date"},
        {"2026-13", "not a date"},
        {"2026-11-03 24:01", "time of day"},
        {"2026-03-29 02:30", "skipped"},
        {"2026-11-03 Mars/Olympus", "zone"},
        {"2026-11-03 14:00 +25:00", "zone"},
        {"1492", "too far"},
        {"9999999999", "too far"},
        {"9000d9000d9000d", "too far"},
        {"2027", "past"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct time_range range;
        const char *error = parse(cases[i][0], NULL, &range);
        if (!error || !strstr(error, "--since") || !strstr(error, cases[i][1]))
            fail_msg("%s: %s", cases[i][0], error ? error : "accepted");
    }
}

static void one_month_at_both_ends_is_all_of_it(void **state)
{
    (void)state;
    struct time_range range;
    char zone[CALENDAR_TEXT_SIZE];
    assert_null(parse("2026-10", "2026-10", &range));
    assert_int_equal(range.until - range.since, 31 * DAY + HOUR);
    assert_string_equal(calendar_format_zone(range.since, range.until, zone),
                        "CEST (UTC+02:00), then CET (UTC+01:00)");
    assert_null(parse("2026-10", "2026-11", &range));
    assert_int_equal(range.until - range.since, 31 * DAY + HOUR);
    assert_non_null(strstr(parse("today", "yesterday", &range), "not before --until"));
}

static void a_zone_holds_for_both_ends_and_the_answer(void **state)
{
    (void)state;
    struct time_range range;
    char text[CALENDAR_TEXT_SIZE];
    assert_null(parse("2026-11-01", "2026-11-02 -03:30", &range));
    assert_int_equal(range.since, NOVEMBER + 210 * MINUTE);
    assert_string_equal(calendar_format_zone(range.since, range.until, text), "UTC-03:30");
    assert_string_equal(calendar_format(range.until, "%F %R", text), "2026-11-02 00:00");
    if (access("/usr/share/zoneinfo/Asia/Tokyo", R_OK) != 0)
        skip();
    assert_null(parse("2026-11 Asia/Tokyo", NULL, &range));
    assert_int_equal(range.since, NOVEMBER - 9 * HOUR);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(times_are_read_as_people_type_them),
        cmocka_unit_test(a_bad_time_names_its_flag_and_cause),
        cmocka_unit_test(one_month_at_both_ends_is_all_of_it),
        cmocka_unit_test(a_zone_holds_for_both_ends_and_the_answer),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

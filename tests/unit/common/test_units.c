#include "tests/unit/testing.h"

#include <stdlib.h>
#include <string.h>

#include "common/terminal.h"
#include "common/units.h"
#include "common/utf8.h"

static void durations_are_read_as_people_write_them(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        nanos duration;
    } cases[] = {{"500ms", 500 * MILLISECOND},
                 {" 500 MS ", 500 * MILLISECOND},
                 {"0", 0},
                 {"0.1s", 100 * MILLISECOND},
                 {".5us", 500},
                 {"2m", 120 * SECOND},
                 {"2 min", 120 * SECOND},
                 {"1.5h", 5400 * SECOND},
                 {"7\xc2\xb5s", 7000},
                 {"1.000000001s", SECOND + 1}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        nanos duration = -1;
        char text[UNITS_TEXT_SIZE];
        assert_null(units_parse_duration(cases[i].text, &duration));
        assert_int_equal(duration, cases[i].duration);
        assert_null(units_parse_duration(units_format_duration(duration, text), &duration));
        assert_int_equal(duration, cases[i].duration);
    }
}

static void a_bad_duration_names_its_fault(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "not a duration"},     {"5", "needs a unit"},        {"-1s", "negative"},
        {"1,5s", "not a duration"}, {"1.2.3s", "not a duration"}, {"1e3s", "unknown unit"},
        {"nan", "not a duration"},  {"1s 2s", "unknown unit"},    {"999999999999d", "too large"},
        {"0.1ns", "too small"},     {"1mss", "unknown unit"},     {".", "not a duration"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        nanos duration = 7;
        const char *error = units_parse_duration(cases[i][0], &duration);
        assert_non_null(error);
        assert_non_null(strstr(error, cases[i][1]));
        assert_int_equal(duration, 7);
    }
}

static void sizes_rates_and_percentages_are_read(void **state)
{
    (void)state;
    uint64_t value;
    assert_null(units_parse_size("1500", &value));
    assert_int_equal(value, 1500);
    assert_null(units_parse_size("1.5 MiB", &value));
    assert_int_equal(value, 1572864);
    assert_null(units_parse_size("2MB", &value));
    assert_int_equal(value, 2000000);
    assert_null(units_parse_rate("2.5 Gbit/s", &value));
    assert_int_equal(value, 2500000000);
    assert_non_null(units_parse_rate("200", &value));
    assert_non_null(units_parse_rate("20MB/s", &value));
    assert_non_null(units_parse_rate("20MBps", &value));

    double ratio;
    assert_null(units_parse_percent("1.5 %", &ratio));
    assert_true(ratio == 0.015);
    assert_non_null(units_parse_percent("0.5", &ratio));
    assert_non_null(units_parse_percent("100.1%", &ratio));
}

static void quantities_are_shown_with_three_digits(void **state)
{
    (void)state;
    char text[UNITS_TEXT_SIZE];
    assert_string_equal(units_format_time(0.04012, text), "40.1 ms");
    assert_string_equal(units_format_time(0.0009996, text), "1.00 ms");
    assert_string_equal(units_format_time(0.009996, text), "10.0 ms");
    assert_string_equal(units_format_time(0.9996, text), "1.00 s");
    assert_string_equal(units_format_time(-0.000412, text), "-412 us");
    assert_string_equal(units_format_time(-1e-8, text), "0 us");
    assert_string_equal(units_format_ratio(0, text), "0%");
    assert_string_equal(units_format_ratio(1e-9, text), "<0.0001%");
    assert_string_equal(units_format_ratio(0.00012, text), "0.012%");
    assert_string_equal(units_format_ratio(0.0101, text), "1.01%");
    assert_string_equal(units_format_ratio(1, text), "100%");
    assert_string_equal(units_format_size(512, text), "512 B");
    assert_string_equal(units_format_size(1572864, text), "1.50 MiB");
    assert_string_equal(units_format_count(UINT64_MAX, text), "18,446,744,073,709,551,615");
    assert_string_equal(units_format_elapsed(200 * SECOND, text), "3 min 20 s");
    assert_string_equal(units_format_date(1790000000 * SECOND, text), "2026-09-21 14:13:20 UTC");
}

static void outside_text_cannot_drive_a_terminal(void **state)
{
    (void)state;
    static const char hostile[] = "a\033[2J\n\xc2\x9b\xff\xc3\xa9\xe2\x82";
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    terminal_write(out, hostile);
    assert_string_equal(terminal_colours(out)->bold, "");
    fclose(out);
    assert_string_equal(text, "a\\x1b[2J\\x0a\\xc2\\x9b\\xff\xc3\xa9\\xe2\\x82");
    assert_int_equal(terminal_width(hostile), size - 1);
    free(text);
}

static void escaped_text_is_cut_between_characters(void **state)
{
    (void)state;
    static const char hostile[] = "\xc3\xa9\xc2\x85\xe2\x80\xa8\xf0\x9f\x99\x82\xed\xa0\x80";
    char out[64];
    utf8_escape(out, sizeof out, hostile);
    assert_string_equal(out, "\xc3\xa9\\xc2\\x85\\xe2\\x80\\xa8\xf0\x9f\x99\x82\\xed\\xa0\\x80");
    utf8_escape(out, 2, hostile);
    assert_string_equal(out, "");
    utf8_escape(out, 10, hostile);
    assert_string_equal(out, "\xc3\xa9\\xc2");
}

static void long_text_is_broken_at_spaces(void **state)
{
    (void)state;
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    terminal_write_wrapped(out, TERMINAL_COLUMNS - 7, "one two three");
    fclose(out);
    assert_memory_equal(text, "one two\n ", 9);
    assert_string_equal(text + 8 + TERMINAL_COLUMNS - 7, "three\n");
    free(text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(durations_are_read_as_people_write_them),
        cmocka_unit_test(a_bad_duration_names_its_fault),
        cmocka_unit_test(sizes_rates_and_percentages_are_read),
        cmocka_unit_test(quantities_are_shown_with_three_digits),
        cmocka_unit_test(outside_text_cannot_drive_a_terminal),
        cmocka_unit_test(escaped_text_is_cut_between_characters),
        cmocka_unit_test(long_text_is_broken_at_spaces),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

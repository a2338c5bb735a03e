#include "tests/unit/testing.h"

#include <jansson.h>
#include <string.h>

#include "proxy/io/log_line.h"

#define SOME_TIME (1790000030 * SECOND + 125999999)

static void check_line(enum log_format format, struct log_entry entry, const char *expected)
{
    char line[PIPE_BUF + 1];
    line[log_line_write(line, format, entry)] = '\0';
    assert_string_equal(line, expected);
}

static void each_form(void **state)
{
    (void)state;
    struct log_entry entry = {SOME_TIME, LOG_WARNING, "a \"b\" \\ \xff"};
    check_line(LOG_FORMAT_JSON, entry,
               "{\"time\":\"2026-09-21T14:13:50.125Z\",\"level\":\"warning\","
               "\"message\":\"a \\\"b\\\" \\\\ \xef\xbf\xbd\"}\n");
    entry.message = "\"b\"";
    check_line(LOG_FORMAT_TEXT, entry, "2026-09-21T14:13:50.125Z warning: \"b\"\n");
    entry.time = 0;
    check_line(LOG_FORMAT_TEXT, entry, "warning: \"b\"\n");
}

static void a_line_that_is_cut_short_stays_json(void **state)
{
    (void)state;
    const char *pieces[] = {"\\", "\"", "\xff", "\xc3\xa9", "\xf0\x9f\x98\x80"};
    for (size_t piece = 0; piece < COUNT_OF(pieces); piece++) {
        for (size_t offset = 0; offset < 4; offset++) {
            char message[2 * PIPE_BUF] = "xxx", line[PIPE_BUF];
            for (char *at = message + offset; at < message + PIPE_BUF;)
                at = stpcpy(at, pieces[piece]);
            struct log_entry entry = {SOME_TIME, LOG_INFO, message};
            size_t size = log_line_write(line, LOG_FORMAT_JSON, entry);
            assert_in_range(size, PIPE_BUF - 4, PIPE_BUF);
            json_t *parsed = json_loadb(line, size, 0, NULL);
            assert_non_null(parsed);
            json_decref(parsed);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_form),
        cmocka_unit_test(a_line_that_is_cut_short_stays_json),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "tests/unit/testing.h"

#include <stdlib.h>
#include <string.h>

#include "common/calendar.h"
#include "observer-lite/output/render/plot.h"
#include "observer-lite/output/render/table.h"

static char output[16384];

static FILE *open_output(void)
{
    return fmemopen(output, sizeof output, "w");
}

static const char *table_of(enum table_format format, const char *name)
{
    static const struct table_column columns[] = {
        {.heading = "name", .kind = COLUMN_WORDS},
        {.heading = "out", .group = "packets lost"},
        {.heading = "in", .group = "packets lost"},
    };
    struct table_writer table = {.out = open_output(), .format = format, TABLE_COLUMNS(columns)};
    table_begin(&table);
    table_begin_row(&table, LOOK_PLAIN);
    table_add_cell(&table, name);
    table_add_tinted(&table, LOOK_SEVERE, "-1.5");
    table_add_cell(&table, "200");
    table_add_cell(&table, "one too many");
    table_begin_row(&table, LOOK_PLAIN);
    table_add_cell(&table, "b");
    table_finish(&table);
    fclose(table.out);
    return output;
}

static void text_columns_fit_their_cells(void **state)
{
    (void)state;
    assert_string_equal(table_of(TABLE_TEXT, "z\xc3\xbc\033"), "        packets lost\n"
                                                               "name        out   in\n"
                                                               "z\xc3\xbc\\x1b     -1.5  200\n"
                                                               "b\n");
}

static void cells_stay_text_in_a_page_and_a_spreadsheet(void **state)
{
    (void)state;
    assert_non_null(strstr(table_of(TABLE_HTML, "<b>&"), ">&#60;b&#62;&#38;</td>"));
    assert_string_equal(table_of(TABLE_CSV, "=f(\"a\",1)"),
                        "name,out,in\r\n\"'=f(\"\"a\"\",1)\",-1.5,200\r\nb,,\r\n");
    assert_non_null(strstr(table_of(TABLE_CSV, "-1+1"), "\n'-1+1,"));
    assert_non_null(strstr(table_of(TABLE_CSV, " @x"), "\n\"' @x\","));
}

static void a_plot_leaves_unknown_time_blank(void **state)
{
    (void)state;
    const struct plot_point points[] = {
        {0, DAY, 0.01}, {DAY, 2 * DAY, 0.01}, {100 * DAY, 200 * DAY, 0}};
    struct plot_series series = {.name = "<", .classes = "c1", .points = points, .count = 3};
    FILE *out = open_output();
    plot_write(out, &(struct plot){.title = "Loss",
                                   .unit = PLOT_RATIO,
                                   .end = 200 * DAY,
                                   .series = &series,
                                   .series_count = 1});
    fclose(out);
    assert_non_null(strstr(output, "H10.0M500.0 130.0L750.0 130.0H1000.0\""));
    assert_non_null(strstr(output, ">Mar 1970<"));
    assert_non_null(strstr(output, ">&#60;</span>"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(text_columns_fit_their_cells),
        cmocka_unit_test(cells_stay_text_in_a_page_and_a_spreadsheet),
        cmocka_unit_test(a_plot_leaves_unknown_time_blank),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

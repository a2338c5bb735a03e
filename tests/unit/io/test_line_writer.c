#include "tests/unit/testing.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proxy/io/line_writer.h"

enum { LINE_SIZE = 100, LINE_COUNT = 5000, CAPACITY = 10000 };

static void add_lines(struct line_writer *writer, int count)
{
    for (int i = 0; i < count; i++) {
        char line[LINE_SIZE + 1];
        snprintf(line, sizeof line, "%*d\n", LINE_SIZE - 1, i);
        line_writer_add(writer, line, LINE_SIZE);
    }
}

static void a_stalled_reader_gets_whole_lines_and_the_rest_are_counted(void **state)
{
    (void)state;
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    struct line_writer *writer = line_writer_create(CAPACITY);
    line_writer_use(writer, ends[1]);
    add_lines(writer, LINE_COUNT);
    struct line_writer_losses losses = line_writer_losses(writer);
    assert_true(losses.lines > 0);
    assert_int_equal(losses.error, EAGAIN);

    FILE *reader = fdopen(ends[0], "r");
    char line[LINE_SIZE + 1];
    long last = -1;
    for (uint64_t count = losses.lines; count < LINE_COUNT; count++) {
        char *end;
        assert_non_null(fgets(line, sizeof line, reader));
        long number = strtol(line, &end, 10);
        assert_ptr_equal(end, line + LINE_SIZE - 1);
        assert_true(number > last);
        last = number;
    }
    line_writer_destroy(writer);
    assert_null(fgets(line, sizeof line, reader));
    fclose(reader);
}

static void a_full_disk_counts_every_line(void **state)
{
    (void)state;
    struct line_writer *writer = line_writer_create(CAPACITY);
    line_writer_use(writer, line_writer_open("/dev/full"));
    add_lines(writer, 50);
    for (int waits = 0; waits < 3000 && line_writer_losses(writer).lines < 50; waits++)
        poll(NULL, 0, 10);
    assert_int_equal(line_writer_losses(writer).lines, 50);
    assert_int_equal(line_writer_losses(writer).error, ENOSPC);
    line_writer_destroy(writer);
}

/* On a 32-bit platform, that takes _FILE_OFFSET_BITS. */
static void a_file_may_pass_four_gibibytes(void **state)
{
    (void)state;
    const int64_t size = INT64_C(5) << 30;
    char path[] = "/tmp/marktun-large-XXXXXX";
    int file = mkstemp(path);
    int descriptor = line_writer_open(path);
    unlink(path);
    assert_int_equal(ftruncate(file, (off_t)size), 0);
    struct line_writer *writer = line_writer_create(CAPACITY);
    line_writer_use(writer, descriptor);
    add_lines(writer, 1);
    line_writer_destroy(writer);
    struct stat status;
    assert_int_equal(fstat(file, &status), 0);
    assert_true(status.st_size == size + LINE_SIZE);
    close(file);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_stalled_reader_gets_whole_lines_and_the_rest_are_counted),
        cmocka_unit_test(a_full_disk_counts_every_line),
        cmocka_unit_test(a_file_may_pass_four_gibibytes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

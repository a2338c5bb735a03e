/* Files of records, split at form feeds, through the reader, the join and every output. */
#include "tests/fuzz/fuzzing.h"

#include <string.h>

#include "observer-lite/join/input/record_reader.h"
#include "observer-lite/output/html.h"
#include "observer-lite/output/join_json.h"
#include "observer-lite/output/join_text.h"

enum { POINTS = 3, PAGE_SIZE_MAX = 2 * MIB };

struct outputs {
    FILE *text;
    struct html_page *page;
};

static void visit(void *context, const struct join_flow *flow)
{
    struct outputs *outputs = context;
    for (size_t i = 0; i < flow->leg_count; i++)
        FUZZ_CHECK(flow->legs[i].result.lost <= flow->legs[i].result.sent);
    join_text_write_flow(outputs->text, flow);
    join_json_write_flow(outputs->text, flow);
    html_add_flow(outputs->page, flow);
}

static void read_point(struct join *join, const uint8_t *bytes, size_t size)
{
    struct join_point *point = join_add_point(join, "");
    FILE *file = fmemopen((void *)bytes, size, "r");
    FUZZ_CHECK(file);
    struct record_reading reading;
    if (!record_reader_read(file, "input", point, &reading))
        FUZZ_CHECK(strncmp(reading.error, "input:", strlen("input:")) == 0);
    join_rename_point(point, reading.point);
    fclose(file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct join *join = join_create();
    for (size_t points = 0, at = 0; points < POINTS && at < size; points++) {
        const uint8_t *end = memchr(data + at, '\f', size - at);
        size_t length = end ? (size_t)(end + 1 - data) - at : size - at;
        read_point(join, data + at, length);
        at += length;
    }
    char *text = NULL;
    char *html = NULL;
    size_t text_size = 0;
    size_t html_size = 0;
    struct outputs outputs = {open_memstream(&text, &text_size), html_create()};
    const struct join_outcome *outcome = join_run(join, visit, &outputs);
    FUZZ_CHECK(outcome);
    FILE *page = open_memstream(&html, &html_size);
    html_write(outputs.page, outcome, NULL, page);
    fclose(page);
    fclose(outputs.text);
    FUZZ_CHECK(!memchr(text, '\x1b', text_size));
    FUZZ_CHECK(html_size < PAGE_SIZE_MAX && !strstr(html, "<script"));
    free(html);
    free(text);
    html_destroy(outputs.page);
    join_destroy(join);
    return 0;
}

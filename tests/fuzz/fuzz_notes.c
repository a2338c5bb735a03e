/* One end of the block exchange, with a peer that says anything and a clock that jumps. */
#include "tests/fuzz/fuzzing.h"

#include "common/log.h"
#include "observer-lite/join/segment.h"
#include "proxy/marking/exchange.h"

enum action { SEND, RECEIVE, WAIT, CONFIGURE, HEAR, ACTION_COUNT };

static void on_blocks(void *context, const struct block *sent, const struct block *received)
{
    struct segment *segments = context;
    FUZZ_CHECK(sent->packets > 0 && sent->number == received->number);
    segment_add(&segments[sent->direction], sent, received);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    log_set_level(LOG_ERROR);
    struct segment segments[2] = {0};
    struct exchange_settings settings = {.enabled = MARKS_ALL};
    struct exchange *exchange = exchange_create(&settings, on_blocks, segments);
    nanos wall = 1790000000 * SECOND;
    uint64_t sent = 0;
    for (size_t at = 0; at + 2 <= size; at += 2) {
        uint8_t value = data[at + 1];
        enum action action = data[at] % ACTION_COUNT;
        if (action == SEND) {
            exchange_on_sent(exchange, wall, value, sent++);
        } else if (action == RECEIVE) {
            exchange_on_received(exchange, wall, data[at], value);
        } else if (action == WAIT) {
            wall += (int8_t)value * 20 * MILLISECOND;
        } else if (action == CONFIGURE) {
            settings.period_index = value % HEADER_PERIOD_COUNT;
            settings.enabled = value;
            exchange_configure(exchange, &settings);
        } else {
            size_t length = MIN(value, size - at - 2);
            exchange_on_note(exchange, wall, data + at + 2, length);
            at += length;
        }
        uint8_t note[EXCHANGE_NOTE_MAX];
        FUZZ_CHECK(exchange_next_note(exchange, wall, note) <= sizeof note);
    }
    for (size_t direction = 0; direction < COUNT_OF(segments); direction++) {
        struct segment_result result;
        segment_get(&segments[direction], REPORT_SUMMARY, &result);
        FUZZ_CHECK(result.lost <= result.sent);
        segment_clear(&segments[direction]);
    }
    exchange_destroy(exchange);
    return 0;
}

/* Frames go through the decoder and the observer to every output.
 *
 * The first byte picks a link type. Each step is then: flags, a time step, a count of repeats, a
 * size, and that many bytes. Flags can wrap the bytes in IP and ports, or in a clear header too,
 * and repeats count up and flip marks, so that a few bytes reach deep into the estimators. */
#include "tests/fuzz/fuzzing.h"

#include <math.h>
#include <string.h>

#include "observer-lite/capture/decode/decoder.h"
#include "observer-lite/capture/order/duplicate_filter.h"
#include "observer-lite/output/record.h"
#include "observer-lite/output/text.h"
#include "observer-lite/output/totals.h"

enum {
    WRAP_IP = 1,
    WRAP_HEADER = 2,
    FROM_SERVER = 4,
    WAS_CUT = 8,
    BACKWARDS = 16,
    PORT_SHIFT = 5,
    FIRST_TCP_PORT = 5,
    STEP_SIZE = 4,
    WRAPPING_SIZE = IPV4_HEADER_SIZE + UDP_HEADER_SIZE,
    FRAME_SIZE_MAX = WRAPPING_SIZE + UINT8_MAX + HEADER_SIZE + HEADER_TAG_SIZE,
    CUT_SIZE = 3000,
    FRAMES_MAX = 4000,
};

#define TIME_MAX ((nanos)UINT32_MAX * SECOND)

struct run {
    int link;
    struct decoder decoder;
    struct decoder_counters counters;
    struct duplicate_filter *duplicate_filter;
    struct observer *observer;
    struct record_writer records;
    struct text_writer text;
    struct totals totals;
    nanos time;
    uint32_t numbers[2];
    size_t frames;
};

static void check_line(void *context, const char *line, size_t size)
{
    (void)context;
    FUZZ_CHECK(line[0] == '{' && strchr(line, '\n') == line + size - 1);
}

static void take_report(void *context, const struct flow_report *report)
{
    struct run *run = context;
    for (size_t i = 0; i < report->figure_count; i++) {
        const struct figure *figure = &report->figures[i];
        FUZZ_CHECK(isfinite(figure->value) && figure->n > 0);
        if (metric_is_time(figure->key.metric))
            FUZZ_CHECK(0 <= figure->min && figure->min <= figure->value &&
                       figure->value <= figure->max);
        else
            FUZZ_CHECK(0 <= figure->low && figure->low <= figure->value &&
                       figure->value <= figure->high && figure->high <= 1);
    }
    record_write_report(&run->records, report);
    text_write_report(&run->text, report);
    totals_add_report(&run->totals, report);
}

static void take_block(void *context, const struct flow_identity *flow, const struct block *block)
{
    struct run *run = context;
    record_write_block(&run->records, flow->name, block);
}

static void see(struct run *run, const uint8_t *frame, size_t kept, size_t size)
{
    uint8_t *exact = malloc(MAX(kept, 1));
    FUZZ_CHECK(exact != NULL);
    decoder_start(&run->decoder,
                  &(struct captured_frame){.time = run->time,
                                           .link = run->link,
                                           .content = {memcpy(exact, frame, kept), kept, size}});
    struct sighting sighting;
    for (struct decoded_packet packet; decoder_next(&run->decoder, &packet);) {
        if (duplicate_filter_pass(run->duplicate_filter, &packet, &sighting))
            observer_see(run->observer, &sighting);
    }
    free(exact);
}

static size_t make_frame(struct run *run, uint8_t *frame, const uint8_t *step, unsigned repeat)
{
    uint8_t flags = step[0];
    bool from_server = flags & FROM_SERVER;
    size_t start = flags & WRAP_IP ? WRAPPING_SIZE : 0;
    uint8_t *content = memcpy(frame + start, step + STEP_SIZE, step[3]);
    if (!start)
        return step[3];
    frame[0] = 0x45;
    frame[1] = step[2];
    frame[9] = flags >> PORT_SHIFT >= FIRST_TCP_PORT ? IPPROTO_TCP : IPPROTO_UDP;
    frame[from_server ? 21 : 23] = flags >> PORT_SHIFT;
    frame[from_server ? 23 : 21] = UINT8_MAX;
    if (!(flags & WRAP_HEADER))
        return start + step[3];
    uint16_t marks = bytes_load16(content) ^ (repeat % 2 ? bytes_load16(content + 2) : 0);
    run->numbers[from_server] += 1 + (uint32_t)(int8_t)content[4];
    struct header header = {.q_log2 = HEADER_Q_LOG2_MIN,
                            .marks = (marks & MARKS_ALL) | (from_server ? MARK_SERVER : 0),
                            .enabled = MARKS_ALL ^ bytes_load16(content + 5),
                            .length = HEADER_SIZE + HEADER_TAG_SIZE,
                            .flow = content[7],
                            .number = run->numbers[from_server]};
    header_write(content, &header);
    return start + header.length;
}

static void take_step(struct run *run, const uint8_t *step)
{
    for (unsigned repeat = 0; repeat <= step[2] && run->frames++ < FRAMES_MAX; repeat++) {
        nanos gap = (nanos)1 << step[1] % 60;
        run->time = CLAMP(run->time + (step[0] & BACKWARDS ? -gap : gap), 0, TIME_MAX);
        uint8_t frame[FRAME_SIZE_MAX] = {0};
        size_t kept = make_frame(run, frame, step, repeat);
        see(run, frame, kept, kept + (step[0] & WAS_CUT ? CUT_SIZE : 0));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const int links[] = {LINK_RAW,          LINK_ETHERNET, LINK_COOKED_V1, LINK_COOKED_V2,
                                LINK_BSD_LOOPBACK, LINK_NFLOG,    LINK_PPP,       LINK_CISCO_HDLC};
    static const char *const specs[] = {"quic:1=SQR", "quic:2=SDT", "quic:3=SVV",
                                        "quic:4=QLE", "tcp:5=SVV",  "tcp:6=SQL"};
    static FILE *nowhere;
    if (!nowhere)
        nowhere = fopen("/dev/null", "w");
    if (size == 0)
        return 0;
    struct decode_rules rules = {0};
    for (size_t i = 0; i < COUNT_OF(specs); i++)
        FUZZ_CHECK(!decode_rules_add(&rules, specs[i]));

    struct run run = {.link = links[data[0] % COUNT_OF(links)],
                      .decoder = {.rules = &rules, .counters = &run.counters},
                      .duplicate_filter = duplicate_filter_create(),
                      .records = {.write = check_line},
                      .text = text_writer_for(nowhere),
                      .time = 1790000000 * SECOND};
    run.observer = observer_create(
        &(struct observer_settings){.interval = SECOND, .max_flows = 4},
        &(struct observer_sink){.context = &run, .report = take_report, .block = take_block});
    for (size_t at = 1; at + STEP_SIZE <= size && at + STEP_SIZE + data[at + 3] <= size;
         at += (size_t)STEP_SIZE + data[at + 3])
        take_step(&run, data + at);
    observer_finish(run.observer);
    totals_write(nowhere, &run.totals, 1);
    observer_destroy(run.observer);
    duplicate_filter_destroy(run.duplicate_filter);
    return 0;
}

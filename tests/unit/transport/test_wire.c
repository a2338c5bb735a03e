/* The bytes on the wire, as docs/internals/protocol.md gives them. Releases depend on these never
 * changing.
 */
#include "tests/unit/testing.h"

#include <sodium.h>

#include "proxy/transport/frames/item.h"
#include "proxy/transport/handshake/handshake.h"

static void expect_hex(const uint8_t *bytes, size_t size, const char *hex)
{
    uint8_t expected[128];
    size_t expected_size;
    assert_int_equal(
        sodium_hex2bin(expected, sizeof expected, hex, strlen(hex), " ", &expected_size, NULL), 0);
    assert_int_equal(size, expected_size);
    assert_memory_equal(bytes, expected, size);
}

static void the_clear_header(void **state)
{
    (void)state;
    uint8_t bytes[HEADER_SIZE];
    header_write(bytes,
                 &(struct header){6, 3, MARK_SERVER | MARK_Q, MARKS_ALL, 1472, 0x5eed0001, 7});
    expect_hex(bytes, sizeof bytes, "0b 63 8100 3ffe 05c0 5eed0001 00000007");
    assert_int_equal(header_expand_number(2, 0xFFFFFFFE), 0x100000002);
    assert_int_equal(header_expand_number(0xFFFFFFFE, 0x100000002), 0xFFFFFFFE);
    assert_int_equal(header_expand_number(0xFFFFFFFE, 2), 0xFFFFFFFE);
}

static void the_terms(void **state)
{
    (void)state;
    struct tunnel_settings settings = tunnel_settings_default();
    settings.cipher = CIPHER_CHACHA20POLY1305;
    settings.dscp = 46;
    struct terms terms = terms_propose(&settings);
    terms.flow = 0x5eed0001;
    terms.key_phase = true;
    terms.stamp = 258;
    uint8_t bytes[TERMS_SIZE];
    terms_encode(&terms, bytes);
    expect_hex(bytes, sizeof bytes,
               "5eed0001 3ffe 06 03 02 dd 05dc 00000014 0001d4c0 0000ea60 0000000000000102"
               " 01 0c 4d50");
}

static void addressed_names(void **state)
{
    (void)state;
    uint8_t bytes[ORIGIN_SIZE_MAX];
    struct stream_origin origin = {.service = "hi", .addressing = {ADDRESSING_RANGE, 7, 99}};
    struct stream_origin read;
    size_t size = origin_encode(&origin, bytes);
    expect_hex(bytes, size, "42 6869 0007 0063 00 0000 00 0000");
    assert_true(origin_decode(&read, bytes, size));
    assert_memory_equal(&read.addressing, &origin.addressing, sizeof read.addressing);
    bytes[4] = 100; /* beyond the range */
    assert_false(origin_decode(&read, bytes, size));

    origin.addressing = (struct addressing){.kind = ADDRESSING_TRANSPARENT};
    assert_true(address_from_text(&origin.destination, "192.0.2.1", 80));
    size = origin_encode(&origin, bytes);
    expect_hex(bytes, size, "82 6869 00 0000 04 c0000201 0050");
    bytes[0] = 0xC2; /* only a reply can be "unreachable" */
    assert_false(origin_decode(&read, bytes, size));
}

static void every_frame(void **state)
{
    (void)state;
    const uint8_t *hi = (const uint8_t *)"hi";
    const struct {
        struct frame frame;
        const char *hex;
    } cases[] = {
        {{.type = FRAME_PING}, "01"},
        {{FRAME_CLOSE, .value = CLOSE_PROTOCOL}, "03 02"},
        {{.type = FRAME_REKEY}, "04"},
        {{FRAME_CREDIT, .offset = 1 << 30, .value = 1024}, "05 c000000040000000 4400"},
        {{FRAME_NOTE, .bytes = hi, .size = 2}, "06 0002 6869"},
        {{FRAME_DATAGRAM, .bytes = hi, .size = 2}, "07 0002 6869"},
        {{FRAME_FRAGMENT, 1, 63, 65, hi, 2}, "08 01 3f 4041 0002 6869"},
        {{FRAME_OPEN, 2, .bytes = hi, .size = 2}, "09 02 0002 6869"},
        {{FRAME_STREAM, 3, 16384, 0, hi, 2}, "0a 03 80004000 0002 6869"},
        {{FRAME_STREAM_END, 3, 16383, 0, hi, 2}, "0b 03 7fff 0002 6869"},
        {{FRAME_STREAM_CREDIT, 4, .offset = 5}, "0c 04 05"},
        {{FRAME_RESET, 4, 5, .value = STREAM_RESET_REFUSED}, "0d 04 05 02"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct frame *frame = &cases[i].frame;
        uint8_t bytes[64];
        struct writer writer = writer_over(bytes, sizeof bytes);
        frame_write(&writer, frame);
        expect_hex(bytes, frame_head_size(frame) + frame->size, cases[i].hex);

        struct frame read;
        struct ack ack;
        assert_true(frame_read(&(struct reader){bytes, writer.at, false}, &read, &ack));
        assert_true(read.type == frame->type && read.id == frame->id &&
                    read.offset == frame->offset && read.value == frame->value &&
                    read.size == frame->size);
        assert_false(frame_read(&(struct reader){bytes, writer.at - 1, false}, &read, &ack));
    }
}

static void an_acknowledgement(void **state)
{
    (void)state;
    const struct ack ack = {9 * MICROSECOND, 3, {7, 0, 1}, 2, {{8, 11}, {0, 5}}};
    uint8_t bytes[128];
    struct writer writer = writer_over(bytes, sizeof bytes);
    frame_write_ack(&writer, &ack);
    expect_hex(bytes, (size_t)(writer.at - bytes), "02 0a 09 03 07 00 01 02 02 02 04");

    struct frame frame;
    struct ack read;
    assert_true(frame_read(&(struct reader){bytes, writer.at, false}, &frame, &read));
    assert_memory_equal(read.ranges, ack.ranges, 2 * sizeof(struct range));
    writer.at[-1]++; /* the last range now starts below zero */
    assert_false(frame_read(&(struct reader){bytes, writer.at, false}, &frame, &read));
}

/* The largest ACK there is, and then what a packet may add to it, in every amount of room. */
static void a_writer_never_passes_its_end(void **state)
{
    (void)state;
    const uint64_t far = UINT64_C(1) << 31;
    struct ack ack = {SECOND, far, {far, far, far}, ACK_RANGES_MAX, {{0, 0}}};
    for (uint64_t i = 0; i < ACK_RANGES_MAX; i++)
        ack.ranges[i] = (struct range){(200 - 2 * i) * far, (201 - 2 * i) * far};
    uint8_t bytes[1500], untouched[sizeof bytes];
    memset(untouched, 0xEE, sizeof untouched);
    for (size_t room = 0; room < 1200; room++) {
        memcpy(bytes, untouched, sizeof bytes);
        struct writer writer = writer_over(bytes, room);
        frame_write_ack(&writer, &ack);
        frame_write(&writer, &(struct frame){.type = FRAME_PING});
        frame_write(&writer, &(struct frame){.type = FRAME_REKEY});
        assert_true(room < ACK_SIZE_MIN || !writer.failed);

        frame_write(&writer, &(struct frame){FRAME_STREAM, far, far, 0, untouched, 200});
        writer_zeros(&writer, sizeof bytes);
        writer_uint32(&writer, 0);
        writer_byte(&writer, 0);
        assert_true(writer.failed);
        assert_int_equal(writer_room(&writer), 0);
        assert_memory_equal(bytes + room, untouched, sizeof bytes - room);
    }
}

static void a_draft_with_too_many_items_fails(void **state)
{
    (void)state;
    uint8_t bytes[1000];
    struct packet_draft draft = {.writer = writer_over(bytes, sizeof bytes)};
    for (size_t i = 0; i <= ITEMS_PER_PACKET; i++) {
        assert_false(draft.writer.failed);
        draft_add(&draft, &(struct frame){.type = FRAME_STREAM_CREDIT});
    }
    assert_true(draft.writer.failed);
    assert_int_equal(draft.item_count, ITEMS_PER_PACKET);
}

static void an_origin(void **state)
{
    (void)state;
    struct stream_origin origin = {.service = "db"};
    assert_true(address_from_text(&origin.source, "192.0.2.1", 258));
    uint8_t bytes[ORIGIN_SIZE_MAX];
    size_t size = origin_encode(&origin, bytes);
    expect_hex(bytes, size, "02 6462 04 c0000201 0102 00 0000");
    struct stream_origin read;
    assert_true(origin_decode(&read, bytes, size));
    assert_string_equal(read.service, "db");
    assert_true(address_equal(&read.source, &origin.source));
}

static void a_run_of_padding_ends_at_the_next_frame(void **state)
{
    (void)state;
    for (size_t size = 1; size < 1400; size += 37) {
        uint8_t bytes[1401] = {0};
        bytes[size] = FRAME_PING;
        struct reader reader = {bytes, bytes + size + 1, false};
        struct frame frame;
        struct ack ack;
        size_t frames = 0;
        do
            assert_true(frame_read(&reader, &frame, &ack));
        while (frame.type == FRAME_PADDING && ++frames < size + 1);
        assert_int_equal(frame.type, FRAME_PING);
        assert_in_range(frames, 1, 8);
        assert_ptr_equal(reader.at, reader.end);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_run_of_padding_ends_at_the_next_frame),
        cmocka_unit_test(the_clear_header),
        cmocka_unit_test(the_terms),
        cmocka_unit_test(addressed_names),
        cmocka_unit_test(every_frame),
        cmocka_unit_test(an_acknowledgement),
        cmocka_unit_test(a_writer_never_passes_its_end),
        cmocka_unit_test(a_draft_with_too_many_items_fails),
        cmocka_unit_test(an_origin),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

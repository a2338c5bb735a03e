#include "tests/unit/testing.h"

#include <stdlib.h>
#include <string.h>

#include "observer-lite/capture/decode/decoder.h"
#include "observer-lite/capture/order/duplicate_filter.h"
#include "observer-lite/capture/point_name.h"

enum { SERVER_PORT = 443, FLOW = 0x5eed0001, SIGHTINGS_MAX = 16 };

struct frame {
    uint8_t bytes[8192];
    size_t size;
};

/* A decoder, with the duplicate_filter that turns its packets into sightings. */
struct chain {
    int link;
    struct decode_rules rules;
    struct decoder_counters counters;
    struct duplicate_filter *duplicate_filter;
};

static struct sighting seen[SIGHTINGS_MAX];

static void add(struct frame *frame, const void *bytes, size_t size)
{
    memcpy(frame->bytes + frame->size, bytes, size);
    frame->size += size;
}

/* IPv4 and the ports. Its lengths stay 0, as offloading leaves them, so anything can be added. */
static struct frame start_frame(uint8_t protocol, bool from_server)
{
    struct frame frame = {.bytes = {0x45, [9] = protocol}, .size = IPV4_HEADER_SIZE};
    frame.bytes[from_server ? 19 : 15] = 1;
    frame.bytes[from_server ? 15 : 19] = 2;
    bytes_store16(frame.bytes + (from_server ? 20 : 22), SERVER_PORT);
    bytes_store16(frame.bytes + (from_server ? 22 : 20), 50000);
    frame.size += protocol == IPPROTO_UDP ? UDP_HEADER_SIZE : TCP_HEADER_SIZE;
    return frame;
}

static void add_data(struct frame *frame, uint32_t number, uint16_t length)
{
    header_write(frame->bytes + frame->size,
                 &(struct header){.q_log2 = 6, .length = length, .flow = FLOW, .number = number});
    frame->size += length;
}

static void add_probe(struct frame *frame, size_t length)
{
    frame->bytes[frame->size] = 0x0c;
    frame->size += length;
}

/* Decodes from a block of exactly the kept size, so that a sanitizer sees any read beyond it. */
static size_t decode(struct chain *chain, const struct frame *frame, size_t kept)
{
    static nanos time;
    kept = MIN(kept, frame->size);
    uint8_t *bytes = memcpy(malloc(MAX(kept, 1)), frame->bytes, kept);
    struct decoder decoder = {.rules = &chain->rules, .counters = &chain->counters};
    time += SECOND;
    decoder_start(&decoder, &(struct captured_frame){.time = time,
                                                     .link = chain->link,
                                                     .content = {bytes, kept, frame->size}});
    size_t count = 0;
    for (struct decoded_packet packet; decoder_next(&decoder, &packet);) {
        count += duplicate_filter_pass(chain->duplicate_filter, &packet, &seen[count]);
        assert_true(count < SIGHTINGS_MAX);
    }
    free(bytes);
    return count;
}

static struct chain *chain_for(int link, const char *rule)
{
    static struct chain chain;
    chain = (struct chain){.link = link, .duplicate_filter = duplicate_filter_create()};
    assert_null(rule ? decode_rules_add(&chain.rules, rule) : NULL);
    return &chain;
}

static void every_snap_length_accounts_for_every_merged_packet(void **state)
{
    (void)state;
    struct chain *chain = chain_for(LINK_RAW, NULL);
    struct frame frame = start_frame(IPPROTO_UDP, false);
    size_t shortest = frame.size + HEADER_SIZE;
    for (uint32_t number = 0; number < 5; number++)
        add_data(&frame, number, number < 4 ? 100 : 32);
    for (size_t kept = 0; kept <= frame.size; kept++) {
        size_t count = decode(chain, &frame, kept);
        assert_int_equal(count, kept < shortest ? 0 : (kept - shortest) / 100 + 1);
        for (size_t i = 0; i < count; i++) {
            assert_int_equal(seen[i].number, i);
            assert_int_equal(seen[i].unseen, i + 1 == count ? 5 - count : 0);
        }
    }
    assert_int_equal(chain->counters.headers_cut, HEADER_SIZE);
    duplicate_filter_destroy(chain->duplicate_filter);
}

static void probes_merged_with_data_are_stepped_over(void **state)
{
    (void)state;
    struct chain *chain = chain_for(LINK_RAW, NULL);
    for (uint32_t place = 0; place < 3; place++) {
        struct frame frame = start_frame(IPPROTO_UDP, false);
        for (uint32_t i = 0; i < 3; i++) {
            if (i == place)
                add_probe(&frame, i < 2 ? 200 : 90);
            else
                add_data(&frame, i - (i > place), i < 2 ? 200 : 90);
        }
        assert_int_equal(decode(chain, &frame, SIZE_MAX), 2);
        assert_int_equal(seen[1].number, 1);
        assert_int_equal(seen[1].unseen, 0);
    }
    duplicate_filter_destroy(chain->duplicate_filter);
}

static void a_header_longer_than_its_datagram_is_not_ours(void **state)
{
    (void)state;
    struct chain *chain = chain_for(LINK_RAW, NULL);
    struct frame frame = start_frame(IPPROTO_UDP, false);
    add_data(&frame, 0, 100);
    frame.size--;
    assert_int_equal(decode(chain, &frame, SIZE_MAX), 0);
    duplicate_filter_destroy(chain->duplicate_filter);
}

static struct frame cooked(const struct frame *packet, uint8_t interface, uint8_t type)
{
    struct frame frame = {.bytes = {0x08, [7] = interface, [10] = type}, .size = 20};
    add(&frame, packet->bytes, packet->size);
    return frame;
}

static void a_forwarded_packet_counts_once_and_a_duplicate_twice(void **state)
{
    (void)state;
    struct chain *chain = chain_for(LINK_COOKED_V2, NULL);
    struct frame merged = start_frame(IPPROTO_UDP, false);
    struct frame second = merged;
    add_data(&merged, 0, 100);
    add_data(&merged, 1, 100);
    add_data(&second, 1, 100);
    struct frame in = cooked(&merged, 2, 0);
    struct frame out = cooked(&second, 3, 4);
    struct frame again = cooked(&second, 2, 0);
    assert_int_equal(decode(chain, &in, 96), 1);
    assert_int_equal(decode(chain, &out, 96), 0);
    assert_int_equal(decode(chain, &again, 96), 1);
    assert_int_equal(decode(chain, &out, 96), 0);
    duplicate_filter_destroy(chain->duplicate_filter);
}

static void quic_marks_come_from_short_headers_even_when_coalesced(void **state)
{
    (void)state;
    static const uint8_t initial[] = {0xc0, 0, 0, 0, 1, 2, 7, 7, 0, 1, 9, 0x40, 2, 0, 0};
    static const uint8_t handshake_v2[] = {0xf0, 0x6b, 0x33, 0x43, 0xcf, 2, 7, 7, 0, 1, 0};
    static const uint8_t short_header[] = {0x68, 7, 7, 1, 2, 3};
    struct chain *chain = chain_for(LINK_RAW, "quic:443=SQR");
    struct frame frame = start_frame(IPPROTO_UDP, true);
    add(&frame, initial, sizeof initial);
    add(&frame, handshake_v2, sizeof handshake_v2);
    struct frame padded = frame;
    padded.size += 20;
    assert_int_equal(decode(chain, &padded, SIZE_MAX), 0);

    size_t needed = frame.size + 3;
    add(&frame, short_header, sizeof short_header);
    for (size_t kept = 0; kept <= frame.size; kept++)
        assert_int_equal(decode(chain, &frame, kept), kept >= needed);
    assert_int_equal(seen[0].marks, MARK_SERVER | MARK_SPIN | MARK_R);
    assert_int_equal(seen[0].enabled, MARK_SPIN | MARK_Q | MARK_R);
    uint64_t flow = seen[0].flow;

    frame = start_frame(IPPROTO_UDP, false);
    add(&frame, short_header, sizeof short_header);
    assert_int_equal(decode(chain, &frame, SIZE_MAX), 1);
    assert_int_equal(seen[0].direction, DIRECTION_C2S);
    assert_int_equal(seen[0].flow, flow);
    duplicate_filter_destroy(chain->duplicate_filter);
}

static void merged_quic_is_split_or_else_not_counted(void **state)
{
    (void)state;
    struct chain *chain = chain_for(LINK_RAW, "quic:443=SQ-");
    struct frame frame = start_frame(IPPROTO_UDP, true);
    for (uint8_t i = 0; i < 3; i++) {
        add(&frame, (uint8_t[]){i == 2 ? 0x50 : 0x40, 1, 2, 3, 4}, 5);
        frame.size += i == 2 ? 40 : 1245;
    }
    assert_int_equal(decode(chain, &frame, SIZE_MAX), 3);
    assert_int_equal(seen[2].marks, MARK_SERVER | MARK_Q);
    assert_int_equal(seen[2].enabled, MARK_SPIN | MARK_Q);
    assert_int_equal(decode(chain, &frame, 128), 1);
    assert_int_equal(seen[0].enabled, MARK_SPIN);
    assert_int_equal(duplicate_filter_counters(chain->duplicate_filter)->unsplit, 1);
    duplicate_filter_destroy(chain->duplicate_filter);
}

static size_t decode_segment(struct chain *chain, uint32_t sequence, uint32_t acknowledged,
                             uint16_t flags)
{
    struct frame frame = start_frame(IPPROTO_TCP, false);
    bytes_store32(frame.bytes + 24, sequence);
    bytes_store32(frame.bytes + 28, acknowledged);
    bytes_store16(frame.bytes + 32, 0x5000 | flags);
    return decode(chain, &frame, SIZE_MAX);
}

static void tcp_gives_its_reserved_bits_and_knows_late_segments(void **state)
{
    (void)state;
    struct chain *chain = chain_for(LINK_RAW, "TCP:443=svv");
    assert_int_equal(decode_segment(chain, 0, 0, 0x0002), 0);
    assert_int_equal(decode_segment(chain, UINT32_MAX, 50, 0x0d10), 1);
    assert_int_equal(seen[0].marks, MARK_SPIN | 2 << MARK_VEC_SHIFT);
    assert_int_equal(seen[0].enabled, MARK_SPIN | MARK_VEC);
    static const uint32_t steps[][3] = {
        {9, 50, false}, {UINT32_MAX, 50, true}, {9, 49, true}, {9, 50, false}, {3, 51, false}};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        assert_int_equal(decode_segment(chain, steps[i][0], steps[i][1], 0x0010), 1);
        assert_int_equal(seen[0].stale, steps[i][2]);
    }
    duplicate_filter_destroy(chain->duplicate_filter);
}

static void a_bad_rule_names_its_fault(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"udp:1=S--", "quic: or tcp:"}, {"quic:=S--", "port"},     {"quic:65536=S--", "port"},
        {"quic:+1=S--", "port"},        {"quic:1", "'='"},         {"quic:1=S", "three letters"},
        {"quic:1=SX-", "unknown"},      {"quic:1=SS-", "twice"},   {"quic:1=S-V", "takes two"},
        {"quic:1=---", "no signal"},    {"quic:1=S-R", "needs Q"}, {"tcp:1=-VV", "needs S"},
        {"quic:443=SDT", "repeats"}};
    struct decode_rules rules = {0};
    assert_null(decode_rules_add(&rules, "quic:443=S--"));
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *error = decode_rules_add(&rules, cases[i][0]);
        assert_non_null(error);
        assert_non_null(strstr(error, cases[i][1]));
    }
    assert_int_equal(rules.count, 1);
}

static void a_point_is_named_after_its_file(void **state)
{
    (void)state;
    char point[CAPTURE_POINT_SIZE];
    assert_string_equal(capture_point_name("a.b/ams.edge.pcap", point), "ams.edge");
    assert_string_equal(capture_point_name("a.b/.tap", point), ".tap");
    assert_string_equal(capture_point_name("-", point), "stdin");
    assert_string_equal(capture_point_name("tap.pcap.zst", point), "tap");
    assert_string_equal(capture_point_name("a/tap-*.pcap", point), "tap");
    assert_string_equal(capture_point_name("a/ams/*.pcap", point), "ams");
    static const char *const sets[][3] = {{"ams1-09.pcap", "ams1-01.pcap.gz", "ams1"},
                                          {"tap.pcap0", "tap.pcap1", "tap"},
                                          {"fra-in.pcap", "fra-out.pcap", "fra"},
                                          {"in.pcap", "out.pcap", "in"}};
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        assert_string_equal(capture_point_name_of_all(sets[i], 2, point), sets[i][2]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_snap_length_accounts_for_every_merged_packet),
        cmocka_unit_test(probes_merged_with_data_are_stepped_over),
        cmocka_unit_test(a_header_longer_than_its_datagram_is_not_ours),
        cmocka_unit_test(a_forwarded_packet_counts_once_and_a_duplicate_twice),
        cmocka_unit_test(quic_marks_come_from_short_headers_even_when_coalesced),
        cmocka_unit_test(merged_quic_is_split_or_else_not_counted),
        cmocka_unit_test(tcp_gives_its_reserved_bits_and_knows_late_segments),
        cmocka_unit_test(a_bad_rule_names_its_fault),
        cmocka_unit_test(a_point_is_named_after_its_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* One frame, in a block of its exact size, goes through the links and mirrors. Its first two bytes
 * are the link type. */
#include "tests/fuzz/fuzzing.h"

#include "observer-lite/capture/decode/decoder.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    struct captured_frame frame = {.link = bytes_load16(data),
                                   .content = {data + 2, size - 2, size + size % 2 * 3000}};
    struct packet packet;
    if (packet_read(&packet, &frame)) {
        const struct excerpt *rest = &packet.descent.rest;
        FUZZ_CHECK(rest->kept <= rest->size && rest->bytes + rest->kept <= data + size);
        FUZZ_CHECK(packet.hosts + 2 * packet.host_size <= rest->bytes);
    }
    struct decoder_counters counters = {0};
    struct decoder decoder = {.counters = &counters};
    decoder_start(&decoder, &frame);
    for (struct decoded_packet decoded; decoder_next(&decoder, &decoded);)
        FUZZ_CHECK(decoded.header.length >= HEADER_SIZE + HEADER_TAG_SIZE);
    char text[UNREAD_TEXT_SIZE];
    unread_format(&counters.unread, OBSTACLE_ETHERTYPE, text);
    return 0;
}

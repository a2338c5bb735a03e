/* Locating a fault from hops that a peer or forged ICMP errors have chosen. The input has, for each
 * path, two bytes of flags, `passed`, `stopped`, a count, and a byte for each hop. What the locator
 * makes of it must survive as a record, and read as plain text. */
#include "tests/fuzz/fuzzing.h"

#include <stdlib.h>

#include "common/utf8.h"
#include "proxy/faults/fault_record.h"
#include "proxy/faults/fault_text.h"
#include "proxy/faults/locator.h"
#include "proxy/transport/frames/wire.h"

static struct hop hop_from(uint8_t byte)
{
    struct hop hop = {.size = (const uint8_t[]){0, 4, 4, 16}[byte & 3]};
    memset(hop.host, byte, hop.size);
    return hop;
}

static struct path_evidence read_path(struct reader *input, struct hops *hops)
{
    uint8_t flags = reader_byte(input);
    uint8_t ends = reader_byte(input);
    *hops = (struct hops){.reached = ends & 0x80,
                          .labelled = ends & 0x40 ? UINT32_MAX << (ends & 7) : 0,
                          .black_holed = flags & 4,
                          .unstable = flags == 0xFD,
                          .refusal = flags & 8 ? (flags >> 4) % REFUSAL_COUNT : REFUSAL_NONE,
                          .refuser = hop_from(flags | 1)};
    hops->passed = reader_byte(input);
    hops->stopped = reader_byte(input);
    hops->count = reader_byte(input) % (HOPS_MAX + 1);
    for (size_t i = 0; i < hops->count; i++)
        hops->routers[i] = hop_from(reader_byte(input));
    return (struct path_evidence){.owner = flags & 0x40 ? "one" : "other",
                                  .state = flags % 4 % 3,
                                  .far = hop_from(ends & 0x3F),
                                  .hops = hops,
                                  .back = hops,
                                  .either_way = flags & 0x80};
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct hops hops[PATHS_MAX];
    struct path_evidence paths[PATHS_MAX];
    struct reader input = {data, data + size, false};
    size_t count = 0;
    for (; count < PATHS_MAX && input.at < input.end; count++)
        paths[count] = read_path(&input, &hops[count]);
    struct fault *fault = fault_create(0);
    locate_fault(paths, count, &fault->place);

    bool affected = false;
    bool explained = false;
    for (size_t i = 0; i < count; i++) {
        FUZZ_CHECK(!paths[i].explained || paths[i].state == PATH_AFFECTED);
        FUZZ_CHECK(locate_on_path(&fault->place, &paths[i]) >> (hops[i].count + 2) == 0);
        affected |= paths[i].state == PATH_AFFECTED;
        explained |= paths[i].explained;
    }
    FUZZ_CHECK(affected == explained);
    char text[FAULT_TEXT_SIZE];
    for (const char *at = fault_text(fault, NULL, text); *at; at += utf8_length(at))
        FUZZ_CHECK((uint8_t)*at >= ' ' && utf8_length(at) > 0);
    json_t *record = fault_to_json(fault, NULL);
    struct fault *back = fault_from_json(record);
    FUZZ_CHECK(back && back->place.link_count == fault->place.link_count);
    json_decref(record);
    free(back);
    free(fault);
    return 0;
}

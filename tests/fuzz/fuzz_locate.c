/* Locating a fault from hops that a peer or forged ICMP errors have chosen. The input is a byte of
 * flags and then, for each path, its evidence, flags, `passed`, `stopped`, a count, and a byte for
 * each hop. */
#include "tests/fuzz/fuzzing.h"

#include "common/utf8.h"
#include "proxy/monitor/suspect_text.h"
#include "proxy/transport/frames/wire.h"

static struct hop hop_from(uint8_t byte)
{
    struct hop hop = {.size = (const uint8_t[]){0, 4, 4, 16}[byte & 3]};
    memset(hop.host, byte, hop.size);
    return hop;
}

static struct witness read_witness(struct reader *input, struct hops *hops)
{
    double suffers = (int8_t)reader_byte(input) / 4.0;
    uint8_t flags = reader_byte(input);
    *hops = (struct hops){.reached = flags & 0x80};
    hops->passed = reader_byte(input);
    hops->stopped = reader_byte(input);
    hops->count = reader_byte(input) % (HOPS_MAX + 1);
    for (size_t i = 0; i < hops->count; i++)
        hops->routers[i] = hop_from(reader_byte(input));
    return (struct witness){hops, hop_from(flags & 0x7F), suffers};
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct hops hops[PATHS_MAX];
    struct witness witnesses[PATHS_MAX] = {0};
    struct reader input = {data, data + size, false};
    uint8_t flags = reader_byte(&input);
    unsigned count = 0;
    uint64_t present = 0;
    for (; count < PATHS_MAX && (count == 0 || input.at < input.end) && !input.failed; count++) {
        witnesses[count] = read_witness(&input, &hops[count]);
        present |= UINT64_C(1) << count;
    }
    if (count == 0)
        return 0;
    unsigned slot = (flags >> 2U) % count;
    bool dark = flags & 1;
    bool blind = dark && flags & 2;
    witnesses[slot].suffers = MAX(witnesses[slot].suffers, WITNESS_DECIDED);
    struct location where = blind ? locate_blindly(witnesses, slot) : locate(witnesses, slot, dark);

    uint32_t numbers = (1U << (hops[slot].count + 2)) - 2;
    FUZZ_CHECK(where.links | where.routers);
    FUZZ_CHECK(!((where.links | where.routers) & ~numbers));
    FUZZ_CHECK(where.paths >> slot & 1 && !(where.paths & ~present));
    char text[SUSPECT_TEXT_SIZE];
    struct suspect suspect = {.kind = dark ? INCIDENT_OUTAGE : INCIDENT_LOSS,
                              .direction = blind ? DIRECTION_BOTH : DIRECTION_C2S,
                              .path_count = count,
                              .good = present & ~where.paths,
                              .slot = slot,
                              .where = where,
                              .far = witnesses[slot].far,
                              .hops = hops[slot]};
    for (const char *at = suspect_text(&suspect, text); *at; at += utf8_length(at))
        FUZZ_CHECK((uint8_t)*at >= ' ' && utf8_length(at) > 0);
    return 0;
}

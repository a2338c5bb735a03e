/* Whatever reads as a clear header is written back the same, and stays within its tables. */
#include "tests/fuzz/fuzzing.h"

#include <string.h>

#include "common/header.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct header header;
    if (!header_read(&header, data, size))
        return 0;
    uint8_t written[HEADER_SIZE];
    header_write(written, &header);
    FUZZ_CHECK(memcmp(written, data, HEADER_SIZE) == 0);
    FUZZ_CHECK(header_period(header.period_index) > 0);

    char text[MARKS_TEXT_SIZE];
    uint16_t usable = marks_usable(header.enabled);
    FUZZ_CHECK((usable & header.enabled & MARKS_ALL) == usable && marks_usable(usable) == usable);
    FUZZ_CHECK(strlen(marks_format(header.enabled, text)) < MARKS_TEXT_SIZE - 1);

    uint64_t expected = size >= HEADER_SIZE + 8 ? bytes_load64(data + HEADER_SIZE) >> 2 : 0;
    uint64_t number = header_expand_number(header.number, expected);
    uint64_t distance = number > expected ? number - expected : expected - number;
    FUZZ_CHECK((uint32_t)number == header.number);
    FUZZ_CHECK(distance <= UINT64_C(1) << 31 || number == header.number);
    return 0;
}

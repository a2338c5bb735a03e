/* The stored history with bytes changed, through the reader and the plots. The input is a list of
 * changes, each an offset of two bytes and a new byte, since few whole inputs would be databases.
 */
#include "tests/fuzz/fuzzing.h"

#include <string.h>
#include <unistd.h>

#include "common/bytes.h"
#include "proxy/history/read/plots.h"

enum { FILE_SIZE_MAX = 1 << 16, CHANGE_SIZE = 3 };

static uint8_t stored[FILE_SIZE_MAX];
static size_t stored_size;
static char path[] = "/tmp/marktun-fuzz-history-XXXXXX";
static int scratch;

static void remove_scratch(void)
{
    unlink(path);
}

static void prepare(void)
{
    FILE *file = fopen(MARKTUN_SOURCE_DIR "/tests/release/history-1/client.db", "rb");
    FUZZ_CHECK(file);
    stored_size = fread(stored, 1, sizeof stored, file);
    fclose(file);
    scratch = mkstemp(path);
    FUZZ_CHECK(stored_size && scratch >= 0);
    atexit(remove_scratch);
}

static void check_period(void *list, const struct period *period)
{
    FUZZ_CHECK(period->unavailable + period->degraded <= period->measured);
    FUZZ_CHECK((nanos)period->measured <= (period->range.until - period->range.since) / SECOND);
    FUZZ_CHECK(period->lost[0] <= period->sent[0] && period->lost[1] <= period->sent[1]);
    FUZZ_CHECK(period->rtt <= period->rtt_p99);
    if (period->pair == 0)
        period_list_add(list, period);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static uint8_t changed[FILE_SIZE_MAX];
    if (!stored_size)
        prepare();
    memcpy(changed, stored, stored_size);
    for (size_t at = 0; at + CHANGE_SIZE <= size; at += CHANGE_SIZE)
        changed[bytes_load16(data + at) % stored_size] = data[at + 2];
    FUZZ_CHECK(pwrite(scratch, changed, stored_size, 0) == (ssize_t)stored_size);

    const char *const paths[] = {path, MARKTUN_SOURCE_DIR "/tests/release/history-1/server.db"};
    struct time_range range = {DAY, 60 * (365 * DAY)};
    struct archive *archive = calloc(1, sizeof *archive);
    struct events events = {0};
    struct period_list list = {0};
    struct cutting cutting = {.step = 3000 * DAY, .visit = check_period, .context = &list};
    if (archive_open(archive, paths, COUNT_OF(paths), false) &&
        events_read_faults(&events, archive, range) &&
        events_read_routes(&events, archive, range) &&
        periods_read(archive, &events, range, &cutting, 1)) {
        FILE *out = fopen("/dev/null", "w");
        plots_write(out, &list, &events, NULL);
        fclose(out);
    } else {
        FUZZ_CHECK(strstr(archive->error, path));
    }
    free(list.periods);
    events_clear(&events);
    archive_close(archive);
    free(archive);
    return 0;
}

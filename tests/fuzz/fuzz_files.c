/* Whole files go through unpacking, the two formats, merging and sorting to an observer.
 *
 * The input is one file, or up to three with SEPARATOR between them. */
#include "tests/fuzz/fuzzing.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "observer-lite/capture/capture.h"

#define SEPARATOR "NEXTFILE"

enum { FILES_MAX = 3, PATH_SIZE = 32, SIGHTINGS_MAX = 20000, BYTES_MAX = 1 << 14 };

static volatile sig_atomic_t stop;

static void ignore_report(void *context, const struct flow_report *report)
{
    (void)context, (void)report;
}

static void read_all(struct capture *capture)
{
    const struct tap_quality *tap = capture_quality(capture);
    struct observer *observer =
        observer_create(&(struct observer_settings){.interval = SECOND, .max_flows = 4, .tap = tap},
                        &(struct observer_sink){.report = ignore_report});
    struct sighting sighting;
    enum capture_result result;
    nanos latest = 0;
    uint64_t breaks = 0;
    for (size_t count = 0; (result = capture_next(capture, &sighting)) < CAPTURE_END; count++) {
        stop = count > SIGHTINGS_MAX;
        FUZZ_CHECK(sighting.time >= 0);
        if (result == CAPTURE_IDLE) {
            observer_advance(observer, sighting.time);
            continue;
        }
        /* Time goes back only where the capture admits to it. */
        FUZZ_CHECK(sighting.time >= latest - MILLISECOND ||
                   tap->clock_steps + tap->disorders > breaks);
        latest = sighting.time;
        breaks = tap->clock_steps + tap->disorders;
        observer_see(observer, &sighting);
    }
    observer_finish(observer);
    observer_destroy(observer);
    FUZZ_CHECK(result == CAPTURE_END || capture_error(capture)[0]);
    struct flow_warning warnings[CAPTURE_WARNINGS_MAX];
    char unread[CAPTURE_ERROR_SIZE];
    capture_warnings(capture, warnings);
    capture_list_unread(capture, unread);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size > BYTES_MAX)
        return 0;
    struct decode_rules rules = {0};
    FUZZ_CHECK(!decode_rules_add(&rules, "quic:443=SQL") &&
               !decode_rules_add(&rules, "tcp:80=SQL"));
    int descriptors[FILES_MAX];
    char names[FILES_MAX][PATH_SIZE];
    const char *paths[FILES_MAX];
    size_t count = 0;
    for (const uint8_t *end = data + size; data && count < FILES_MAX; count++) {
        const uint8_t *next = memmem(data, (size_t)(end - data), SEPARATOR, strlen(SEPARATOR));
        ssize_t length = (next ? next : end) - data;
        descriptors[count] = memfd_create("capture", 0);
        FUZZ_CHECK(write(descriptors[count], data, (size_t)length) == length);
        snprintf(names[count], PATH_SIZE, "/proc/self/fd/%d", descriptors[count]);
        paths[count] = names[count];
        data = next ? next + strlen(SEPARATOR) : NULL;
    }
    stop = false;
    char error[CAPTURE_ERROR_SIZE] = "";
    struct capture_settings settings = {paths, count, .rules = &rules, .stop = &stop,
                                        .quiet = true};
    struct capture *capture = count ? capture_open(&settings, error) : NULL;
    FUZZ_CHECK(capture || error[0] || !count);
    if (capture)
        read_all(capture);
    capture_close(capture);
    while (count)
        close(descriptors[--count]);
    return 0;
}

#include "observer-lite/capture/capture.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "observer-lite/capture/decoder.h"
#include "observer-lite/capture/source.h"
#include "observer-lite/capture/wire.h"

/* How much time may pass without a marked packet before the caller hears of it. */
#define IDLE_INTERVAL (100 * MILLISECOND)

struct capture {
    struct capture_settings settings;
    struct source *source;
    struct decoder *decoder;
    enum source_result state; /* the source's last result */
    struct capture_counters counters;
    uint64_t timeless; /* frames left out for a time that cannot be true */
    nanos told;        /* the latest time that the caller has heard of */
    char error[CAPTURE_ERROR_SIZE];
};

const char *capture_point_name(const char *path, char point[CAPTURE_POINT_SIZE])
{
    const char *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;
    snprintf(point, CAPTURE_POINT_SIZE, "%s", strcmp(path, "-") == 0 ? "stdin" : name);
    char *dot = strrchr(point, '.');
    if (dot && dot != point)
        *dot = '\0';
    return point;
}

static void describe_failure(const struct capture_settings *settings, const char *cause,
                             char error[CAPTURE_ERROR_SIZE])
{
    if (settings->interface)
        snprintf(error, CAPTURE_ERROR_SIZE, "cannot capture on %.200s: %.280s", settings->interface,
                 cause);
    else
        snprintf(error, CAPTURE_ERROR_SIZE, "cannot read %.200s: %.280s",
                 strcmp(settings->path, "-") == 0 ? "stdin" : settings->path, cause);
}

struct capture *capture_open(const struct capture_settings *settings,
                             char error[CAPTURE_ERROR_SIZE])
{
    char cause[CAPTURE_ERROR_SIZE] = "out of memory";
    struct capture *capture = calloc(1, sizeof *capture);
    if (capture) {
        capture->settings = *settings;
        capture->source = source_open(&capture->settings, cause);
    }
    if (capture && capture->source)
        capture->decoder = decoder_create(source_link(capture->source), settings->rules);
    if (capture && capture->decoder)
        return capture;
    describe_failure(settings, cause, error);
    capture_close(capture);
    return NULL;
}

void capture_close(struct capture *capture)
{
    if (!capture)
        return;
    decoder_destroy(capture->decoder);
    source_close(capture->source);
    free(capture);
}

static void take_frame(struct capture *capture, nanos time, struct excerpt frame)
{
    struct capture_counters *counters = &capture->counters;
    if (time < 0) {
        capture->timeless++;
        return;
    }
    counters->first = counters->frames++ ? MIN(counters->first, time) : time;
    counters->last = MAX(counters->last, time);
    decoder_start(capture->decoder, time, frame);
}

static enum capture_result tell_time(struct capture *capture, nanos time, struct sighting *sighting)
{
    *sighting = (struct sighting){.time = time};
    capture->told = time;
    return CAPTURE_IDLE;
}

enum capture_result capture_next(struct capture *capture, struct sighting *sighting)
{
    nanos time = 0;
    while (capture->state == SOURCE_FRAME || capture->state == SOURCE_IDLE) {
        if (decoder_next(capture->decoder, sighting)) {
            capture->counters.sightings++;
            capture->told = MAX(capture->told, sighting->time);
            return CAPTURE_SIGHTING;
        }
        if (time - capture->told >= IDLE_INTERVAL)
            return tell_time(capture, time, sighting);
        struct excerpt frame;
        capture->state = source_next(capture->source, &time, &frame);
        if (capture->state == SOURCE_FRAME)
            take_frame(capture, time, frame);
    }
    if (capture->counters.last > capture->told)
        return tell_time(capture, capture->counters.last, sighting);
    if (capture->state != SOURCE_FAILED)
        return CAPTURE_END;
    describe_failure(&capture->settings, source_error(capture->source), capture->error);
    return CAPTURE_FAILED;
}

const char *capture_error(const struct capture *capture)
{
    return capture->error;
}

struct capture_counters capture_counters(struct capture *capture)
{
    capture->counters.dropped = source_dropped(capture->source);
    capture->counters.unseen = decoder_counters(capture->decoder)->unseen;
    return capture->counters;
}

__attribute__((format(printf, 3, 4))) static void warn(struct flow_warning *warning,
                                                       const char *code, const char *format, ...)
{
    *warning = (struct flow_warning){.code = code, .direction = DIRECTION_BOTH};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(warning->text, sizeof warning->text, format, arguments);
    va_end(arguments);
}

size_t capture_warnings(struct capture *capture, struct flow_warning warnings[CAPTURE_WARNINGS_MAX])
{
    struct capture_counters counters = capture_counters(capture);
    const struct decoder_counters *decoded = decoder_counters(capture->decoder);
    struct flow_warning *next = warnings;
    if (capture->state == SOURCE_TRUNCATED)
        warn(next++, "truncated",
             "The capture is truncated. The figures cover its %" PRIu64 " whole frames.",
             counters.frames);
    if (capture->state == SOURCE_DAMAGED)
        warn(next++, "damaged", "The capture cannot be read beyond frame %" PRIu64 ": %s.",
             counters.frames, source_error(capture->source));
    if (counters.dropped)
        warn(next++, "capture_drops",
             "The capture dropped %" PRIu64 " frames. They read as upstream loss, though the path "
             "may have carried them.",
             counters.dropped);
    if (decoded->unseen)
        warn(next++, "merged_cut",
             "The snap length cut off %" PRIu64 " packets that GSO or GRO had merged. They are not "
             "counted as lost, but their marks are unknown. Capture with -s 0.",
             decoded->unseen);
    if (decoded->unsplit)
        warn(next++, "merged_unsplit",
             "%" PRIu64 " QUIC or TCP packets seem merged by GSO or GRO and cannot be split, so "
             "loss was not measured after the first. Turn offloads off (ethtool -K), or capture "
             "on the wire.",
             decoded->unsplit);
    if (decoded->headers_cut)
        warn(next++, "snap_length",
             "The snap length is too short for a header in %" PRIu64 " UDP packets. Capture with "
             "-s 0, or at least -s 128.",
             decoded->headers_cut);
    if (capture->timeless)
        warn(next++, "bad_time", "%" PRIu64 " frames have impossible times and were left out.",
             capture->timeless);
    return (size_t)(next - warnings);
}

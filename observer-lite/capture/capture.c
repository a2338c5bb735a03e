#include "observer-lite/capture/capture.h"

#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "observer-lite/capture/faults.h"
#include "observer-lite/capture/order/merge.h"
#include "observer-lite/capture/order/resolution.h"
#include "observer-lite/capture/order/sorter.h"
#include "observer-lite/capture/order/time_check.h"

/* The kernel gives an interface's frames nearly in order. */
#define LIVE_ORDER_WINDOW (50 * MILLISECOND)

struct capture {
    struct capture_settings settings;
    struct stream_commons commons;
    struct input_findings findings;
    struct merge *merge;
    struct resolution resolution;
    struct sorter sorter;
    struct duplicate_filter *duplicate_filter;
    enum input_status state; /* the merge's last */
    struct capture_counters counters;
    uint32_t place;
    bool has_place;
    nanos told;                /* the time that the caller last heard of */
    nanos overdue, overdue_at; /* what a waiting pipe had given, and when (steady) to pass it on */
};

static struct capture *create(const struct capture_settings *settings, char *error)
{
    struct capture *capture = calloc(1, sizeof *capture);
    if (capture)
        capture->duplicate_filter = duplicate_filter_create();
    if (!capture || !capture->duplicate_filter) {
        free(capture);
        snprintf(error, CAPTURE_ERROR_SIZE, "out of memory");
        return NULL;
    }
    capture->settings = *settings;
    capture->commons.settings = &capture->settings;
    sorter_init(&capture->sorter, settings->interface ? LIVE_ORDER_WINDOW : ORDER_WINDOW,
                &capture->findings.quality);
    if (settings->path_count > 1)
        duplicate_filter_expect_places(capture->duplicate_filter);
    return capture;
}

struct capture *capture_open_from(struct byte_stream *first,
                                  const struct capture_settings *settings,
                                  char error[CAPTURE_ERROR_SIZE])
{
    struct capture *capture = create(settings, error);
    if (!capture) {
        byte_stream_close(first);
        return NULL;
    }
    if (first)
        byte_stream_move(first, &capture->commons);
    capture->merge = merge_open(first, &capture->commons, &capture->findings);
    if (!capture->merge) {
        memcpy(error, capture->findings.error, CAPTURE_ERROR_SIZE);
        capture_close(capture);
        return NULL;
    }
    if (!settings->quiet)
        progress_start(&capture->commons.progress, settings->paths, settings->path_count);
    return capture;
}

struct capture *capture_open(const struct capture_settings *settings,
                             char error[CAPTURE_ERROR_SIZE])
{
    return capture_open_from(NULL, settings, error);
}

void capture_close(struct capture *capture)
{
    if (!capture)
        return;
    capture_hide_progress(capture);
    merge_close(capture->merge);
    sorter_clear(&capture->sorter);
    duplicate_filter_destroy(capture->duplicate_filter);
    free(capture);
}

/* A live pipe must not wait for the window's worth of later packets. */
static void pass_on_overdue(struct capture *capture)
{
    struct sorter *sorter = &capture->sorter;
    nanos now = clock_steady();
    if (now < capture->overdue_at)
        return;
    sorter_release(sorter, MIN(capture->overdue, sorter->latest));
    capture->overdue = sorter->latest;
    capture->overdue_at = now + (sorter->limit > SORTER_CALM_MAX ? ORDER_WINDOW / 2 : PIPE_TIMEOUT);
}

static void note_place(struct capture *capture, uint32_t place)
{
    if (capture->has_place) {
        duplicate_filter_expect_places(capture->duplicate_filter);
        /* A rotated set needs no room for disorder, but the interfaces of one file do. */
        if (capture->settings.path_count <= 1)
            sorter_expect_disorder(&capture->sorter);
    }
    capture->has_place = true;
    capture->place = place;
}

static enum input_status read_packet(struct capture *capture)
{
    struct decoded_packet *packet = sorter_room(&capture->sorter);
    if (packet) {
        enum input_status status = merge_next(capture->merge, packet);
        if (status != INPUT_READY)
            return status;
        if ((packet->place != capture->place || !capture->has_place) &&
            !(packet->flags & DECODED_TIME_ONLY))
            note_place(capture, packet->place);
        resolution_see(&capture->resolution, packet, &capture->findings.quality);
        if (sorter_add(&capture->sorter, packet))
            return INPUT_READY;
    }
    snprintf(capture->findings.error, CAPTURE_ERROR_SIZE, "out of memory");
    return INPUT_FAILED;
}

static void read_on(struct capture *capture)
{
    capture->state = read_packet(capture);
    if (capture->state > INPUT_WAITING) {
        sorter_release(&capture->sorter, NEVER);
        capture_hide_progress(capture);
    } else if (capture->state == INPUT_WAITING && !capture->settings.interface) {
        pass_on_overdue(capture);
    } else if (capture->state == INPUT_WAITING && capture->settings.waiting) {
        capture->settings.waiting(capture->settings.context);
    }
}

enum capture_result capture_next(struct capture *capture, struct sighting *sighting)
{
    struct capture_counters *counters = &capture->counters;
    for (;;) {
        const struct decoded_packet *packet = sorter_take(&capture->sorter);
        if (!packet && capture->state > INPUT_WAITING)
            return capture->state == INPUT_FAILED ? CAPTURE_FAILED : CAPTURE_END;
        if (!packet) {
            read_on(capture);
            continue;
        }
        if (packet->time < counters->first || !counters->first)
            counters->first = packet->time;
        counters->last = MAX(counters->last, packet->time);
        if (!(packet->flags & DECODED_TIME_ONLY)) {
            if (!duplicate_filter_pass(capture->duplicate_filter, packet, sighting))
                continue;
            counters->sightings++;
            capture->told = packet->time;
            return CAPTURE_SIGHTING;
        }
        if (packet->time > capture->told) {
            *sighting = (struct sighting){.time = packet->time};
            capture->told = packet->time;
            return CAPTURE_IDLE;
        }
    }
}

struct coming_packet capture_coming(const struct capture *capture)
{
    const struct decoded_packet *packet = sorter_peek(&capture->sorter, OBSERVER_LOOKAHEAD - 1);
    if (!packet || packet->flags & DECODED_TIME_ONLY)
        return (struct coming_packet){0};
    return (struct coming_packet){packet->flow, packet->time, packet->header.marks};
}

const char *capture_error(const struct capture *capture)
{
    return capture->findings.error;
}

struct capture_counters capture_counters(struct capture *capture)
{
    merge_count_drops(capture->merge);
    /* Those that still wait for their turn are in no figure yet. */
    uint64_t frames = capture->findings.frames;
    frames -= MIN(frames, sorter_held(&capture->sorter));
    capture->counters.frames = MAX(capture->counters.frames, frames);
    capture->counters.dropped = capture->findings.quality.dropped;
    capture->counters.unseen = duplicate_filter_counters(capture->duplicate_filter)->unseen;
    return capture->counters;
}

const struct tap_quality *capture_quality(const struct capture *capture)
{
    return &capture->findings.quality;
}

size_t capture_warnings(struct capture *capture, struct flow_warning warnings[CAPTURE_WARNINGS_MAX])
{
    merge_count_drops(capture->merge);
    return faults_describe(&capture->findings, duplicate_filter_counters(capture->duplicate_filter),
                           capture->settings.path_count > 1, warnings);
}

bool capture_list_unread(const struct capture *capture, char text[CAPTURE_ERROR_SIZE])
{
    return unread_format(&capture->findings.decoded.unread, OBSTACLE_ETHERTYPE, text);
}

void capture_hide_progress(struct capture *capture)
{
    progress_hide(&capture->commons.progress);
}

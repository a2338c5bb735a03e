#include "observer-lite/capture/order/track.h"

#include "common/clock.h"
#include "observer-lite/capture/decode/link.h"
#include "observer-lite/capture/frames/source.h"
#include "observer-lite/capture/order/time_check.h"

/* How much time may pass without a marked packet before the caller hears of it. */
#define IDLE_INTERVAL (100 * MILLISECOND)

struct track {
    const char *path;
    const struct capture_settings *settings;
    struct track_findings *findings;
    struct source source;
    struct decoder decoder;
    enum input_status state; /* the source's last */
    uint64_t frames, dropped;
    nanos frame_time, told; /* of the last frame, and of the last that was passed on */
    nanos held_since;       /* steady: when a pipe ran dry while packets were held; or 0 */
    struct time_check check;
};

static void fail(const struct track *track, const char *cause)
{
    char *error = track->findings->error;
    if (!track->path)
        snprintf(error, CAPTURE_ERROR_SIZE, "cannot capture on %.200s: %.280s",
                 track->settings->interface, cause);
    else
        snprintf(error, CAPTURE_ERROR_SIZE, "cannot read %.200s: %.280s",
                 strcmp(track->path, "-") == 0 ? "stdin" : track->path, cause);
}

/* NULL, or the cause of the failure, which may be in `text`. */
static const char *open_source(struct track *track, struct byte_stream *stream,
                               struct stream_commons *commons, char text[CAPTURE_ERROR_SIZE])
{
    const char *cause = NULL;
    if (!track->path)
        cause = source_open_live(&track->source, track->settings, text) ? NULL : text;
    else if (stream || (stream = byte_stream_open(track->path, commons, &cause)))
        cause = source_open_stream(&track->source, stream);
    /* Among others, an empty file is the one that a rotating capture had just begun. */
    if (cause || track->settings->path_count > 1)
        return cause;
    if (track->source.kind == SOURCE_EMPTY)
        return "it is empty";
    int link = source_link(&track->source);
    if (link < 0 || link_is_known(link))
        return NULL;
    char name[UNREAD_TEXT_SIZE];
    snprintf(text, CAPTURE_ERROR_SIZE,
             "its %s is unknown; marktun reads Ethernet, Linux cooked, raw IP, BSD loopback, "
             "NFLOG, PPP and Cisco HDLC",
             obstacle_format((struct obstacle){OBSTACLE_LINK, link}, name));
    return text;
}

struct track *track_open(const char *path, struct byte_stream *stream, uint32_t file,
                         struct stream_commons *commons, struct track_findings *findings)
{
    struct track *track = calloc(1, sizeof *track);
    if (!track) {
        byte_stream_close(stream);
        snprintf(findings->error, CAPTURE_ERROR_SIZE, "out of memory");
        return NULL;
    }
    track->path = path;
    track->settings = commons->settings;
    track->findings = findings;
    track->decoder = (struct decoder){
        .rules = commons->settings->rules, .counters = &findings->decoded, .file = file};
    char text[CAPTURE_ERROR_SIZE];
    const char *cause = open_source(track, stream, commons, text);
    if (!cause)
        return track;
    fail(track, cause);
    track_close(track);
    return NULL;
}

void track_close(struct track *track)
{
    if (track)
        source_close(&track->source);
    free(track);
}

bool track_is_pipe(const struct track *track)
{
    return track->source.stream && track->source.stream->is_pipe;
}

void track_count_drops(struct track *track)
{
    uint64_t dropped = source_dropped(&track->source);
    if (dropped == track->dropped)
        return;
    struct tap_quality *quality = &track->findings->quality;
    quality->dropped += dropped - track->dropped;
    quality->dropped_at = track->check.time;
    track->dropped = dropped;
}

static void note_ending(struct track *track)
{
    struct track_findings *findings = track->findings;
    if (track->state == INPUT_FAILED) {
        fail(track, source_error(&track->source));
    } else if (track->state != INPUT_END) {
        struct bad_ending *ending =
            track->state == INPUT_TRUNCATED ? &findings->truncated : &findings->damaged;
        if (!ending->files++)
            *ending =
                (struct bad_ending){1, track->path, track->frames, source_error(&track->source)};
        track->state = INPUT_END;
    }
    track_count_drops(track);
}

static enum input_status tell_time(struct track *track, struct decoded_packet *packet)
{
    *packet = (struct decoded_packet){.time = track->frame_time, .flags = DECODED_TIME_ONLY};
    track->told = track->frame_time;
    return INPUT_READY;
}

static enum input_status read_packet(struct track *track, struct decoded_packet *packet)
{
    if (track->decoder.stride && decoder_next(&track->decoder, packet))
        return INPUT_READY;
    while (track->state <= INPUT_WAITING) {
        struct captured_frame frame;
        track->state = source_next(&track->source, &frame);
        if (track->state == INPUT_READY) {
            track->frames++;
            track->findings->frames++;
            if (track->source.pcapng.dropped > track->dropped)
                track_count_drops(track);
            decoder_start(&track->decoder, &frame);
            frame.time = track->decoder.time;
            if (decoder_next(&track->decoder, packet)) {
                track->frame_time = track->told = frame.time;
                return INPUT_READY;
            }
        } else if (track->state != INPUT_WAITING) {
            note_ending(track);
            break;
        } else if (!track->source.live) {
            return INPUT_WAITING;
        }
        track->frame_time = frame.time;
        if (llabs(frame.time - track->told) >= IDLE_INTERVAL)
            return tell_time(track, packet);
        if (track->state == INPUT_WAITING)
            return INPUT_WAITING;
    }
    return track->frame_time > track->told ? tell_time(track, packet) : track->state;
}

static bool has_waited_enough(struct track *track)
{
    nanos now = clock_steady();
    if (!track->held_since)
        track->held_since = now;
    return now - track->held_since >= PIPE_PATIENCE;
}

/* Reads on until the first packet held can be judged. */
static enum input_status release_packet(struct track *track, struct decoded_packet *packet)
{
    struct time_check *check = &track->check;
    enum input_status status = INPUT_READY;
    while (!time_check_release(check, status == INPUT_WAITING && has_waited_enough(track),
                               status > INPUT_WAITING, packet)) {
        if (status != INPUT_READY)
            return status;
        status = read_packet(track, packet);
        if (status == INPUT_READY)
            time_check_hold(check, packet);
    }
    if (!check->held)
        track->held_since = 0;
    track->findings->untimed +=
        (packet->flags & (DECODED_UNTIMED | DECODED_BEHIND | DECODED_TIME_ONLY)) == DECODED_UNTIMED;
    return INPUT_READY;
}

enum input_status track_next(struct track *track, struct decoded_packet *packet)
{
    struct time_check *check = &track->check;
    enum input_status status = INPUT_READY;
    if (!check->held) {
        status = read_packet(track, packet);
        if (status == INPUT_READY && !time_check_is_plausible(check, packet->time) &&
            !track->source.live)
            time_check_hold(check, packet);
    }
    if (check->held)
        status = release_packet(track, packet);
    if (status == INPUT_READY)
        time_check_accept(check, packet);
    return status;
}

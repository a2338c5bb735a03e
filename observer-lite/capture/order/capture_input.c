#include "observer-lite/capture/order/capture_input.h"

#include "common/clock.h"
#include "observer-lite/capture/decode/link.h"
#include "observer-lite/capture/frames/source.h"
#include "observer-lite/capture/order/time_check.h"

/* How much time may pass without a marked packet before the caller hears of it. */
#define IDLE_INTERVAL (100 * MILLISECOND)

struct capture_input {
    const char *path;
    const struct capture_settings *settings;
    struct input_findings *findings;
    struct source source;
    struct decoder decoder;
    enum input_status state; /* the source's last */
    uint64_t frames, dropped;
    nanos frame_time, told; /* of the last frame, and of the last that was passed on */
    nanos held_since;       /* steady: when a pipe ran dry while packets were held; or 0 */
    struct time_check check;
};

static void fail(const struct capture_input *input, const char *cause)
{
    char *error = input->findings->error;
    if (!input->path)
        snprintf(error, CAPTURE_ERROR_SIZE, "cannot capture on %.200s: %.280s",
                 input->settings->interface, cause);
    else
        snprintf(error, CAPTURE_ERROR_SIZE, "cannot read %.200s: %.280s",
                 strcmp(input->path, "-") == 0 ? "stdin" : input->path, cause);
}

/* NULL, or the cause of the failure, which may be in `text`. */
static const char *open_source(struct capture_input *input, struct byte_stream *stream,
                               struct stream_commons *commons, char text[CAPTURE_ERROR_SIZE])
{
    const char *cause = NULL;
    if (!input->path)
        cause = source_open_live(&input->source, input->settings, text) ? NULL : text;
    else if (stream || (stream = byte_stream_open(input->path, commons, &cause)))
        cause = source_open_stream(&input->source, stream);
    /* Among others, an empty file is the one that a rotating capture had just begun. */
    if (cause || input->settings->path_count > 1)
        return cause;
    if (input->source.kind == SOURCE_EMPTY)
        return "it is empty";
    int link = source_link(&input->source);
    if (link < 0 || link_is_known(link))
        return NULL;
    char name[UNREAD_TEXT_SIZE];
    snprintf(text, CAPTURE_ERROR_SIZE,
             "its %s is unknown; marktun reads Ethernet, Linux cooked, raw IP, BSD loopback, "
             "NFLOG, PPP and Cisco HDLC",
             obstacle_format((struct obstacle){OBSTACLE_LINK, link}, name));
    return text;
}

struct capture_input *capture_input_open(const char *path, struct byte_stream *stream,
                                         uint32_t file, struct stream_commons *commons,
                                         struct input_findings *findings)
{
    struct capture_input *input = calloc(1, sizeof *input);
    if (!input) {
        byte_stream_close(stream);
        snprintf(findings->error, CAPTURE_ERROR_SIZE, "out of memory");
        return NULL;
    }
    input->path = path;
    input->settings = commons->settings;
    input->findings = findings;
    input->decoder = (struct decoder){
        .rules = commons->settings->rules, .counters = &findings->decoded, .file = file};
    char text[CAPTURE_ERROR_SIZE];
    const char *cause = open_source(input, stream, commons, text);
    if (!cause)
        return input;
    fail(input, cause);
    capture_input_close(input);
    return NULL;
}

void capture_input_close(struct capture_input *input)
{
    if (input)
        source_close(&input->source);
    free(input);
}

bool capture_input_is_pipe(const struct capture_input *input)
{
    return input->source.stream && input->source.stream->is_pipe;
}

void capture_input_count_drops(struct capture_input *input)
{
    uint64_t dropped = source_dropped(&input->source);
    if (dropped == input->dropped)
        return;
    struct tap_quality *quality = &input->findings->quality;
    quality->dropped += dropped - input->dropped;
    quality->dropped_at = input->check.time;
    input->dropped = dropped;
}

static void note_ending(struct capture_input *input)
{
    struct input_findings *findings = input->findings;
    if (input->state == INPUT_FAILED) {
        fail(input, source_error(&input->source));
    } else if (input->state != INPUT_END) {
        struct bad_ending *ending =
            input->state == INPUT_TRUNCATED ? &findings->truncated : &findings->damaged;
        if (!ending->files++)
            *ending =
                (struct bad_ending){1, input->path, input->frames, source_error(&input->source)};
        input->state = INPUT_END;
    }
    capture_input_count_drops(input);
}

static enum input_status tell_time(struct capture_input *input, struct decoded_packet *packet)
{
    *packet = (struct decoded_packet){.time = input->frame_time, .flags = DECODED_TIME_ONLY};
    input->told = input->frame_time;
    return INPUT_READY;
}

static enum input_status read_packet(struct capture_input *input, struct decoded_packet *packet)
{
    if (input->decoder.stride && decoder_next(&input->decoder, packet))
        return INPUT_READY;
    while (input->state <= INPUT_WAITING) {
        struct captured_frame frame;
        input->state = source_next(&input->source, &frame);
        if (input->state == INPUT_READY) {
            input->frames++;
            input->findings->frames++;
            if (input->source.pcapng.dropped > input->dropped)
                capture_input_count_drops(input);
            decoder_start(&input->decoder, &frame);
            frame.time = input->decoder.time;
            if (decoder_next(&input->decoder, packet)) {
                input->frame_time = input->told = frame.time;
                return INPUT_READY;
            }
        } else if (input->state != INPUT_WAITING) {
            note_ending(input);
            break;
        } else if (!input->source.live) {
            return INPUT_WAITING;
        }
        input->frame_time = frame.time;
        if (llabs(frame.time - input->told) >= IDLE_INTERVAL)
            return tell_time(input, packet);
        if (input->state == INPUT_WAITING)
            return INPUT_WAITING;
    }
    return input->frame_time > input->told ? tell_time(input, packet) : input->state;
}

static bool has_waited_enough(struct capture_input *input)
{
    nanos now = clock_steady();
    if (!input->held_since)
        input->held_since = now;
    return now - input->held_since >= PIPE_TIMEOUT;
}

/* Reads on until the first packet held can be judged. */
static enum input_status release_packet(struct capture_input *input, struct decoded_packet *packet)
{
    struct time_check *check = &input->check;
    enum input_status status = INPUT_READY;
    while (!time_check_release(check, status == INPUT_WAITING && has_waited_enough(input),
                               status > INPUT_WAITING, packet)) {
        if (status != INPUT_READY)
            return status;
        status = read_packet(input, packet);
        if (status == INPUT_READY)
            time_check_hold(check, packet);
    }
    if (!check->held)
        input->held_since = 0;
    input->findings->untimed +=
        (packet->flags & (DECODED_UNTIMED | DECODED_BEHIND | DECODED_TIME_ONLY)) == DECODED_UNTIMED;
    return INPUT_READY;
}

enum input_status capture_input_next(struct capture_input *input, struct decoded_packet *packet)
{
    struct time_check *check = &input->check;
    enum input_status status = INPUT_READY;
    if (!check->held) {
        status = read_packet(input, packet);
        if (status == INPUT_READY && !time_check_is_plausible(check, packet->time) &&
            !input->source.live)
            time_check_hold(check, packet);
    }
    if (check->held)
        status = release_packet(input, packet);
    if (status == INPUT_READY)
        time_check_accept(check, packet);
    return status;
}

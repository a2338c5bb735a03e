/* Frames from one file, pipe or interface, whatever its format. */
#ifndef MARKTUN_CAPTURE_SOURCE_H
#define MARKTUN_CAPTURE_SOURCE_H

#include "observer-lite/capture/frames/classic.h"
#include "observer-lite/capture/frames/live.h"
#include "observer-lite/capture/frames/pcapng.h"

/* Zeroed, it is closed. */
struct source {
    enum { SOURCE_EMPTY, SOURCE_CLASSIC, SOURCE_PCAPNG, SOURCE_LIVE } kind;
    struct byte_stream *stream;
    struct classic_reader classic;
    struct pcapng_reader pcapng;
    struct live_capture *live;
};

/* Whether a stream that was just opened holds a pcap or pcapng capture. */
bool source_recognises(const struct byte_stream *stream);

/* Takes the stream, also on failure. NULL, or a static phrase that says what the stream holds
 * instead of a capture. A stream without a byte is SOURCE_EMPTY. */
const char *source_open_stream(struct source *source, struct byte_stream *stream);

/* False on failure, with the cause in `error`. */
bool source_open_live(struct source *source, const struct capture_settings *settings,
                      char error[CAPTURE_ERROR_SIZE]);

void source_close(struct source *source);

/* The link type that a pcap file starts with or an interface has; -1 for pcapng. */
int source_link(const struct source *source);

/* Starts on a capture that was appended to the one that has just ended. */
enum input_status source_read_appended(struct source *source);

/* The frame lasts until the next call. With INPUT_WAITING, see live_next for SOURCE_LIVE. */
static inline enum input_status source_next(struct source *source, struct captured_frame *frame)
{
    while (source->kind == SOURCE_CLASSIC || source->kind == SOURCE_PCAPNG) {
        enum input_status status = source->kind == SOURCE_CLASSIC
                                       ? classic_next(&source->classic, source->stream, frame)
                                       : pcapng_next(&source->pcapng, source->stream, frame);
        if (status != INPUT_END || (status = source_read_appended(source)) != INPUT_READY)
            return status;
    }
    return source->kind == SOURCE_LIVE ? live_next(source->live, frame) : INPUT_END;
}

/* Why the input was damaged, or reading failed. */
const char *source_error(const struct source *source);

/* Frames that the capture has missed, as far as it tells. */
uint64_t source_dropped(const struct source *source);

#endif

/* One file, pipe or interface as marked packets with checked times, in the order written. */
#ifndef MARKTUN_CAPTURE_INPUT_H
#define MARKTUN_CAPTURE_INPUT_H

#include "observer-lite/capture/bytes/byte_stream.h"
#include "observer-lite/capture/decode/decoder.h"
#include "observer-lite/measure/observer.h"

/* How long a live pipe may be waited for, before what it has given is passed on. */
#define PIPE_TIMEOUT (500 * MILLISECOND)

/* The first file that ended in some way, and how many did. */
struct bad_ending {
    uint64_t files;
    const char *path;
    uint64_t frames; /* that it gave */
    const char *cause;
};

/* What the inputs of one point have met. Zeroed, that is nothing. */
struct input_findings {
    uint64_t frames;
    uint64_t untimed; /* frames with a time that cannot be true */
    struct decoder_counters decoded;
    struct tap_quality quality;
    struct bad_ending truncated, damaged;
    char error[CAPTURE_ERROR_SIZE]; /* names the input that could not be opened or read */
};

struct capture_input;

/* Opens a path, or the settings' interface if that is NULL. Takes `stream` instead, if the path has
 * been opened already. `file` tells the input from the others of its point. NULL on failure, with
 * the findings' error set. All the pointers must outlive it. */
struct capture_input *capture_input_open(const char *path, struct byte_stream *stream,
                                         uint32_t file, struct stream_commons *commons,
                                         struct input_findings *findings);
void capture_input_close(struct capture_input *input);

/* Gives a packet, or the time where none has come for a while. A truncated or damaged file ends
 * with INPUT_END and a finding. */
enum input_status capture_input_next(struct capture_input *input, struct decoded_packet *packet);

/* Brings the findings' count of drops up to date. */
void capture_input_count_drops(struct capture_input *input);

/* Whether it could not be opened a second time. */
bool capture_input_is_pipe(const struct capture_input *input);

#endif

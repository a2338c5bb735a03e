/* A file or pipe as a stdio stream whose reads can be stopped, which libpcap's own cannot. */
#ifndef MARKTUN_CAPTURE_STREAM_H
#define MARKTUN_CAPTURE_STREAM_H

#include <stdio.h>

#include "observer-lite/capture/settings.h"

enum { CAPTURE_STREAM_BUFFER_SIZE = 64 * 1024 };

struct capture_stream {
    const struct capture_settings *settings;
    int descriptor;
    bool is_pipe;
    nanos stop_at; /* steady; 0 until the stop flag has been noticed */
    bool ended;    /* a read met the end of the input */
    int error;     /* of a read that failed */
    uint8_t magic[CAPTURE_MAGIC_SIZE];
    size_t magic_size;
    char buffer[CAPTURE_STREAM_BUFFER_SIZE];
};

/* Whether a file that starts with these bytes is a pcap or pcapng file. */
bool capture_recognises(const uint8_t magic[CAPTURE_MAGIC_SIZE]);

/* Opens the settings' path. `stream` starts zeroed and must outlive the result. NULL and errno on
 * failure. Closing the result leaves stdin open. */
FILE *capture_stream_open(struct capture_stream *stream, const struct capture_settings *settings);

#endif

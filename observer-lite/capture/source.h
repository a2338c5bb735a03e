/* Frames from a file, a pipe or an interface: all that touches libpcap. */
#ifndef MARKTUN_CAPTURE_SOURCE_H
#define MARKTUN_CAPTURE_SOURCE_H

#include "observer-lite/capture/packet.h"
#include "observer-lite/capture/settings.h"

enum source_result {
    SOURCE_FRAME,
    SOURCE_IDLE, /* live only: every frame up to `time` has been given */
    SOURCE_END,
    SOURCE_TRUNCATED, /* the input ends inside a frame */
    SOURCE_DAMAGED,   /* what follows cannot be understood */
    SOURCE_FAILED,    /* reading failed */
};

struct source;

/* NULL on failure, an unknown link type included, with the cause in `error`. */
struct source *source_open(const struct capture_settings *settings, char error[CAPTURE_ERROR_SIZE]);
void source_close(struct source *source);

/* A link type of wire.h. */
int source_link(const struct source *source);

/* The frame lasts until the next call. A time that cannot be true becomes -1. */
enum source_result source_next(struct source *source, nanos *time, struct excerpt *frame);

/* Why the input was damaged, or reading failed. */
const char *source_error(const struct source *source);

/* Frames that a live capture has missed. */
uint64_t source_dropped(struct source *source);

#endif

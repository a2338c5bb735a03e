/* Reads sightings from a capture file, a pipe or a live interface. */
#ifndef MARKTUN_CAPTURE_CAPTURE_H
#define MARKTUN_CAPTURE_CAPTURE_H

#include "observer-lite/capture/settings.h"

enum capture_result {
    CAPTURE_SIGHTING,
    /* The capture ran until the sighting's `time`, its only valid field: for observer_advance. */
    CAPTURE_IDLE,
    CAPTURE_END,    /* also of a truncated or damaged file, which leaves a warning */
    CAPTURE_FAILED, /* capture_error says why */
};

struct capture_counters {
    uint64_t frames;
    uint64_t sightings;
    uint64_t dropped;  /* by the kernel or the interface, in a live capture */
    uint64_t unseen;   /* merged packets whose headers the snap length cut off */
    nanos first, last; /* the earliest and latest frame of any kind; 0 before the first */
};

struct capture;

/* NULL on failure, with a sentence that names the input in `error`. */
struct capture *capture_open(const struct capture_settings *settings,
                             char error[CAPTURE_ERROR_SIZE]);
void capture_close(struct capture *capture);

/* The sighting's addresses last until the next call. */
enum capture_result capture_next(struct capture *capture, struct sighting *sighting);

const char *capture_error(const struct capture *capture);
struct capture_counters capture_counters(struct capture *capture);

/* What is wrong with the input so far, for the user. Returns how many it stored. */
size_t capture_warnings(struct capture *capture,
                        struct flow_warning warnings[CAPTURE_WARNINGS_MAX]);

enum { CAPTURE_POINT_SIZE = 256 };

/* The point that a file is named after: its name less folders and extension. Returns `point`. */
const char *capture_point_name(const char *path, char point[CAPTURE_POINT_SIZE]);

#endif

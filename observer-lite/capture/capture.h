/* Reads one point's sightings, in time order, from files, pipes or a live interface.
 *
 *   bytes/   a file's bytes, unpacked
 *   frames/  its frames, or an interface's
 *   decode/  the marked packets in a frame
 *   order/   those of all the files: times checked, merged, sorted, and without copies */
#ifndef MARKTUN_CAPTURE_CAPTURE_H
#define MARKTUN_CAPTURE_CAPTURE_H

#include "observer-lite/capture/settings.h"
#include "observer-lite/measure/observer.h"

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
    uint64_t dropped;  /* by the kernel or the interface, live or as a pcapng file tells */
    uint64_t unseen;   /* merged packets whose headers the snap length cut off */
    nanos first, last; /* the earliest and latest frame of any kind; 0 before the first */
};

struct capture;
struct byte_stream;

/* NULL on failure, with a sentence that names the input in `error`. */
struct capture *capture_open(const struct capture_settings *settings,
                             char error[CAPTURE_ERROR_SIZE]);

/* The same where the first path has been opened, as a pipe can be only once. Takes the stream. */
struct capture *capture_open_from(struct byte_stream *first,
                                  const struct capture_settings *settings,
                                  char error[CAPTURE_ERROR_SIZE]);

void capture_close(struct capture *capture);

/* The sighting's addresses last until the next call. Times are the capture's own, so they go back
 * where its clock did, or where its frames are too far out of order. */
enum capture_result capture_next(struct capture *capture, struct sighting *sighting);

/* For observer_expect. */
struct coming_packet capture_coming(const struct capture *capture);

const char *capture_error(const struct capture *capture);
struct capture_counters capture_counters(struct capture *capture);

/* It lasts as long as the capture, and stays up to date. */
const struct tap_quality *capture_quality(const struct capture *capture);

/* What is wrong with the input so far, for the user. Returns how many it stored. */
size_t capture_warnings(struct capture *capture,
                        struct flow_warning warnings[CAPTURE_WARNINGS_MAX]);

/* Lists the commonest kinds of frame that it could not look into. False if there were none. */
bool capture_list_unread(const struct capture *capture, char text[CAPTURE_ERROR_SIZE]);

/* Erases the line of progress, before other output goes to the terminal. */
void capture_hide_progress(struct capture *capture);

#endif

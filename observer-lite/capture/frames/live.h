/* Frames from an interface: all that touches libpcap. */
#ifndef MARKTUN_CAPTURE_LIVE_H
#define MARKTUN_CAPTURE_LIVE_H

#include "observer-lite/capture/bytes/status.h"
#include "observer-lite/capture/frames/captured_frame.h"
#include "observer-lite/capture/settings.h"

struct live_capture;

/* NULL on failure, with the cause in `error`. */
struct live_capture *live_open(const struct capture_settings *settings,
                               char error[CAPTURE_ERROR_SIZE]);
void live_close(struct live_capture *live);

/* A link type of wire.h. */
int live_link(const struct live_capture *live);

/* The frame lasts until the next call. With INPUT_WAITING it has only a time, up to which every
 * frame has been given. */
enum input_status live_next(struct live_capture *live, struct captured_frame *frame);

/* Why reading failed. */
const char *live_error(const struct live_capture *live);

/* Frames that the kernel or the interface has dropped. */
uint64_t live_dropped(struct live_capture *live);

/* libpcap's name for a link type, or NULL. */
const char *live_link_name(int link);

#endif

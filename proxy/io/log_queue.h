/* Sends the log through a line writer, so that a stalled stderr drops lines and not packets. */
#ifndef MARKTUN_IO_LOG_QUEUE_H
#define MARKTUN_IO_LOG_QUEUE_H

#include "proxy/io/log_line.h"

/* Keeps lines back while the first config, which names their format, is read. Releasing writes
 * them to stderr. */
void log_queue_hold(void);
void log_queue_release(void);

/* The default is text. Its lines start with the time unless stderr is systemd's journal. */
void log_queue_set_format(enum log_format format);

/* On failure the log stays as it was. */
void log_queue_start(void);
void log_queue_stop(void);

uint64_t log_queue_dropped(void);

#endif

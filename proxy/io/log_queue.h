/* Sends the log through a line writer, so that a stalled stderr drops lines and not packets. */
#ifndef MARKTUN_IO_LOG_QUEUE_H
#define MARKTUN_IO_LOG_QUEUE_H

#include "common/basics.h"

/* On failure the log stays as it was. */
void log_queue_start(void);
void log_queue_stop(void);

uint64_t log_queue_dropped(void);

#endif

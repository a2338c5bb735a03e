#include "proxy/io/log_queue.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "common/log.h"
#include "proxy/io/line_writer.h"

#define LOG_QUEUE_SIZE (256 * KIB)

static struct line_writer *writer;

static void queue_line(enum log_level level, const char *line)
{
    char text[PIPE_BUF];
    int length = snprintf(text, sizeof text, "%s: %s", log_level_name(level), line);
    size_t size = MIN((size_t)length, sizeof text - 1);
    text[size] = '\n';
    line_writer_add(writer, text, size + 1);
}

void log_queue_start(void)
{
    writer = line_writer_create(LOG_QUEUE_SIZE);
    if (!writer)
        return;
    line_writer_use(writer, fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0));
    log_set_sink(queue_line);
}

void log_queue_stop(void)
{
    log_set_sink(NULL);
    line_writer_destroy(writer);
    writer = NULL;
}

uint64_t log_queue_dropped(void)
{
    return writer ? line_writer_losses(writer).lines : 0;
}

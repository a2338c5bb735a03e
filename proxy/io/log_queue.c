#include "proxy/io/log_queue.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/line_writer.h"

#define LOG_QUEUE_SIZE (256 * KIB)

struct held_line {
    struct held_line *next;
    struct log_entry entry;
    char message[];
};

static struct line_writer *writer;
static enum log_format current_format;
static bool to_journal;
static struct held_line *held, **held_end = &held;

/* Children inherit the variable, so systemd.exec(5) has it compared with the stream itself. */
static bool stderr_is_journal(void)
{
    const char *named = getenv("JOURNAL_STREAM");
    struct stat stream;
    if (!named || fstat(STDERR_FILENO, &stream) != 0)
        return false;
    char own[48];
    snprintf(own, sizeof own, "%ju:%ju", (uintmax_t)stream.st_dev, (uintmax_t)stream.st_ino);
    return strcmp(named, own) == 0;
}

static void write_entry(struct log_entry entry)
{
    if (to_journal && current_format == LOG_FORMAT_TEXT)
        entry.time = 0;
    char line[PIPE_BUF];
    size_t size = log_line_write(line, current_format, entry);
    if (writer)
        line_writer_add(writer, line, size);
    else
        fwrite(line, 1, size, stderr);
}

static void queue_line(enum log_level level, const char *message)
{
    write_entry((struct log_entry){clock_now().wall, level, message});
}

static void hold_line(enum log_level level, const char *message)
{
    size_t size = strlen(message) + 1;
    struct held_line *line = malloc(sizeof *line + size);
    if (!line) {
        queue_line(level, message);
        return;
    }
    line->next = NULL;
    line->entry = (struct log_entry){clock_now().wall, level, memcpy(line->message, message, size)};
    *held_end = line;
    held_end = &line->next;
}

void log_queue_hold(void)
{
    to_journal = stderr_is_journal();
    log_set_sink(hold_line);
}

void log_queue_release(void)
{
    log_set_sink(queue_line);
    while (held) {
        struct held_line *line = held;
        held = line->next;
        write_entry(line->entry);
        free(line);
    }
    held_end = &held;
}

void log_queue_set_format(enum log_format format)
{
    current_format = format;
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

#include "observer-lite/join/input/point_files.h"

#include <string.h>
#include <sys/stat.h>

#include "observer-lite/capture/bytes/file_list.h"
#include "observer-lite/capture/frames/source.h"

static const char *name_of(const char *path)
{
    return strcmp(path, "-") == 0 ? "stdin" : path;
}

static struct byte_stream *open_stream(const char *path, struct stream_commons *commons,
                                       char *error)
{
    const char *cause;
    struct byte_stream *stream = byte_stream_open(path, commons, &cause);
    if (!stream)
        snprintf(error, CAPTURE_ERROR_SIZE, "cannot open %.280s: %.200s", name_of(path), cause);
    return stream;
}

/* Takes the stream. */
static bool read_records(struct byte_stream *stream, const char *name,
                         const struct point_readers *readers, char *error)
{
    const char *cause = source_recognises(stream)
                            ? "it is a capture, but its point has other files "
                              "with records; give one kind, with a glob"
                            : NULL;
    FILE *file = cause ? NULL : byte_stream_as_file(stream);
    bool done = file && readers->read_records(readers->context, file, name, error);
    if (file)
        fclose(file);
    else if (!cause)
        cause = "out of memory";
    progress_hide(&stream->commons->progress);
    if (stream->cause || cause) {
        snprintf(error, CAPTURE_ERROR_SIZE, "cannot read %.280s: %.200s", name,
                 cause ? cause : stream->cause);
        done = false;
    } else if (stream->state == INPUT_TRUNCATED) {
        struct flow_warning warning = {.code = "truncated", .direction = DIRECTION_BOTH};
        snprintf(warning.text, sizeof warning.text,
                 "%.150s is truncated. The figures cover the records before the cut.", name);
        readers->warn(readers->context, &warning);
    }
    byte_stream_close(stream);
    return done;
}

static bool read_list(const struct file_list *list, const struct decode_rules *rules,
                      const struct point_readers *readers, char *error)
{
    struct capture_settings settings = {list->paths, list->count, .rules = rules};
    struct stream_commons commons = {.settings = &settings};
    /* The first file with any content decides. */
    struct byte_stream *stream = open_stream(settings.paths[0], &commons, error);
    while (stream && !byte_span_size(stream->unread) && settings.path_count > 1) {
        byte_stream_close(stream);
        settings.path_count--;
        stream = open_stream(*++settings.paths, &commons, error);
    }
    if (!stream)
        return false;
    if (source_recognises(stream)) {
        struct capture *capture = capture_open_from(stream, &settings, error);
        bool done = capture && readers->read_capture(readers->context, capture, error);
        capture_close(capture);
        return done;
    }
    progress_start(&commons.progress, settings.paths, settings.path_count);
    for (size_t i = 0; i < settings.path_count; i++) {
        stream = i ? open_stream(settings.paths[i], &commons, error) : stream;
        if (!stream || !read_records(stream, name_of(settings.paths[i]), readers, error))
            return false;
    }
    return true;
}

bool point_files_read(const char *operand, const struct decode_rules *rules,
                      const struct point_readers *readers, char *error)
{
    struct file_list list = {0};
    bool done = file_list_add(&list, operand, error) && read_list(&list, rules, readers, error);
    file_list_clear(&list);
    return done;
}

bool point_files_is_data(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return false;
    struct stream_commons commons = {.settings = &(struct capture_settings){0}};
    char error[CAPTURE_ERROR_SIZE];
    struct byte_stream *stream = open_stream(path, &commons, error);
    bool is_data = stream && (source_recognises(stream) ||
                              (byte_span_size(stream->unread) && stream->unread.at[0] == '{'));
    byte_stream_close(stream);
    return is_data;
}

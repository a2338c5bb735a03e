#include "observer-lite/capture/order/merge.h"

#include <stdlib.h>
#include <string.h>

struct merged_file {
    const char *path;
    struct capture_input *input; /* NULL while it is closed */
    struct decoded_packet head;  /* its next packet */
    bool has_head;
};

struct merge {
    struct stream_commons *commons;
    struct input_findings *findings;
    struct capture_input *only; /* where there is nothing to merge */
    size_t count, begun;
    struct merged_file *open[MERGE_OPEN_MAX]; /* in the order in which they began */
    size_t open_count;
    struct merged_file files[]; /* by the time of their first packet */
};

/* Finds a file's first packet. A pipe then stays open, and anything else is read afresh later. */
static bool probe(struct merge *merge, struct merged_file *file, uint32_t number,
                  struct byte_stream *stream)
{
    struct input_findings before = *merge->findings;
    file->input = capture_input_open(file->path, stream, number, merge->commons, merge->findings);
    if (!file->input)
        return false;
    enum input_status status;
    do
        status = capture_input_next(file->input, &file->head);
    while (status == INPUT_WAITING);
    if (status == INPUT_FAILED)
        return false;
    if (status != INPUT_READY)
        file->head = (struct decoded_packet){.flags = DECODED_TIME_ONLY};
    if (capture_input_is_pipe(file->input)) {
        file->has_head = status == INPUT_READY;
        return true;
    }
    capture_input_close(file->input);
    file->input = NULL;
    *merge->findings = before;
    return true;
}

static int compare_starts(const void *one, const void *other)
{
    const struct merged_file *a = one;
    const struct merged_file *b = other;
    if (a->head.time != b->head.time)
        return a->head.time < b->head.time ? -1 : 1;
    return strverscmp(a->path, b->path);
}

struct merge *merge_open(struct byte_stream *first, struct stream_commons *commons,
                         struct input_findings *findings)
{
    const struct capture_settings *settings = commons->settings;
    size_t count = settings->path_count;
    struct merge *merge = calloc(1, sizeof *merge + count * sizeof merge->files[0]);
    if (!merge) {
        byte_stream_close(first);
        snprintf(findings->error, CAPTURE_ERROR_SIZE, "out of memory");
        return NULL;
    }
    merge->commons = commons;
    merge->findings = findings;
    bool opened = true;
    if (count <= 1) {
        merge->only =
            capture_input_open(count ? settings->paths[0] : NULL, first, 0, commons, findings);
        opened = merge->only != NULL;
    } else {
        merge->count = count;
        for (size_t i = 0; opened && i < count; i++) {
            merge->files[i].path = settings->paths[i];
            opened = probe(merge, &merge->files[i], (uint32_t)(count + i), i ? NULL : first);
        }
    }
    if (!opened) {
        merge_close(merge);
        return NULL;
    }
    qsort(merge->files, merge->count, sizeof merge->files[0], compare_starts);
    return merge;
}

void merge_close(struct merge *merge)
{
    if (!merge)
        return;
    capture_input_close(merge->only);
    for (size_t i = 0; i < merge->count; i++)
        capture_input_close(merge->files[i].input);
    free(merge);
}

static bool begin_next_file(struct merge *merge)
{
    struct merged_file *file = &merge->files[merge->begun++];
    if (merge->open_count == MERGE_OPEN_MAX) {
        snprintf(merge->findings->error, CAPTURE_ERROR_SIZE,
                 "cannot read %.200s: more than %d files overlap in time; join some with mergecap",
                 file->path, MERGE_OPEN_MAX);
        return false;
    }
    if (!file->input)
        file->input = capture_input_open(file->path, NULL, (uint32_t)(file - merge->files),
                                         merge->commons, merge->findings);
    if (file->input)
        merge->open[merge->open_count++] = file;
    return file->input != NULL;
}

/* Gives each open file a head, and closes those that have ended. */
static enum input_status read_heads(struct merge *merge)
{
    for (size_t i = 0; i < merge->open_count;) {
        struct merged_file *file = merge->open[i];
        enum input_status status =
            file->has_head ? INPUT_READY : capture_input_next(file->input, &file->head);
        if (status == INPUT_READY) {
            file->has_head = true;
            i++;
        } else if (status == INPUT_END) {
            capture_input_close(file->input);
            file->input = NULL;
            merge->open_count--;
            for (size_t later = i; later < merge->open_count; later++)
                merge->open[later] = merge->open[later + 1];
        } else {
            return status;
        }
    }
    return INPUT_READY;
}

static enum input_status take_earliest(struct merge *merge, struct decoded_packet *packet)
{
    enum input_status status;
    while ((status = read_heads(merge)) == INPUT_READY) {
        struct merged_file *earliest = NULL;
        for (size_t i = 0; i < merge->open_count; i++) {
            if (!earliest || decoded_is_before(&merge->open[i]->head, &earliest->head))
                earliest = merge->open[i];
        }
        if (merge->begun < merge->count &&
            (!earliest || merge->files[merge->begun].head.time <= earliest->head.time)) {
            if (!begin_next_file(merge))
                return INPUT_FAILED;
            continue;
        }
        if (!earliest)
            return INPUT_END;
        *packet = earliest->head;
        earliest->has_head = false;
        break;
    }
    return status;
}

enum input_status merge_next(struct merge *merge, struct decoded_packet *packet)
{
    return merge->only ? capture_input_next(merge->only, packet) : take_earliest(merge, packet);
}

void merge_count_drops(struct merge *merge)
{
    /* Only an interface has to be asked. */
    if (merge->only)
        capture_input_count_drops(merge->only);
}

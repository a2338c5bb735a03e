#include "proxy/transport/tunnel_state.h"

/* Copies are spaced so that one burst of loss does not take them all. */
#define COPY_INTERVAL (125 * MILLISECOND)

enum { LARGE_PER_SMALL = 3, SMALL_BURST_MAX = 16 };

static bool has_report(const struct fillers *fillers)
{
    return fillers->report_copies || fillers->final_copies;
}

void fillers_note_change(struct path *path)
{
    struct fillers *fillers = &path->fillers;
    fillers->due = MIN(has_report(fillers) ? fillers->next_report : NEVER, fillers->padded_due);
    if (path != path->session->active)
        path->session->aside_due = MIN(path->session->aside_due, fillers->due);
}

static void write_report(struct path *path, struct writer *writer, nanos now)
{
    struct fillers *fillers = &path->fillers;
    const uint64_t values[] = {fillers->report.drops, fillers->report.stalls, fillers->report.cause,
                               fillers->report.flags, fillers->report.shared_flags};
    frame_write_integers(writer, FRAME_HOST_REPORT, values, COUNT_OF(values));
    if (fillers->final_copies)
        final_counters_write(path->tunnel, writer);
    fillers->report_copies -= fillers->report_copies > 0;
    fillers->final_copies -= fillers->final_copies > 0;
    fillers->next_report = now + COPY_INTERVAL;
}

bool fillers_write(struct path *path, struct writer *writer, nanos now)
{
    struct fillers *fillers = &path->fillers;
    uint64_t large_sent = path->counters.large_sent;
    if (has_report(fillers) && now >= fillers->next_report) {
        write_report(path, writer, now);
    } else if (now >= fillers->padded_due) {
        writer_zeros(writer, writer_room(writer));
        fillers->padded_due = NEVER;
    } else if (fillers->sends_small && large_sent >= fillers->small_after) {
        uint64_t backlog = (uint64_t)LARGE_PER_SMALL * SMALL_BURST_MAX;
        fillers->small_after =
            MAX(fillers->small_after, large_sent - MIN(large_sent, backlog)) + LARGE_PER_SMALL;
    } else {
        return false;
    }
    fillers_note_change(path);
    return true;
}

void fillers_on_host_report(struct path *path, const struct frame *frame, nanos now)
{
    struct reader reader = {frame->bytes, frame->bytes + frame->size, false};
    struct path_event event = {PATH_EVENT_HOST_REPORT, .time = now};
    event.host_report.drops = reader_varint(&reader);
    event.host_report.stalls = reader_varint(&reader);
    event.host_report.cause = reader_varint(&reader);
    if (reader.failed)
        return;
    uint64_t flags = reader_varint(&reader);
    uint64_t shared_flags = reader_varint(&reader);
    if (!reader.failed) {
        event.host_report.flags = flags;
        event.host_report.shared_flags = shared_flags;
        event.host_report.has_flags = true;
    }
    path_raise(path, &event);
}

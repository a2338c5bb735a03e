#include "proxy/transport/tunnel_state.h"

/* Copies are spaced so that one burst of loss does not take them all. */
#define COPY_INTERVAL (125 * MILLISECOND)

enum { LARGE_PER_SMALL = 3, SMALL_BURST_MAX = 16 };

static bool has_report(const struct extra_packets *extras)
{
    return extras->report_copies || extras->final_copies;
}

void extra_packets_note_change(struct path *path)
{
    struct extra_packets *extras = &path->extras;
    extras->due = MIN(has_report(extras) ? extras->next_report : NEVER, extras->padded_due);
    if (path != path->session->active)
        path->session->aside_due = MIN(path->session->aside_due, extras->due);
}

static void write_report(struct path *path, struct writer *writer, nanos now)
{
    struct extra_packets *extras = &path->extras;
    const uint64_t values[] = {extras->report.drops, extras->report.stalls, extras->report.cause,
                               extras->report.flags, extras->report.shared_flags};
    frame_write_integers(writer, FRAME_HOST_REPORT, values, COUNT_OF(values));
    if (extras->final_copies)
        final_counters_write(path->tunnel, writer);
    extras->report_copies -= extras->report_copies > 0;
    extras->final_copies -= extras->final_copies > 0;
    extras->next_report = now + COPY_INTERVAL;
}

bool extra_packets_write(struct path *path, struct writer *writer, nanos now)
{
    struct extra_packets *extras = &path->extras;
    uint64_t large_sent = path->counters.large_sent;
    if (has_report(extras) && now >= extras->next_report) {
        write_report(path, writer, now);
    } else if (now >= extras->padded_due) {
        writer_zeros(writer, writer_room(writer));
        extras->padded_due = NEVER;
    } else if (extras->sends_small && large_sent >= extras->small_after) {
        uint64_t backlog = (uint64_t)LARGE_PER_SMALL * SMALL_BURST_MAX;
        extras->small_after =
            MAX(extras->small_after, large_sent - MIN(large_sent, backlog)) + LARGE_PER_SMALL;
    } else {
        return false;
    }
    extra_packets_note_change(path);
    return true;
}

void extra_packets_on_host_report(struct path *path, const struct frame *frame, nanos now)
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

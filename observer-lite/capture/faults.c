#include "observer-lite/capture/faults.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

enum { SUBJECT_SIZE = 110 };

__attribute__((format(printf, 3, 4))) static void warn(struct flow_warning **next, const char *code,
                                                       const char *format, ...)
{
    struct flow_warning *warning = (*next)++;
    *warning = (struct flow_warning){.code = code, .direction = DIRECTION_BOTH};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(warning->text, sizeof warning->text, format, arguments);
    va_end(arguments);
}

static const char *subject_of(const struct bad_ending *ending, bool several_files,
                              char text[SUBJECT_SIZE])
{
    if (!several_files)
        return "The capture";
    const char *slash = strrchr(ending->path, '/');
    int size = snprintf(text, SUBJECT_SIZE, "The file %.60s", slash ? slash + 1 : ending->path);
    if (ending->files > 1)
        snprintf(text + size, (size_t)(SUBJECT_SIZE - size), ", like %" PRIu64 " more,",
                 ending->files - 1);
    return text;
}

static void describe_gaps(struct flow_warning **next, const struct input_findings *findings,
                          bool several_files)
{
    char subject[SUBJECT_SIZE];
    const struct bad_ending *cut = &findings->truncated;
    const struct bad_ending *damaged = &findings->damaged;
    if (cut->files)
        warn(next, "truncated", "%s is truncated. The figures cover its %" PRIu64 " whole frames.",
             subject_of(cut, several_files, subject), cut->frames);
    if (damaged->files)
        warn(next, "damaged", "%s cannot be read beyond frame %" PRIu64 ": %s.",
             subject_of(damaged, several_files, subject), damaged->frames, damaged->cause);
    if (findings->quality.dropped)
        warn(next, "capture_drops",
             "The capture dropped %" PRIu64 " frames. They read as upstream loss, though the path "
             "may have carried them.",
             findings->quality.dropped);
    char unread[UNREAD_TEXT_SIZE];
    if (unread_format(&findings->decoded.unread, OBSTACLE_LINK, unread))
        warn(next, "unread", "Some frames could not be read, and may hold marked packets: %s.",
             unread);
}

static void describe_packets(struct flow_warning **next, const struct input_findings *findings,
                             const struct duplicate_filter_counters *filtered)
{
    if (filtered->unseen)
        warn(next, "merged_cut",
             "The snap length cut off %" PRIu64 " packets that GSO or GRO had merged. They are not "
             "counted as lost, but their marks are unknown. Capture with -s 0.",
             filtered->unseen);
    if (filtered->unsplit)
        warn(next, "merged_unsplit",
             "%" PRIu64 " QUIC or TCP packets seem merged by GSO or GRO and cannot be split, so "
             "loss was not measured after the first. Turn offloads off (ethtool -K), or capture "
             "on the wire.",
             filtered->unsplit);
    if (findings->decoded.headers_cut)
        warn(next, "snap_length",
             "The snap length is too short for a header in %" PRIu64 " UDP packets. Capture with "
             "-s 0, or at least -s 128, and -s 256 behind a mirror's headers.",
             findings->decoded.headers_cut);
    if (filtered->repeated)
        warn(next, "repeated",
             "The capture repeats %" PRIu64 " packets, as when it holds both sides of a router or "
             "its files overlap. Each counts once, where it was first seen.",
             filtered->repeated);
}

static void describe_times(struct flow_warning **next, const struct input_findings *findings)
{
    const struct tap_quality *quality = &findings->quality;
    if (findings->untimed)
        warn(next, "bad_time",
             "%" PRIu64 " frames have impossible times, or none. Their packets are counted, but "
             "give no RTT.",
             findings->untimed);
    if (quality->clock_steps)
        warn(next, "clock_step",
             "The capture's clock was set back %" PRIu64 " time%s. An RTT that spans such a step "
             "reads too low.",
             quality->clock_steps, quality->clock_steps > 1 ? "s" : "");
    if (quality->disorders)
        warn(next, "out_of_order",
             "In %" PRIu64 " place%s the frames are too far out of time order to be sorted. Sort "
             "the file with reordercap.",
             quality->disorders, quality->disorders > 1 ? "s" : "");
}

size_t faults_describe(const struct input_findings *findings,
                       const struct duplicate_filter_counters *filtered, bool several_files,
                       struct flow_warning warnings[CAPTURE_WARNINGS_MAX])
{
    struct flow_warning *next = warnings;
    describe_gaps(&next, findings, several_files);
    describe_packets(&next, findings, filtered);
    describe_times(&next, findings);
    return (size_t)(next - warnings);
}

#include "observer-lite/measure/warnings.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

struct warning_list {
    struct flow_warning *warnings;
    size_t count;
    enum direction direction;
};

__attribute__((format(printf, 3, 4))) static void add(struct warning_list *list, const char *code,
                                                      const char *format, ...)
{
    struct flow_warning *warning = &list->warnings[list->count++];
    warning->code = code;
    warning->direction = list->direction;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(warning->text, sizeof(warning->text), format, arguments);
    va_end(arguments);
}

/* The least q_block that is more than `packets`, or else the largest. */
static unsigned q_block_above(uint64_t packets)
{
    unsigned log2 = HEADER_Q_LOG2_MIN;
    while (log2 < HEADER_Q_LOG2_MAX && UINT64_C(1) << log2 <= packets)
        log2++;
    return 1U << log2;
}

/* A packet that overtakes many others leaves a gap too, but that one fills. */
static bool has_long_bursts(const struct one_way *way, const struct ratios *ratios)
{
    const struct ratio *seq = &ratios->counted[RATIO_SEQ];
    return ratios->events.long_gaps && seq->value * (double)seq->packets >= way->q.length &&
           way->longest_gap > way->sequence.depth;
}

bool warnings_doubt_q(const struct one_way *way, const struct ratios *ratios)
{
    return ratios->events.deep_lates || has_long_bursts(way, ratios);
}

static void check_blocks(struct warning_list *list, const struct one_way *way,
                         const struct ratios *ratios)
{
    if (ratios->events.deep_lates)
        add(list, "deep_reordering",
            "Packets came up to %" PRIu32 " places late, which is half a Q block or more, so "
            "methods q, r, qr and t may be wrong. Methods seq and best hold. Set q_block = %u.",
            way->sequence.depth, q_block_above(2 * (uint64_t)way->sequence.depth));
    if (has_long_bursts(way, ratios) && way->longest_is_outage)
        add(list, "long_bursts",
            "%" PRIu32 " packets in a row did not pass, for a second or more. Marks do not count "
            "so long a gap, so methods q, l, r, qr and t may be wrong. Methods seq and best hold.",
            way->longest_gap);
    else if (has_long_bursts(way, ratios))
        add(list, "long_bursts",
            "Up to %" PRIu32 " packets in a row were lost. A burst of two Q blocks is invisible "
            "to Q, so methods q, l, r, qr and t may be wrong. Methods seq and best hold. Set "
            "q_block = %u.",
            way->longest_gap, q_block_above(way->longest_gap));
}

size_t warnings_find(struct flow_warning warnings[WARNINGS_PER_DIRECTION_MAX],
                     const struct one_way *way, const struct ratios *ratios,
                     enum direction direction)
{
    struct warning_list list = {warnings, 0, direction};
    char marks[MARKS_TEXT_SIZE];
    if (!ratios->events.packets)
        return 0;
    if (ratios->noise & way->enabled)
        add(&list, "noise",
            "These bits are noise, as when they are greased or encrypted or the capture is "
            "sampled, and give no figure: %s.",
            marks_format(ratios->noise & way->enabled, marks));
    if (ratios->events.cut)
        add(&list, "cut_packets",
            "%" PRId64 " packets were merged into others and cut off by the snap length. They are "
            "not counted as loss, but their marks are unknown, so some figures are left out. "
            "Capture whole packets (tcpdump -s 0).",
            ratios->events.cut);
    if (ratios->observer_loss)
        add(&list, "observer_loss",
            "More packets are missing here than the sender lost end to end, so this is observer "
            "loss: the capture or its tap drops packets, or %s. Upstream loss reads too high.",
            way->sequence.next ? "some take another route"
                               : "they are reordered beyond half a Q block");
    if (ratios->acks_lost)
        add(&list, "pure_acks",
            "Most packets are pure TCP ACKs, whose loss their sender cannot see. So end-to-end "
            "loss is raised to the upstream loss, and loss beyond this point is unknown.");
    check_blocks(&list, way, ratios);
    if (ratios->ecn_bleached)
        add(&list, "ecn_bleached",
            "The receiver echoes far fewer ECN marks than pass here: ECN is bleached between this "
            "point and the receiver, so method e reads too low.");
    const struct ratio *duplicates = &ratios->counted[RATIO_DUPLICATE];
    if (duplicates->value > 0.9)
        add(&list, "seen_twice",
            "Nearly every packet was seen twice, as when a capture holds both sides of a router. "
            "The copies count only as duplicates.");
    return list.count;
}

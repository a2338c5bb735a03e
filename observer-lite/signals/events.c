#include "observer-lite/signals/events.h"

#define SPACING_MIN MILLISECOND

/* Beyond one RTT, a sender reports a loss within this time or a few Q blocks. */
#define SETTLING_TIME (400 * MILLISECOND)
enum { SETTLING_BLOCKS = 8 };

static uint64_t oldest_kept(const struct alignment *alignment)
{
    return alignment->taken - MIN(alignment->taken, CHECKPOINT_COUNT);
}

/* The marks of the first RTT tell of packets that passed before counting began. */
static void take_baseline(struct alignment *alignment, nanos rtt)
{
    alignment->has_baseline = true;
    for (uint64_t i = oldest_kept(alignment); i < alignment->taken; i++) {
        const struct checkpoint *checkpoint = &alignment->recent[i % CHECKPOINT_COUNT];
        if (checkpoint->time - alignment->origin.time > rtt)
            return;
        for (size_t count = ALIGNED_FIRST_MARK; count < ALIGNED_COUNT; count++)
            alignment->origin.counts[count] = checkpoint->counts[count];
    }
}

void alignment_record(struct alignment *alignment, const struct checkpoint *now, nanos rtt,
                      uint32_t q_block)
{
    if (!alignment->taken)
        alignment->origin = alignment->settling = alignment->settled = *now;
    nanos age = now->time - alignment->origin.time;
    if (rtt && !alignment->has_baseline && age >= rtt)
        take_baseline(alignment, rtt);
    alignment->recent[alignment->taken++ % CHECKPOINT_COUNT] = *now;
    nanos spacing = (rtt ? rtt : MIN(age, SECOND)) / (CHECKPOINT_COUNT - 1);
    alignment->next_due = now->time + MAX(spacing, SPACING_MIN);

    nanos waited = now->time - alignment->settling.time - 2 * rtt;
    int64_t packets = now->counts[ALIGNED_SEEN] - alignment->settling.counts[ALIGNED_SEEN];
    if (waited >= SETTLING_TIME ||
        (rtt && waited >= 0 && q_block && packets >= SETTLING_BLOCKS * (int64_t)q_block)) {
        alignment->settled = alignment->settling;
        alignment->settling = *now;
    }
}

void alignment_shift(struct alignment *alignment, nanos step)
{
    alignment->next_due += step;
    alignment->origin.time += step;
    alignment->settling.time += step;
    for (size_t i = 0; i < CHECKPOINT_COUNT; i++)
        alignment->recent[i].time += step;
}

struct checkpoint alignment_read(const struct alignment *alignment, const struct checkpoint *now,
                                 nanos rtt)
{
    /* Too short a lag only delays blame, while too long a one puts it downstream. */
    const struct checkpoint *earlier = now;
    for (uint64_t i = alignment->taken; i > oldest_kept(alignment); i--) {
        const struct checkpoint *checkpoint = &alignment->recent[(i - 1) % CHECKPOINT_COUNT];
        if (checkpoint->time < now->time - rtt)
            break;
        earlier = checkpoint;
    }
    struct checkpoint read = {.time = now->time};
    for (size_t count = 0; alignment->taken && count < ALIGNED_COUNT; count++) {
        const struct checkpoint *source = count < ALIGNED_FIRST_MARK ? earlier : now;
        read.counts[count] = source->counts[count] - alignment->origin.counts[count];
    }
    return read;
}

int64_t alignment_unsettled(const struct alignment *alignment, const struct checkpoint *read,
                            enum aligned count)
{
    int64_t settled = alignment->settled.counts[count] - alignment->origin.counts[count];
    return MAX(read->counts[count] - settled, 0);
}

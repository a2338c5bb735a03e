#include "proxy/marking/reflection.h"

#include <math.h>

enum {
    WEIGHT_MEMORY = 16, /* Q blocks */
    BACKLOG_BLOCKS = 8, /* a debt that would last longer makes R blocks shorter than N/2 */
    DEBT_BLOCKS_MAX = 1024,
};

static double block_length(const struct reflection *reflection)
{
    return (double)(1U << reflection->q_log2);
}

void reflection_start(struct reflection *reflection, unsigned q_log2, uint64_t first_incoming)
{
    uint64_t length = UINT64_C(1) << q_log2;
    uint64_t start = (first_incoming + length - 1) & ~(length - 1);
    *reflection = (struct reflection){.q_log2 = q_log2,
                                      .open_start = start,
                                      .open_span = length + length / 2,
                                      .counted_from = start,
                                      .mark = reflection->mark,
                                      .weight = 1,
                                      .block_end = UINT64_MAX};
}

void reflection_send_at_once(struct reflection *reflection, uint64_t next_sent)
{
    reflection->block_start = reflection->block_end = next_sent;
    reflection->progress_number = reflection->counted_from;
}

static void add_debt(struct reflection *reflection, double missing)
{
    double repeats = MAX(reflection->weight, 1);
    double block = block_length(reflection) * repeats;
    double debt = reflection->debt + missing * reflection->weight;
    reflection->debt = CLAMP(debt, -block, DEBT_BLOCKS_MAX * block);
    reflection->instalment = reflection->debt / repeats;
}

static void update_weight(struct reflection *reflection, uint64_t number, uint64_t next_sent)
{
    double length = (double)(reflection->block_end - reflection->block_start);
    double progress =
        (double)reflection->blocks_sent + (double)(next_sent - reflection->block_start) / length;
    /* By numbers, since a gap holds up the completion of the block before it. */
    double blocks = (double)(number - reflection->progress_number) / block_length(reflection);
    double so_far = (double)(number - reflection->counted_from) / block_length(reflection) - 1.5;
    double memory = MAX(MIN(so_far, WEIGHT_MEMORY), blocks);
    reflection->weight += (progress - reflection->progress - reflection->weight * blocks) / memory;
    reflection->progress = progress;
}

static void complete_blocks(struct reflection *reflection, uint64_t number, uint64_t next_sent)
{
    unsigned q_log2 = reflection->q_log2;
    uint64_t blocks = ((number - reflection->open_start - reflection->open_span) >> q_log2) + 1;
    uint64_t missing = blocks << q_log2;
    for (uint64_t i = 0; i < MIN(blocks, 2); i++) {
        uint32_t *received = &reflection->received[((reflection->open_start >> q_log2) + i) & 1];
        missing -= MIN(*received, missing);
        *received = 0;
    }
    reflection->open_start += blocks << q_log2;
    /* The weight is older than the loss, which may itself have changed the packet rates. */
    add_debt(reflection, (double)missing);
    if (reflection->block_end == UINT64_MAX)
        reflection->block_start = reflection->block_end = next_sent;
    else if (reflection->blocks_sent)
        update_weight(reflection, number, next_sent);
    reflection->progress_number = number;
}

void reflection_on_receive(struct reflection *reflection, uint64_t number, uint64_t next_sent)
{
    if (number >= reflection->open_start + reflection->open_span)
        complete_blocks(reflection, number, next_sent);
    if (!reflection_count(reflection, number) && number >= reflection->counted_from)
        add_debt(reflection, -1);
}

void reflection_next_block(struct reflection *reflection)
{
    double length = block_length(reflection);
    double most = CLAMP(reflection->instalment / BACKLOG_BLOCKS, length / 2, length * 7 / 8);
    double wanted = MIN(ceil(reflection->instalment), round(reflection->debt));
    uint32_t paid = (uint32_t)CLAMP(wanted, 0, most);
    reflection->debt -= paid;
    if (!reflection->blocks_sent++)
        reflection->progress = 1;
    reflection->mark ^= MARK_R;
    reflection->block_start = reflection->block_end;
    reflection->block_end += (1U << reflection->q_log2) - paid;
}

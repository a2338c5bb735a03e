#include "observer-lite/signals/colour.h"

#include <math.h>

static nanos closing_time(const struct block_counter *counter, int64_t number)
{
    return (number + 1) * counter->period + counter->period / 2;
}

static int64_t oldest_open_at(const struct block_counter *counter, nanos time)
{
    nanos shifted = time - counter->period / 2;
    return shifted < 0 ? -1 : shifted / counter->period;
}

static void open_block(struct block_counter *counter, int64_t number)
{
    nanos opens = number * counter->period - counter->period / 2;
    counter->open[number & 1] = (struct open_block){
        .block = {.direction = counter->direction,
                  .number = number,
                  .period = counter->period,
                  .partial = counter->watching_since && opens < counter->watching_since}};
}

static void open_from(struct block_counter *counter, int64_t oldest)
{
    counter->oldest = oldest;
    counter->next_close = closing_time(counter, oldest);
    open_block(counter, oldest);
    open_block(counter, oldest + 1);
}

static void hand_over(struct block_counter *counter, int64_t number)
{
    struct open_block *open = &counter->open[number & 1];
    struct block *block = &open->block;
    if (block->packets) {
        block->mean = block->first + llround(open->offset_sum / (double)block->packets);
        counter->counting = true;
    }
    if (counter->counting)
        counter->handler(counter->context, block);
}

void block_counter_start(struct block_counter *counter, enum direction direction, nanos period,
                         nanos watching_since, block_handler *handler, void *context)
{
    *counter = (struct block_counter){.period = period,
                                      .watching_since = watching_since,
                                      .direction = direction,
                                      .handler = handler,
                                      .context = context};
    open_from(counter, -1);
}

void block_counter_advance(struct block_counter *counter, nanos time)
{
    if (!counter->period || time < counter->next_close)
        return;
    int64_t oldest = oldest_open_at(counter, time);
    for (int step = 0; counter->oldest < oldest; step++) {
        if (step >= (counter->counting ? BLOCKS_IDLE_MAX : 2)) {
            open_from(counter, oldest);
            return;
        }
        hand_over(counter, counter->oldest);
        open_block(counter, counter->oldest + 2);
        counter->oldest++;
    }
    counter->next_close = closing_time(counter, oldest);
}

nanos block_counter_add(struct block_counter *counter, nanos time, uint16_t marks, uint32_t number)
{
    if (!counter->period)
        return 0;
    block_counter_advance(counter, time);
    struct open_block *open = &counter->open[(marks & MARK_COLOUR) != 0];
    struct block *block = &open->block;
    nanos closes = closing_time(counter, block->number);
    if (time < closes - 2 * counter->period) {
        /* The clock went back, so this packet and others like it belong to no open block. */
        block_counter_spoil(counter);
        return 0;
    }
    if (!block->packets++) {
        block->first = time;
        block->first_number = number;
    }
    open->offset_sum += (double)(time - block->first);
    if (marks & MARK_DOUBLE && !block->double_marked)
        block->double_marked = time;
    return closes;
}

void block_counter_add_streak(struct block_counter *counter, uint16_t marks, uint64_t packets,
                              nanos base, nanos offset_sum)
{
    struct open_block *open = &counter->open[(marks & MARK_COLOUR) != 0];
    if (!open->block.packets)
        return;
    open->block.packets += packets;
    open->offset_sum += (double)offset_sum + (double)packets * (double)(base - open->block.first);
}

void block_counter_spoil(struct block_counter *counter)
{
    counter->open[0].block.partial = counter->open[1].block.partial = true;
}

void block_counter_stop(struct block_counter *counter, nanos time)
{
    if (!counter->period)
        return;
    block_counter_advance(counter, time);
    block_counter_spoil(counter);
    for (int64_t number = counter->oldest; number < counter->oldest + 2; number++) {
        if (counter->open[number & 1].block.packets)
            hand_over(counter, number);
    }
    *counter = (struct block_counter){0};
}

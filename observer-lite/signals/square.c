#include "observer-lite/signals/square.h"

#include <stdlib.h>

#include "common/header.h"

enum {
    LONG_RUN = 16,         /* shorter runs come from reordering, or are noise */
    INFERENCE_RUNS = 5,    /* long runs to wait for */
    SURPLUS_FRACTION = 16, /* a block up to N/16 too long holds strays, unless it is torn */
};

void square_loss_restart(struct square_loss *square, uint32_t length)
{
    *square = (struct square_loss){
        .length = length, .count = square->count, .disordered = square->disordered};
}

static struct count block_count(const struct square_loss *square, int64_t seen)
{
    int64_t length = square->length;
    if (seen <= length + (square->previous_torn ? 0 : length / SURPLUS_FRACTION))
        return (struct count){length, MAX(length - seen, 0)};
    /* Blocks of one value have run together, because those between them were lost. */
    int64_t sent = (2 * ((seen + length - 1) / length) - 1) * length;
    return (struct count){sent, sent - seen};
}

/* Counting starts with the first run of N/2 packets, after which no older block can turn up. Its
 * block is whole only if a single clean edge came before it. */
static bool is_left_out(const struct square_loss *square)
{
    return !square->past_first && (square->early_edges != 1 || square->disordered);
}

static void close_previous(struct square_loss *square)
{
    if (!square->previous)
        return;
    if (!is_left_out(square)) {
        struct count block = block_count(square, square->previous);
        square->count.packets += block.packets;
        square->count.events += block.events;
    }
    square->past_first = true;
    square->previous = square->stragglers = 0;
}

/* Without numbers, the old value belongs to the old block until that is full or the threshold of
 * N/2 has passed (section 3.2.3). Returns how many packets remain. */
static int64_t take_stragglers(struct square_loss *square, int64_t count)
{
    int64_t length = square->length;
    int64_t blocks = (square->previous + length - 1) / length;
    int64_t room = blocks * length - square->previous;
    /* One packet too many just after the edge is a duplicate, but two start a block. */
    if (square->previous == length + 1 && square->stragglers) {
        square->previous--;
        return count + 1;
    }
    if (square->previous == length && count == 1)
        room = 1;
    int64_t taken = MIN(count, MIN(room, length / 2 - square->stragglers));
    square->previous += taken;
    square->stragglers += taken;
    square->disordered |= taken > 0;
    return count - taken;
}

static inline void see_known(struct square_loss *square, bool value, int64_t count,
                             enum order order)
{
    square->disordered |= order == ORDER_LATE;
    if (square->newest && value != square->value) {
        if (order == ORDER_LATE) {
            if (square->previous)
                square->previous += count;
            else if (square->past_first)
                square->count.events -= MIN(count, square->count.events);
            return;
        }
        if (order == ORDER_UNKNOWN && square->previous)
            count = take_stragglers(square, count);
        if (!count)
            return;
        close_previous(square);
        if (square->past_first || square->newest >= square->length / 2)
            square->previous = square->newest;
        else if (square->early_edges < 2)
            square->early_edges++;
        square->previous_torn = square->newest_torn;
        square->newest_torn = false;
        square->newest = 0;
    }
    square->value = value;
    square->newest += count;
    if (square->newest >= square->length / 2)
        close_previous(square);
}

static int compare_runs(const void *a, const void *b)
{
    return *(const uint16_t *)a - *(const uint16_t *)b;
}

/* The power of two that holds the median of the whole, long runs; 0 if there are too few. */
static uint32_t infer_length(const struct square_loss *square, size_t needed)
{
    uint16_t runs[SQUARE_RUNS_MAX];
    size_t count = 0;
    for (size_t i = 1; i + 1 < square->run_count; i++) {
        if (square->runs[i] >= LONG_RUN)
            runs[count++] = square->runs[i];
    }
    if (count < needed)
        return 0;
    qsort(runs, count, sizeof(runs[0]), compare_runs);
    for (unsigned log2 = HEADER_Q_LOG2_MIN; log2 <= HEADER_Q_LOG2_MAX; log2++) {
        uint32_t length = 1U << log2;
        if (runs[count / 2] <= length + length / SURPLUS_FRACTION)
            return length;
    }
    return 0;
}

static void replay_runs(struct square_loss *square, uint32_t length)
{
    bool value = square->value == (square->run_count & 1);
    square->length = length;
    for (size_t i = 0; i < square->run_count; i++, value = !value)
        see_known(square, value, square->runs[i], ORDER_UNKNOWN);
    square->run_count = 0;
}

void square_loss_see(struct square_loss *square, bool value, int64_t count, enum order order)
{
    if (!square->length && square->run_count && value != square->value) {
        bool full = square->run_count == SQUARE_RUNS_MAX;
        uint32_t length = infer_length(square, full ? 2 : INFERENCE_RUNS);
        if (length)
            replay_runs(square, length);
        else if (full)
            square->run_count = 0;
    }
    if (square->length) {
        see_known(square, value, count, order);
        return;
    }
    if (!square->run_count || value != square->value)
        square->runs[square->run_count++] = 0;
    uint16_t *run = &square->runs[square->run_count - 1];
    *run = (uint16_t)MIN(*run + count, UINT16_MAX);
    square->value = value;
}

uint32_t square_loss_length(const struct square_loss *square)
{
    return square->length ? square->length : infer_length(square, 1);
}

static struct count total_known(const struct square_loss *square)
{
    struct count count = square->count;
    if (square->previous && !square->disordered && !is_left_out(square)) {
        struct count block = block_count(square, square->previous);
        count.packets += block.packets;
        count.events += block.events;
    }
    return count;
}

struct count square_loss_total(const struct square_loss *square)
{
    if (square->length)
        return total_known(square);
    uint32_t length = infer_length(square, 1);
    if (!length)
        return square->count;
    struct square_loss copy = *square;
    replay_runs(&copy, length);
    return total_known(&copy);
}

#include "observer-lite/signals/sequence.h"

#include <stdlib.h>
#include <string.h>

enum { WORD_BITS = 64, WINDOW_WORDS = SEQUENCE_WINDOW / WORD_BITS };

/* A packet that has been missing for this long is lost. */
#define LATENESS_MAX (250 * MILLISECOND)

/* The bits from `from` up to `to` or the end of that word. */
static uint64_t word_mask(uint64_t from, uint64_t to)
{
    uint64_t mask = UINT64_MAX << from % WORD_BITS;
    return to / WORD_BITS == from / WORD_BITS ? mask & ~(UINT64_MAX << to % WORD_BITS) : mask;
}

static uint64_t *word_of(const struct sequence *sequence, uint64_t number)
{
    return &sequence->window[number / WORD_BITS % WINDOW_WORDS];
}

static void extend_window(struct sequence *sequence, uint64_t to, bool missing)
{
    uint64_t from = MAX(sequence->window_end, to - SEQUENCE_WINDOW);
    for (; from < to; from = (from | (WORD_BITS - 1)) + 1) {
        uint64_t *word = word_of(sequence, from);
        *word = missing ? *word | word_mask(from, to) : *word & ~word_mask(from, to);
    }
    sequence->window_end = to;
}

static bool update_window(struct sequence *sequence)
{
    if (!sequence->window) {
        sequence->window = malloc(WINDOW_WORDS * sizeof(uint64_t));
        if (!sequence->window)
            return false;
        /* Numbers before the first have not been seen either. */
        memset(sequence->window, 0xFF, WINDOW_WORDS * sizeof(uint64_t));
        sequence->window_end = sequence->first;
    }
    extend_window(sequence, sequence->next, false);
    return true;
}

static void open_gap(struct sequence *sequence, uint64_t end, nanos time)
{
    if (update_window(sequence))
        extend_window(sequence, end, true);
    if (sequence->next - sequence->first < WORD_BITS)
        sequence->head_missing |=
            word_mask(sequence->next - sequence->first, end - sequence->first);
    sequence->missing += (int64_t)(end - sequence->next);
    sequence->gaps++;
    sequence->last_gap = time;
}

static enum order see_earlier(struct sequence *sequence, uint64_t number)
{
    uint64_t bit = UINT64_C(1) << number % WORD_BITS;
    if (!update_window(sequence) || !(*word_of(sequence, number) & bit)) {
        sequence->duplicates++;
        return ORDER_DUPLICATE;
    }
    *word_of(sequence, number) &= ~bit;
    sequence->missing -= number >= sequence->first;
    if (number - sequence->first < WORD_BITS)
        sequence->head_missing &= ~(UINT64_C(1) << (number - sequence->first));
    sequence->late++;
    sequence->depth = MAX(sequence->depth, (uint32_t)(sequence->next - 1 - number));
    return ORDER_LATE;
}

enum order sequence_see(struct sequence *sequence, uint32_t number, nanos time)
{
    if (!sequence->next)
        sequence->first = sequence->next = UINT64_C(1) << 32 | number;
    int32_t distance = sequence_distance(sequence, number);
    uint64_t wide = sequence->next + (uint64_t)(int64_t)distance;
    if (distance < 0)
        return see_earlier(sequence, wide);
    if (distance)
        open_gap(sequence, wide, time);
    sequence->next = wide + 1;
    return ORDER_LATEST;
}

/* Missing packets that may have passed before the first one seen, or may still come. */
static int64_t count_doubtful(const struct sequence *sequence, nanos now)
{
    uint64_t reach = MIN(2 * (uint64_t)sequence->depth + 2, SEQUENCE_WINDOW);
    uint64_t from = sequence->first;
    int64_t doubtful = 0;
    if ((uint32_t)sequence->first >= SEQUENCE_START_MAX) {
        doubtful = __builtin_popcountll(sequence->head_missing & word_mask(0, reach));
        from += MIN(reach, WORD_BITS);
    }
    if (now - sequence->last_gap >= LATENESS_MAX)
        return doubtful;
    from = MAX(from, sequence->next - reach);
    for (; from < sequence->window_end; from = (from | (WORD_BITS - 1)) + 1)
        doubtful +=
            __builtin_popcountll(*word_of(sequence, from) & word_mask(from, sequence->window_end));
    return doubtful;
}

struct count sequence_loss(const struct sequence *sequence, nanos now)
{
    int64_t doubtful = sequence->depth && sequence->window ? count_doubtful(sequence, now) : 0;
    int64_t sent = sequence->sent_earlier + (int64_t)(sequence->next - sequence->first);
    return (struct count){sent - doubtful, sequence->missing - doubtful};
}

void sequence_restart(struct sequence *sequence)
{
    sequence->sent_earlier += (int64_t)(sequence->next - sequence->first);
    sequence->next = sequence->first = sequence->head_missing = 0;
    sequence_clear(sequence);
}

void sequence_clear(struct sequence *sequence)
{
    free(sequence->window);
    sequence->window = NULL;
}

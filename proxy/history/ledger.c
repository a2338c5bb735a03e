#include "proxy/history/ledger.h"

#include <stdlib.h>
#include <string.h>

/* A loop that is held up for longer cannot say what the network did meanwhile. */
#define LONGEST_TICK (3 * SECOND)

/* A tick that comes this soon after a whole second stands for its start. */
#define TICK_DELAY (SECOND / 10)

/* A smaller difference between the clocks moves no second out of its place. */
#define LEAST_CLOCK_STEP (3 * SECOND / 4)

/* An outage's losses are counted within a few round trips of its end. */
#define SETTLING_TIME (2 * SECOND)

static int64_t nearest_second(nanos time)
{
    return (time + (time < 0 ? -SECOND : SECOND) / 2) / SECOND;
}

static void give_part(struct ledger *ledger)
{
    ledger->give(ledger->context, &ledger->part);
    ledger->part = (struct minute){.time = ledger->part.time};
}

static struct minute *part_at(struct ledger *ledger, int64_t second)
{
    struct minute *part = &ledger->part;
    int64_t time = second - second % MINUTE_SECONDS;
    if (part->time != time && (part->measured || part->sent[0] || part->sent[1] || part->rtt_count))
        give_part(ledger);
    part->time = time;
    return part;
}

static void mark(struct ledger *ledger, int64_t second, bool unavailable)
{
    struct minute *part = part_at(ledger, second);
    uint64_t bit = minute_bits(part->time, second, second + 1);
    part->measured |= bit;
    part->unavailable |= unavailable ? bit : 0;
}

/* A clock that is set back repeats seconds, and each counts once. An outage would be shortened by
 * that, so the ledger keeps to the old clock until it is over. */
static void follow_clock(struct ledger *ledger, struct instant now)
{
    nanos step = now.wall - now.steady - ledger->to_wall;
    if (llabs(step) < LEAST_CLOCK_STEP || (step < 0 && ledger->outage.open))
        return;
    int64_t seconds = nearest_second(step);
    ledger->to_wall += seconds * SECOND;
    ledger->next_second += seconds;
    ledger->first_second = seconds > 0 ? ledger->next_second : ledger->first_second + seconds;
    ledger->next_flush = 0;
    if (ledger->outage.open) {
        ledger->outage.start += ledger->outage.count * SECOND;
        ledger->outage.first += ledger->outage.count + seconds;
        ledger->outage.count = 0;
    }
}

/* Its length is rounded, and not each of its ends, so that it is half a second off at most. */
static void follow_outage(struct ledger *ledger, nanos now, const struct ledger_reading *reading)
{
    struct ledger_outage *outage = &ledger->outage;
    nanos until = reading->outage_end ? reading->outage_end : now;
    nanos start = MAX(reading->outage_start, MAX(ledger->measured_since, outage->end));
    bool was_open = outage->open;
    if (!outage->open && reading->outage_start && until - start >= SECOND / 2)
        *outage = (struct ledger_outage){
            .open = true,
            .start = start,
            .first = MAX(nearest_second(start + ledger->to_wall), ledger->first_second)};
    if (!outage->open)
        return;
    outage->open = reading->outage_start && !reading->outage_end;
    outage->end = until;
    int64_t due = outage->open ? (until + ledger->to_wall) / SECOND - outage->first
                               : nearest_second(until - outage->start);
    while (outage->count < due)
        mark(ledger, outage->first + outage->count++, true);
    ledger->holds_losses = true;
    /* Somebody may be waiting to see that it has begun, or ended. */
    ledger->next_flush = was_open && outage->open ? ledger->next_flush : 0;
}

static uint64_t take(uint64_t *taken, uint64_t total)
{
    uint64_t more = total - MIN(total, *taken);
    *taken += more;
    return more;
}

/* Spreads the losses that are not yet in a minute evenly over these seconds. */
static void take_losses(struct ledger *ledger, const uint64_t totals[2], int64_t first, int64_t end)
{
    uint64_t left[2];
    for (size_t way = 0; way < 2; way++)
        left[way] = take(&ledger->lost[way], totals[way]);
    for (int64_t second = first; left[0] || left[1];) {
        struct minute *part = part_at(ledger, second);
        int64_t next = part->time + MINUTE_SECONDS;
        double share = next < end ? (double)(next - second) / (double)(end - second) : 1;
        for (size_t way = 0; way < 2; way++) {
            uint64_t lost = next < end ? (uint64_t)((double)left[way] * share) : left[way];
            part->sent[way] += lost;
            part->lost[way] += lost;
            left[way] -= lost;
        }
        second = next;
    }
}

static void release_losses(struct ledger *ledger, const uint64_t totals[2])
{
    take_losses(ledger, totals, ledger->outage.first, ledger->outage.first + ledger->outage.count);
    ledger->holds_losses = false;
    ledger->next_flush = 0;
}

static void take_packets(struct ledger *ledger, nanos now, const struct ledger_reading *reading,
                         int64_t second)
{
    /* A packet that is only overtaken is missing from one reading, but not from two. */
    const uint64_t lost[2] = {MIN(reading->lost[0], ledger->last.lost[0]),
                              MIN(reading->lost[1], ledger->last.lost[1])};
    if (!ledger->holds_losses)
        take_losses(ledger, lost, second, second + 1);
    else if (!ledger->outage.open && now - ledger->outage.end >= SETTLING_TIME)
        release_losses(ledger, reading->lost);
    struct minute *part = part_at(ledger, second);
    for (size_t way = 0; way < 2; way++)
        part->sent[way] += take(&ledger->delivered[way], reading->delivered[way]);
}

/* The next second that begins is the first to be sorted. */
static void start_afresh(struct ledger *ledger, struct instant now, bool measured)
{
    ledger->to_wall = now.wall - now.steady;
    ledger->next_second = (now.wall + SECOND - TICK_DELAY) / SECOND;
    ledger->first_second = ledger->next_second;
    ledger->measured_since = measured ? now.steady : 0;
    ledger->outage.open = false;
}

void ledger_init(struct ledger *ledger, struct instant now, const struct ledger_reading *first,
                 minute_sink *give, void *context)
{
    *ledger =
        (struct ledger){.give = give, .context = context, .last_tick = now.steady, .last = *first};
    memcpy(ledger->delivered, first->delivered, sizeof ledger->delivered);
    memcpy(ledger->lost, first->lost, sizeof ledger->lost);
    start_afresh(ledger, now, first->measured);
}

void ledger_tick(struct ledger *ledger, struct instant now, const struct ledger_reading *reading)
{
    bool measured = reading->measured && ledger->measured_since &&
                    now.steady - ledger->last_tick <= LONGEST_TICK;
    if (measured) {
        follow_clock(ledger, now);
        follow_outage(ledger, now.steady, reading);
    } else {
        start_afresh(ledger, now, reading->measured);
    }
    int64_t end = (now.steady + ledger->to_wall) / SECOND;
    /* What an outage took shows just after it, and says nothing of that second. */
    bool lossy = measured && !ledger->holds_losses && reading->lost_over_half;
    while (ledger->next_second < end)
        mark(ledger, ledger->next_second++, lossy);
    take_packets(ledger, now.steady, reading, MAX(end - 1, 0));
    if (measured && reading->rtt)
        minute_add_rtt(part_at(ledger, MAX(end - 1, 0)), rtt_code_of(reading->rtt));
    ledger->last = *reading;
    ledger->last_tick = now.steady;
    if (end >= ledger->next_flush || ledger->next_flush - end > LEDGER_FLUSH_SECONDS) {
        give_part(ledger);
        ledger->next_flush = end - end % LEDGER_FLUSH_SECONDS + LEDGER_FLUSH_SECONDS;
    }
}

void ledger_finish(struct ledger *ledger)
{
    if (ledger->holds_losses)
        release_losses(ledger, ledger->last.lost);
    else
        take_losses(ledger, ledger->last.lost, MAX(ledger->next_second - 1, 0),
                    ledger->next_second);
    give_part(ledger);
}

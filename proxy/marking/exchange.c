/* When a block ends, its sender tells which packet numbers it held. The receiver waits for
 * stragglers, counts those numbers, and tells the sender. */
#include "proxy/marking/exchange.h"

#include <stdlib.h>

#include "common/log.h"
#include "observer-lite/join/segment.h"
#include "proxy/marking/arrivals.h"

enum { NOTE_SENT = 1, NOTE_RECEIVED = 2, NOTE_PARTIAL = 3 };

/* Where each field of a note starts. */
enum {
    AT_KIND = 0,
    AT_PERIOD = 1,
    AT_START = 2,
    AT_PACKETS = 10,
    AT_FIRST_NUMBER = 14,
    AT_FIRST = 18,
    AT_MEAN = 26,
    AT_DOUBLE = 34,
    NOTE_SIZE = 42,
};

/* A packet that comes this much later than its block's note counts as lost. */
#define STRAGGLER_WAIT (500 * MILLISECOND)
#define PACKET_NUMBER_MAX (UINT64_C(1) << 62)

/* A block as its sender counted it. Its number follows from the time of its first packet. */
struct block_entry {
    uint64_t start; /* its first packet's number */
    uint32_t packets;
    uint8_t period_index;
    bool awaited; /* own blocks: told, and not yet answered */
    nanos first, mean, double_marked;
    nanos heard; /* the peer's blocks: when the note came */
};

struct exchange {
    struct exchange_settings settings;
    nanos period;
    exchange_callback *blocks;
    void *context;

    struct block_entry open; /* the block being sent, if it has packets */
    nanos open_start;
    double open_time_sum; /* from `open.first` */

    /* Rings, whose counts only grow. A full ring drops its oldest block. */
    struct block_entry own[EXCHANGE_BLOCKS_MAX], peer[EXCHANGE_BLOCKS_MAX];
    size_t own_told, own_count, peer_told, peer_count;
    uint64_t peer_forgotten_below, peer_end; /* packet numbers */
    struct arrivals arrivals;
    struct log_limit log_limit;
};

struct exchange *exchange_create(const struct exchange_settings *settings,
                                 exchange_callback *blocks, void *context)
{
    struct exchange *exchange = calloc(1, sizeof *exchange);
    if (!exchange)
        return NULL;
    exchange->blocks = blocks;
    exchange->context = context;
    exchange_configure(exchange, settings);
    return exchange;
}

void exchange_destroy(struct exchange *exchange)
{
    free(exchange);
}

static void close_block(struct exchange *exchange)
{
    struct block_entry *open = &exchange->open;
    if (!open->packets)
        return;
    open->mean = open->first + (nanos)(exchange->open_time_sum / open->packets);
    if (exchange->own_count - exchange->own_told == EXCHANGE_BLOCKS_MAX)
        exchange->own_told++;
    exchange->own[exchange->own_count++ % EXCHANGE_BLOCKS_MAX] = *open;
    *open = (struct block_entry){0};
    exchange->open_time_sum = 0;
}

void exchange_configure(struct exchange *exchange, const struct exchange_settings *settings)
{
    if (settings->period_index != exchange->settings.period_index ||
        !(settings->enabled & MARK_COLOUR))
        close_block(exchange);
    exchange->settings = *settings;
    exchange->period = header_period(settings->period_index);
}

static void close_block_if_over(struct exchange *exchange, nanos wall)
{
    if ((uint64_t)(wall - exchange->open_start) >= (uint64_t)exchange->period)
        close_block(exchange);
}

void exchange_on_sent(struct exchange *exchange, nanos wall, uint16_t marks, uint64_t number)
{
    if (!(exchange->settings.enabled & MARK_COLOUR))
        return;
    close_block_if_over(exchange, wall);
    struct block_entry *open = &exchange->open;
    if (!open->packets) {
        *open = (struct block_entry){
            .start = number, .period_index = exchange->settings.period_index, .first = wall};
        exchange->open_start = wall - wall % exchange->period;
    }
    open->packets++;
    exchange->open_time_sum += (double)(wall - open->first);
    if (marks & exchange->settings.enabled & MARK_DOUBLE)
        open->double_marked = wall;
}

/* Counts even while this end sends no blocks, as the peer's settings may change first. */
void exchange_on_received(struct exchange *exchange, nanos wall, uint16_t marks, uint64_t number)
{
    arrivals_add(&exchange->arrivals, wall, marks, number, exchange->period);
}

/* An empty block with the entry's direction, number and period. */
static struct block blank_block(const struct block_entry *entry, bool from_server)
{
    nanos period = header_period(entry->period_index);
    return (struct block){.direction = from_server ? DIRECTION_S2C : DIRECTION_C2S,
                          .number = entry->first / period,
                          .period = period};
}

static struct block sent_block(const struct block_entry *entry, bool from_server)
{
    struct block block = blank_block(entry, from_server);
    block.packets = entry->packets;
    block.first = entry->first;
    block.mean = entry->mean;
    block.first_number = (uint32_t)entry->start;
    block.double_marked = entry->double_marked;
    return block;
}

static size_t write_note(uint8_t *note, uint8_t kind, const struct block_entry *entry,
                         const struct block *block)
{
    note[AT_KIND] = kind;
    note[AT_PERIOD] = entry->period_index;
    bytes_store64(note + AT_START, entry->start);
    bytes_store32(note + AT_PACKETS, (uint32_t)block->packets);
    bytes_store32(note + AT_FIRST_NUMBER, block->first_number);
    bytes_store64(note + AT_FIRST, (uint64_t)block->first);
    bytes_store64(note + AT_MEAN, (uint64_t)block->mean);
    bytes_store64(note + AT_DOUBLE, (uint64_t)block->double_marked);
    return NOTE_SIZE;
}

static void deliver(struct exchange *exchange, nanos wall, const struct block *sent,
                    const struct block *received)
{
    if (received->partial)
        log_limited(&exchange->log_limit, wall, LOG_INFO,
                    "a %s block is left out of the altmark figures, as its receiver could not "
                    "count it: the path stalled, a clock was set, or the marks changed",
                    direction_name(sent->direction));
    if (exchange->blocks)
        exchange->blocks(exchange->context, sent, received);
}

static size_t tell_sent(struct exchange *exchange, uint8_t *note)
{
    struct block_entry *entry = &exchange->own[exchange->own_told++ % EXCHANGE_BLOCKS_MAX];
    entry->awaited = true;
    struct block sent = sent_block(entry, exchange->settings.server);
    return write_note(note, NOTE_SENT, entry, &sent);
}

static size_t tell_received(struct exchange *exchange, nanos wall, uint8_t *note)
{
    const struct block_entry *entry = &exchange->peer[exchange->peer_told++ % EXCHANGE_BLOCKS_MAX];
    struct block sent = sent_block(entry, !exchange->settings.server);
    struct block received = blank_block(entry, !exchange->settings.server);
    arrivals_count(&exchange->arrivals, entry->start, entry->start + entry->packets, &received);
    deliver(exchange, wall, &sent, &received);
    return write_note(note, received.partial ? NOTE_PARTIAL : NOTE_RECEIVED, entry, &received);
}

size_t exchange_next_note(struct exchange *exchange, nanos wall, uint8_t note[EXCHANGE_NOTE_MAX])
{
    close_block_if_over(exchange, wall);
    if (exchange->own_told != exchange->own_count)
        return tell_sent(exchange, note);
    if (exchange->peer_told == exchange->peer_count)
        return 0;
    nanos heard = exchange->peer[exchange->peer_told % EXCHANGE_BLOCKS_MAX].heard;
    return llabs(wall - heard) >= STRAGGLER_WAIT ? tell_received(exchange, wall, note) : 0;
}

static bool take_sent(struct exchange *exchange, const struct block_entry *told)
{
    if (!told->packets || told->start > PACKET_NUMBER_MAX)
        return false;
    if (told->start < exchange->peer_forgotten_below)
        return true;
    for (size_t i = 0; told->start < exchange->peer_end && i < EXCHANGE_BLOCKS_MAX; i++) {
        const struct block_entry *known = &exchange->peer[i];
        if (told->start < known->start + known->packets &&
            known->start < told->start + told->packets)
            return told->start == known->start && told->packets == known->packets;
    }
    if (exchange->peer_count - exchange->peer_told == EXCHANGE_BLOCKS_MAX)
        exchange->peer_told++;
    struct block_entry *entry = &exchange->peer[exchange->peer_count++ % EXCHANGE_BLOCKS_MAX];
    exchange->peer_forgotten_below =
        MAX(exchange->peer_forgotten_below, entry->start + entry->packets);
    *entry = *told;
    exchange->peer_end = MAX(exchange->peer_end, told->start + told->packets);
    return true;
}

static bool take_received(struct exchange *exchange, const struct block_entry *told,
                          const uint8_t *note)
{
    /* The newest first, which it nearly always is. */
    for (size_t age = 1; age <= MIN(exchange->own_count, EXCHANGE_BLOCKS_MAX); age++) {
        struct block_entry *entry =
            &exchange->own[(exchange->own_count - age) % EXCHANGE_BLOCKS_MAX];
        if (!entry->awaited || entry->start != told->start)
            continue;
        if (told->packets > entry->packets)
            return false;
        entry->awaited = false;
        struct block sent = sent_block(entry, exchange->settings.server);
        struct block received = sent_block(told, exchange->settings.server);
        received.number = sent.number;
        received.period = sent.period;
        received.first_number = bytes_load32(note + AT_FIRST_NUMBER);
        received.partial = note[AT_KIND] == NOTE_PARTIAL;
        deliver(exchange, told->heard, &sent, &received);
        break;
    }
    return true;
}

static bool load_time(const uint8_t *at, nanos *time)
{
    *time = (nanos)bytes_load64(at);
    return *time >= 0 && *time <= SEGMENT_TIME_MAX;
}

bool exchange_on_note(struct exchange *exchange, nanos wall, const uint8_t *note, size_t size)
{
    if (!size)
        return false;
    if (note[AT_KIND] < NOTE_SENT || note[AT_KIND] > NOTE_PARTIAL)
        return true;
    if (size < NOTE_SIZE || note[AT_PERIOD] >= HEADER_PERIOD_COUNT)
        return false;
    struct block_entry told = {.start = bytes_load64(note + AT_START),
                               .packets = bytes_load32(note + AT_PACKETS),
                               .period_index = note[AT_PERIOD],
                               .heard = wall};
    if (!load_time(note + AT_FIRST, &told.first) || !load_time(note + AT_MEAN, &told.mean) ||
        !load_time(note + AT_DOUBLE, &told.double_marked))
        return false;
    return note[AT_KIND] == NOTE_SENT ? take_sent(exchange, &told)
                                      : take_received(exchange, &told, note);
}

/* The ends of a flow tell each other what they sent and received in each Alternate-Marking block
 * (RFC 9341 section 4.3). Blocks are matched by packet number, so the clocks may differ by any
 * amount. It reads no clock.
 *
 * A packet that either host dropped counts as lost. A block is left out if the receiver cannot tell
 * it from the next of its colour, if it is over 128 blocks old, or if it is one of a flow's last
 * two.
 *
 * A note has these big-endian fields, by offset, and further bytes are ignored:
 *
 *    0  Its kind: 1 sent, 2 received, 3 could not be counted. Other kinds are ignored.
 *    1  The period's index, as in the clear header.
 *    2  The number of the block's first packet at its sender, which names the block.
 *   10  The packets sent or received.
 *   14  The low 32 bits of the number of the first of those.
 *   18  The time of that packet.
 *   26  The mean time of the packets.
 *   34  The time of the double-marked packet.
 *
 * Times have 8 bytes: Unix nanoseconds below 2^62, or 0 for none. It is a protocol error if a note
 * is empty, or is of a known kind and too short or out of range. So is a sent block that is empty
 * or overlaps another, and an answer that counts more packets than were sent. */
#ifndef MARKTUN_MARKING_EXCHANGE_H
#define MARKTUN_MARKING_EXCHANGE_H

#include "observer-lite/signals/figure.h"

enum {
    EXCHANGE_NOTE_MAX = 64,
    EXCHANGE_BLOCKS_MAX = 128, /* remembered in each direction while their notes travel */
};

/* Runs once for each block that held a packet, in both directions, and only from within
 * exchange_next_note and exchange_on_note. `received->packets` is 0 for a block wholly lost.
 * `received->partial` says that the receiver could not tell this block's packets from others. */
typedef void exchange_callback(void *context, const struct block *sent,
                               const struct block *received);

struct exchange_settings {
    bool server;
    uint16_t enabled; /* as the ends agreed; without MARK_COLOUR no block is sent */
    uint8_t period_index;
};

struct exchange;

/* One for each flow. `blocks` may be NULL. NULL if out of memory. */
struct exchange *exchange_create(const struct exchange_settings *settings,
                                 exchange_callback *blocks, void *context);
void exchange_destroy(struct exchange *exchange);

/* Called at each rekey. The same settings disturb nothing. */
void exchange_configure(struct exchange *exchange, const struct exchange_settings *settings);

/* Every data packet that leaves, in the order of their full numbers. */
void exchange_on_sent(struct exchange *exchange, nanos wall, uint16_t marks, uint64_t number);

/* Every authentic data packet, never a duplicate, with the kernel's receive time. `marks` holds
 * only signals that its header enables. */
void exchange_on_received(struct exchange *exchange, nanos wall, uint16_t marks, uint64_t number);

/* Writes the next note for the peer and returns its size, or 0 if there is none, which is cheap.
 * Each is given once: the caller sends it again if it is lost. */
size_t exchange_next_note(struct exchange *exchange, nanos wall, uint8_t note[EXCHANGE_NOTE_MAX]);

/* A note from the peer, which may be late, repeated or out of order. False, with nothing changed,
 * if no honest peer would send it. Kinds from later versions are ignored. */
bool exchange_on_note(struct exchange *exchange, nanos wall, const uint8_t *note, size_t size);

#endif

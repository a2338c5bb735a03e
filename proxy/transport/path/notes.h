/* Small messages that ride on packets which leave anyway, and are repeated until they arrive. */
#ifndef MARKTUN_PATH_NOTES_H
#define MARKTUN_PATH_NOTES_H

#include "proxy/marking/exchange.h"
#include "proxy/transport/frames/item.h"

enum { NOTE_SLOTS = 16 };

/* Zeroed, it is empty. A note's serial number picks its slot. */
struct notes {
    struct note {
        uint64_t serial;
        size_t size; /* 0: free */
        uint8_t bytes[EXCHANGE_NOTE_MAX];
    } slots[NOTE_SLOTS];
    uint64_t next_serial;
    unsigned due; /* a bit for each slot */
};

/* Takes new notes from the exchange, and adds those that are due and fit. */
void notes_write(struct notes *notes, struct exchange *exchange, struct packet_draft *draft,
                 nanos wall);

void notes_on_acked(struct notes *notes, const struct item *item);
void notes_on_lost(struct notes *notes, const struct item *item);

#endif

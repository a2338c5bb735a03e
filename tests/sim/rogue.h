/* A peer that has the keys but not the manners. */
#ifndef MARKTUN_TESTS_ROGUE_H
#define MARKTUN_TESTS_ROGUE_H

#include "proxy/transport/frames/frame.h"
#include "tests/sim/world.h"

enum { ROGUE_TEXT_MAX = 1400 };

/* Seals any text as the site's next data packet, and hands it straight to the other site. Does
 * nothing while the site has no flow. */
void rogue_send(struct world *world, enum role role, uint16_t marks, const uint8_t *text,
                size_t size);

void rogue_send_frame(struct world *world, enum role role, const struct frame *frame);
void rogue_send_ack(struct world *world, enum role role, const struct ack *ack);

/* Any slot, whether the site has a path there or not. */
struct rogue_way {
    enum role role;
    unsigned slot;
    uint16_t port; /* the client's; 0 for the path's own */
    uint64_t leap; /* added to a data packet's number */
};

enum { ROGUE_PROBE, ROGUE_ECHO, ROGUE_SURVEY, ROGUE_WORD }; /* the kinds of side packet */

void rogue_send_by(struct world *world, struct rogue_way way, uint16_t marks, const uint8_t *text,
                   size_t size);
void rogue_send_side(struct world *world, struct rogue_way way, uint8_t kind, const uint8_t *text,
                     size_t size);

#endif

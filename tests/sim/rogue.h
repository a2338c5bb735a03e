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

#endif

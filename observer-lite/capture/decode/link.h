/* The headers that come before IP. */
#ifndef MARKTUN_CAPTURE_LINK_H
#define MARKTUN_CAPTURE_LINK_H

#include "observer-lite/capture/decode/descent.h"

/* `link` is a link type of wire.h. */
bool link_is_known(int link);

/* Moves over a frame's first header. Returns what follows, as wire.h numbers it. */
uint16_t link_skip_first(struct descent *descent, int link);

/* Moves over Ethernet, tags, labels, LLC and PPP. False if they do not lead to IP. */
bool link_skip_to_ip(struct descent *descent, uint16_t follows);

#endif

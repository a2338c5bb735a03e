/* The headers with which mirrors and overlays wrap a packet. */
#ifndef MARKTUN_CAPTURE_MIRROR_H
#define MARKTUN_CAPTURE_MIRROR_H

#include "observer-lite/capture/decode/descent.h"

/* Each returns what follows, as wire.h numbers it. */

/* Moves over GRE and ERSPAN, or over nothing for IP in IP. `protocol` is IP's. */
uint16_t mirror_skip_in_ip(struct descent *descent, uint8_t protocol);

/* Moves over what looks like VXLAN, Geneve or TZSP in a UDP payload, on any port, or GRE on its
 * own. Other payloads can look the same, so only the IP packet inside proves it. */
uint16_t mirror_skip_in_udp(struct descent *descent, uint16_t destination_port);

/* Whether a mirror's protocol has this UDP port as its own. */
bool mirror_has_port(uint16_t port);

#endif

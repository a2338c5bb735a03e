/* Finding QUIC short headers in a UDP payload. */
#ifndef MARKTUN_CAPTURE_QUIC_H
#define MARKTUN_CAPTURE_QUIC_H

#include "observer-lite/capture/frames/captured_frame.h"

/* Moves `datagram` over coalesced long-header packets. False if it holds no short header. */
bool quic_find_short_header(struct excerpt *datagram);

/* The size of each datagram that GSO or GRO merged into this payload, found from where its
 * connection id comes again. The payload's own size if that does not happen in what was kept. */
size_t quic_datagram_size(const struct excerpt *payload);

#endif

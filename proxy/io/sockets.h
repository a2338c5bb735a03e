/* Small things that every kind of socket needs. Failures set errno. */
#ifndef MARKTUN_IO_SOCKETS_H
#define MARKTUN_IO_SOCKETS_H

#include "common/address.h"

/* Non-blocking; an IPv6 socket takes IPv4 too. -1 on failure. */
int socket_open(int family, int type);

/* Gives every socket of the process this firewall mark: those that are open, and those that
 * socket_open makes later. It needs CAP_NET_ADMIN, and may take turns of the loop. */
void sockets_set_mark(uint32_t mark);

/* 0 until one is set. */
uint32_t sockets_mark(void);

/* Lets it use addresses that are not this host's. It needs CAP_NET_ADMIN. */
bool socket_make_transparent(int descriptor, int family);

/* This host ran out of descriptors, ports or memory. */
bool socket_is_exhaustion(int error);

/* Of such an error, with what to raise. */
const char *socket_exhaustion_text(int error);

/* Closes it and returns -1, with errno as it was. */
int socket_abandon(int descriptor);

bool socket_set(int descriptor, int level, int option, int value);

/* Collects the pending error; 0 if there is none. */
int socket_take_error(int descriptor);

/* Unmapped; no address on failure, or for a Unix socket. */
struct address socket_local_address(int descriptor);

/* Readies a TCP socket for relaying; accepted sockets inherit this from their listener. Until
 * socket_close_cleanly, any close is a reset, the kernel's after a crash too. `address` is the one
 * that it will listen on or connect to. */
void socket_prepare_stream(int descriptor, const struct address *address);

/* Gives a TCP socket the small receive buffer that is fastest when its peer is on this host. */
void socket_size_for_loopback(int descriptor);

/* Makes the coming close deliver what is unsent, and end the stream. */
void socket_close_cleanly(int descriptor);

/* Raises the soft limit on descriptors to the hard one. */
void socket_raise_descriptor_limit(void);

/* The lowest descriptor that applications may not have. Those above are kept, so that refusing,
 * resolving, reloading and `status` still work when applications have taken the rest. */
int socket_descriptor_ceiling(void);

#endif

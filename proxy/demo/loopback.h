/* Sockets on 127.0.0.1, which is all that the demo ever talks to. */
#ifndef MARKTUN_DEMO_LOOPBACK_H
#define MARKTUN_DEMO_LOOPBACK_H

#include "common/address.h"

struct address loopback_address(uint16_t port);

/* A non-blocking SOCK_STREAM or SOCK_DGRAM socket on a free port. Logs and gives -1 on failure. */
int loopback_open(int type);

uint16_t loopback_port(int descriptor);

/* Harmless on -1. */
void loopback_close(int descriptor);

/* The datagrams that the kernel dropped for lack of room at the UDP socket on this port. */
uint64_t loopback_udp_drops(uint16_t port);

#endif

/* An IPv4 or IPv6 address with its port. */
#ifndef MARKTUN_COMMON_ADDRESS_H
#define MARKTUN_COMMON_ADDRESS_H

#include <netinet/in.h>
#include <sys/socket.h>

#include "common/basics.h"

/* Zeroed, it is no address (AF_UNSPEC). */
struct address {
    union {
        struct sockaddr_in6 v6;
        struct sockaddr_in v4;
        struct sockaddr any;
    };
};

enum { ADDRESS_TEXT_SIZE = 64 };

/* From 4 or 16 bytes in network order; any other size gives no address. */
struct address address_from_bytes(const uint8_t *host, size_t size, uint16_t port);

/* From a numeric host without brackets, such as 192.0.2.1 or fe80::1%eth0. False for a name. */
bool address_from_text(struct address *address, const char *host, uint16_t port);

/* The host's bytes, inside `address`. `size` becomes 4, 16 or 0. */
const uint8_t *address_host(const struct address *address, size_t *size);

uint16_t address_port(const struct address *address);
struct address address_with_port(const struct address *address, uint16_t port);
bool address_is_loopback(const struct address *address);
socklen_t address_length(const struct address *address);
bool address_equal(const struct address *a, const struct address *b);
bool address_same_host(const struct address *a, const struct address *b);

/* An IPv4-mapped IPv6 address as plain IPv4; any other as it is. */
struct address address_unmapped(const struct address *address);

/* Writes host:port or [host]:port, or "-" for no address. Returns `text`. */
const char *address_format(const struct address *address, char text[ADDRESS_TEXT_SIZE]);

/* The same without the port and brackets. */
const char *address_format_host(const struct address *address, char text[ADDRESS_TEXT_SIZE]);

#endif

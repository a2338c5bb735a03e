#include "common/address.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>

struct address address_from_bytes(const uint8_t *host, size_t size, uint16_t port)
{
    struct address address = {0};
    if (size == sizeof address.v4.sin_addr) {
        address.v4.sin_family = AF_INET;
        address.v4.sin_port = htons(port);
        memcpy(&address.v4.sin_addr, host, size);
    } else if (size == sizeof address.v6.sin6_addr) {
        address.v6.sin6_family = AF_INET6;
        address.v6.sin6_port = htons(port);
        memcpy(&address.v6.sin6_addr, host, size);
    }
    return address;
}

bool address_from_text(struct address *address, const char *host, uint16_t port)
{
    uint8_t v4[4];
    if (inet_pton(AF_INET, host, v4) == 1) {
        *address = address_from_bytes(v4, sizeof v4, port);
        return true;
    }
    /* Unlike inet_pton, getaddrinfo reads a scope. */
    struct addrinfo hints = {.ai_family = AF_INET6, .ai_flags = AI_NUMERICHOST};
    struct addrinfo *found;
    if (getaddrinfo(host, NULL, &hints, &found) != 0)
        return false;
    memcpy(&address->v6, found->ai_addr, sizeof address->v6);
    address->v6.sin6_port = htons(port);
    freeaddrinfo(found);
    return true;
}

const uint8_t *address_host(const struct address *address, size_t *size)
{
    if (address->any.sa_family == AF_INET) {
        *size = sizeof address->v4.sin_addr;
        return (const uint8_t *)&address->v4.sin_addr;
    }
    *size = address->any.sa_family == AF_INET6 ? sizeof address->v6.sin6_addr : 0;
    return address->v6.sin6_addr.s6_addr;
}

uint16_t address_port(const struct address *address)
{
    return ntohs(address->any.sa_family == AF_INET ? address->v4.sin_port : address->v6.sin6_port);
}

struct address address_with_port(const struct address *address, uint16_t port)
{
    struct address changed = *address;
    *(address->any.sa_family == AF_INET ? &changed.v4.sin_port : &changed.v6.sin6_port) =
        htons(port);
    return changed;
}

bool address_is_loopback(const struct address *address)
{
    if (address->any.sa_family == AF_INET)
        return ntohl(address->v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    return address->any.sa_family == AF_INET6 && IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr);
}

socklen_t address_length(const struct address *address)
{
    return address->any.sa_family == AF_INET ? sizeof address->v4 : sizeof address->v6;
}

bool address_equal(const struct address *a, const struct address *b)
{
    if (a->any.sa_family != b->any.sa_family)
        return false;
    if (a->any.sa_family == AF_INET)
        return a->v4.sin_port == b->v4.sin_port && a->v4.sin_addr.s_addr == b->v4.sin_addr.s_addr;
    return a->v6.sin6_port == b->v6.sin6_port && a->v6.sin6_scope_id == b->v6.sin6_scope_id &&
           memcmp(&a->v6.sin6_addr, &b->v6.sin6_addr, sizeof a->v6.sin6_addr) == 0;
}

struct address address_unmapped(const struct address *address)
{
    if (address->any.sa_family == AF_INET6 && IN6_IS_ADDR_V4MAPPED(&address->v6.sin6_addr))
        return address_from_bytes(address->v6.sin6_addr.s6_addr + 12, 4, address_port(address));
    return *address;
}

const char *address_format(const struct address *address, char text[ADDRESS_TEXT_SIZE])
{
    struct address plain = address_unmapped(address);
    char host[INET6_ADDRSTRLEN];
    size_t size;
    if (!inet_ntop(plain.any.sa_family, address_host(&plain, &size), host, sizeof host))
        snprintf(text, ADDRESS_TEXT_SIZE, "-");
    else if (plain.any.sa_family == AF_INET)
        snprintf(text, ADDRESS_TEXT_SIZE, "%s:%u", host, address_port(&plain));
    else
        snprintf(text, ADDRESS_TEXT_SIZE, "[%s]:%u", host, address_port(&plain));
    return text;
}

const char *address_format_host(const struct address *address, char text[ADDRESS_TEXT_SIZE])
{
    if (getnameinfo(&address->any, address_length(address), text, ADDRESS_TEXT_SIZE, NULL, 0,
                    NI_NUMERICHOST) != 0)
        snprintf(text, ADDRESS_TEXT_SIZE, "-");
    return text;
}

bool address_same_host(const struct address *a, const struct address *b)
{
    size_t size;
    size_t other_size;
    const uint8_t *host = address_host(a, &size);
    const uint8_t *other = address_host(b, &other_size);
    return size == other_size && memcmp(host, other, size) == 0;
}

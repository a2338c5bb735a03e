#include "proxy/services/proxy_protocol.h"

#include <string.h>

#include "common/bytes.h"

enum {
    FIXED_SIZE = 16,
    VERSION_2_PROXY = 0x21,
    TCP_OVER_IPV4 = 0x11,
    TCP_OVER_IPV6 = 0x21,
    UNKNOWN_FAMILY = 0x00,
};

size_t proxy_protocol_write(uint8_t out[PROXY_PROTOCOL_SIZE_MAX], const struct address *source,
                            const struct address *destination)
{
    static const uint8_t signature[12] = {13, 10, 13, 10, 0, 13, 10, 'Q', 'U', 'I', 'T', 10};
    size_t size;
    size_t destination_size;
    const uint8_t *from = address_host(source, &size);
    const uint8_t *to = address_host(destination, &destination_size);

    memcpy(out, signature, sizeof signature);
    out[12] = VERSION_2_PROXY;
    out[13] = UNKNOWN_FAMILY;
    size_t length = 0;
    if (size > 0 && size == destination_size) {
        uint8_t *body = out + FIXED_SIZE;
        out[13] = source->any.sa_family == AF_INET ? TCP_OVER_IPV4 : TCP_OVER_IPV6;
        memcpy(body, from, size);
        memcpy(body + size, to, size);
        bytes_store16(body + 2 * size, address_port(source));
        bytes_store16(body + 2 * size + 2, address_port(destination));
        length = 2 * size + 4;
    }
    bytes_store16(out + 14, (uint16_t)length);
    return FIXED_SIZE + length;
}

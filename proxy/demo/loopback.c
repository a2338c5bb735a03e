#include "proxy/demo/loopback.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/log.h"

/* Asked for, to ride out a busy machine; the kernel may grant less. */
enum { RECEIVE_BUFFER_SIZE = 4 << 20 };

struct address loopback_address(uint16_t port)
{
    return address_from_bytes((const uint8_t[]){127, 0, 0, 1}, 4, port);
}

int loopback_open(int type)
{
    struct address address = loopback_address(0);
    int descriptor = socket(AF_INET, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor < 0 || bind(descriptor, &address.any, address_length(&address)) < 0) {
        log_message(LOG_ERROR, "cannot open a socket on 127.0.0.1: %s", strerror(errno));
        loopback_close(descriptor);
        return -1;
    }
    if (type == SOCK_DGRAM)
        setsockopt(descriptor, SOL_SOCKET, SO_RCVBUF, &(int){RECEIVE_BUFFER_SIZE}, sizeof(int));
    return descriptor;
}

uint16_t loopback_port(int descriptor)
{
    struct address address = {0};
    getsockname(descriptor, &address.any, &(socklen_t){sizeof address});
    return address_port(&address);
}

void loopback_close(int descriptor)
{
    if (descriptor >= 0)
        close(descriptor);
}

/* A line is "slot: HOST:PORT", ten more columns, and the drops. */
static uint64_t drops_in_table(const char *path, uint16_t port)
{
    FILE *table = fopen(path, "re");
    if (!table)
        return 0;
    uint64_t total = 0;
    char line[256], local[8], drops[24];
    while (fgets(line, sizeof line, table)) {
        if (sscanf(line, "%*s %*[0-9A-F]:%7s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %23s", local,
                   drops) == 2 &&
            strtoul(local, NULL, 16) == port)
            total += strtoull(drops, NULL, 10);
    }
    fclose(table);
    return total;
}

uint64_t loopback_udp_drops(uint16_t port)
{
    return drops_in_table("/proc/net/udp", port) + drops_in_table("/proc/net/udp6", port);
}

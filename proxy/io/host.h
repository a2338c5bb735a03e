/* What all the sockets of one loop share. */
#ifndef MARKTUN_IO_HOST_H
#define MARKTUN_IO_HOST_H

#include "proxy/io/udp_socket.h"

struct host {
    struct loop loop;
    struct udp_buffers buffers;
    int descriptor_ceiling; /* see socket_descriptor_ceiling */
};

#endif
